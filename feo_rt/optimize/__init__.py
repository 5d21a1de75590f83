"""Dynamics, constraints and the trajectory solvers."""
