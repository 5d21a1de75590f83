"""Whole flights in simulated time, with no sockets."""
