"""Sensor footprints and the surfaces they fall on."""
