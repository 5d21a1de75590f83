"""The tilting camera: its rays against the terrain, and its footprint for the planner."""
