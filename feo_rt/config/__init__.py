"""The schemas of scenario and rig files, and their checks."""
