"""Delimited text with rows and columns."""
