"""The terminal view of a running flight."""
