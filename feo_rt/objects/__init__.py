"""Covering a 3D object: all that only `feo inspect` needs."""
