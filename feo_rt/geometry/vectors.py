"""Vectors as plain floats, which at this size are much quicker than arrays."""

from feo_rt.arrays import Vec3

STILL: Vec3 = (0.0, 0.0, 0.0)


def moved(start: Vec3, rate: Vec3, amount: float) -> Vec3:
    return start[0] + amount * rate[0], start[1] + amount * rate[1], start[2] + amount * rate[2]
