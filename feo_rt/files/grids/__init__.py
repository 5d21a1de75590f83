"""Grids of numbers: maps and elevation."""
