"""Frames, the pose filter and calibration fits."""
