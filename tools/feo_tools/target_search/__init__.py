"""The target-search benchmark: belief-driven FEO against its rivals, in simulated time."""
