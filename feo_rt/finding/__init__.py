"""The `find` goal: the least expected time to a detection, and the greatest chance of one by the end."""
