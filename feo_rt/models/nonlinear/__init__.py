"""The adapter from a `Dynamics` to a `Model`."""
