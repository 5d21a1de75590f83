"""Compiled lines of sight. `zones` is a `zone_table`."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.sight import TOUCH, Sight
from feo_rt.jit import inlined

Indices = NDArray[np.int64]


def zone_table(sight: Sight) -> FloatArray:
    """(zones, 7): each one's bounding box, then its radius, which is 0 for a box."""
    radii_m = np.append(np.zeros(len(sight.boxes_m)), sight.cylinders_m[:, 2])
    return np.ascontiguousarray(np.column_stack([sight.bounds_m, radii_m]), dtype=float)


@inlined
def near_zones(zones: FloatArray, west: float, south: float, east: float, north: float, near: Indices) -> int:
    """List in `near` the zones that reach into a rectangle, and return how many they are."""
    count = 0
    for zone in range(len(zones)):
        if zones[zone, 0] <= east and zones[zone, 3] >= west:  # noqa: SIM102
            if zones[zone, 1] <= north and zones[zone, 4] >= south:
                near[count] = zone
                count += 1
    return count


@inlined
def clear_share(zones: FloatArray, near: Indices, count: int, eye: Vec3, place: Vec3) -> tuple[float, int]:
    """As `Sight.clear_share`, among the first `count` of `near`. Also which zone is met, or -1."""
    dx, dy, dz = place[0] - eye[0], place[1] - eye[1], place[2] - eye[2]
    dx, dy, dz = dx if dx else 1e-30, dy if dy else 1e-30, dz if dz else 1e-30
    per_x, per_y, per_z = 1.0 / dx, 1.0 / dy, 1.0 / dz
    share, met = 1.0, -1
    for slot in range(count):
        zone = near[slot]
        x0, x1 = (zones[zone, 0] - eye[0]) * per_x, (zones[zone, 3] - eye[0]) * per_x
        y0, y1 = (zones[zone, 1] - eye[1]) * per_y, (zones[zone, 4] - eye[1]) * per_y
        z0, z1 = (zones[zone, 2] - eye[2]) * per_z, (zones[zone, 5] - eye[2]) * per_z
        enters = max(max(min(x0, x1), min(y0, y1)), max(min(z0, z1), 0.0))
        leaves = min(min(max(x0, x1), max(y0, y1)), max(z0, z1))
        radius = zones[zone, 6]
        if radius > 0.0 and enters <= leaves:
            east, north, square = (
                eye[0] - zones[zone, 0] - radius,
                eye[1] - zones[zone, 1] - radius,
                dx**2 + dy**2,
            )
            nearest = -(east * dx + north * dy) / square
            half_squared = nearest**2 - (east**2 + north**2 - radius**2) / square
            if half_squared < 0.0:
                continue
            half = math.sqrt(half_squared)
            enters, leaves = max(enters, nearest - half), min(leaves, nearest + half)
        if enters <= leaves and enters < share:
            share, met = enters, zone
    return share, met


@inlined
def is_hidden(zones: FloatArray, near: Indices, count: int, eye: Vec3, place: Vec3) -> bool:
    return count > 0 and clear_share(zones, near, count, eye, place)[0] < 1.0 - TOUCH
