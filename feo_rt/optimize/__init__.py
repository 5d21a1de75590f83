"""Trajectory optimisation: a problem, the interfaces of its parts, and the solvers. It knows no vehicle."""
