"""The simulator against the wall clock, behind real sockets."""
