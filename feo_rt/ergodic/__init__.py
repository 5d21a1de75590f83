"""Bases, information maps, the ergodic metric and coverage memory."""
