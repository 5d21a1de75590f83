"""Shapes and motion in plain numpy: surfaces, zones, rotations, limits and trajectories."""
