"""The live view: the report's page for a flight in progress."""

NICENESS = 5  # The flight's own processes come first. Set it before any thread starts, as each has its own.
