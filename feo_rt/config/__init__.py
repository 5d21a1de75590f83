"""Scenario and rig schemas, file readers and built-in scenarios."""
