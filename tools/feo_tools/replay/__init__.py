"""Feeds logs and recordings through the estimator and the planner again. Nothing here can reach a radio."""
