"""Describing a log."""
