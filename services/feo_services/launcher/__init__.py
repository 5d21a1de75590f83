"""Starts the services of a flight, keeps them running, and leaves none behind."""
