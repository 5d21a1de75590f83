"""Compiled lines of sight. `zones` is a `zone_table`."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import inlined, kernel
from feo_rt.jit.lanes import WIDTH, Lanes, gather, load_run, spread, store_run, where
from feo_rt.sensing.sight import TOUCH

Indices = NDArray[np.int64]

_TINY = 1e-30
_RUN = 32  # neighbouring places that share one search for zones
_LANE_NUMBERS = np.arange(float(WIDTH))


@inlined
def first_above(zones: FloatArray, column: int, value: float) -> int:
    """The first row with more than this in a sorted column."""
    low, high = 0, len(zones)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if zones[middle, column] > value else (middle + 1, high)
    return low


@inlined
def near_zones(zones: FloatArray, west: float, south: float, east: float, north: float, near: Indices) -> int:
    """List in `near` the zones that reach into a rectangle, and return how many they are."""
    count = 0
    for zone in range(first_above(zones, 0, east) - 1, -1, -1):
        if zones[zone, 7] < west:
            break
        near[count] = zone
        count += (zones[zone, 3] >= west) & (zones[zone, 1] <= north) & (zones[zone, 4] >= south)
    return count


@inlined
def clear_share(zones: FloatArray, near: Indices, count: int, eye: Vec3, place: Vec3) -> tuple[float, int]:
    """How much of the line comes before the first `count` zones of `near`, and which it meets, or -1."""
    share, met = 1.0, -1
    for slot in range(count):
        enters = _entry(zones, near[slot], eye, place[0] - eye[0], place[1] - eye[1], place[2] - eye[2])
        if enters < share:
            share, met = enters, near[slot]
    return share, met


@inlined
def clear_shares(
    zones: FloatArray, near: Indices, count: int, eye: Vec3, x: Lanes, y: Lanes, z: Lanes
) -> Lanes:
    """As `clear_share`, for a place in each lane."""
    shares = spread(1.0)
    for slot in range(count):
        shares = min(_entry(zones, near[slot], eye, x - eye[0], y - eye[1], z - eye[2]), shares)
    return shares


@inlined
def _entry(zones: FloatArray, zone: int, eye: Vec3, dx: Lanes, dy: Lanes, dz: Lanes) -> Lanes:
    """The share of a line from the eye at which it enters a zone, or 1. It works on floats too."""
    per_x, per_y, per_z = 1.0 / (dx + _TINY), 1.0 / (dy + _TINY), 1.0 / (dz + _TINY)
    x0, x1 = (zones[zone, 0] - eye[0]) * per_x, (zones[zone, 3] - eye[0]) * per_x
    y0, y1 = (zones[zone, 1] - eye[1]) * per_y, (zones[zone, 4] - eye[1]) * per_y
    z0, z1 = (zones[zone, 2] - eye[2]) * per_z, (zones[zone, 5] - eye[2]) * per_z
    enters = max(max(min(x0, x1), min(y0, y1)), max(min(z0, z1), 0.0))
    leaves = min(min(max(x0, x1), max(y0, y1)), max(z0, z1))
    radius = zones[zone, 6]
    if radius > 0.0:
        east, north = eye[0] - zones[zone, 0] - radius, eye[1] - zones[zone, 1] - radius
        per_square = 1.0 / (dx * dx + dy * dy + _TINY)
        nearest = -(east * dx + north * dy) * per_square
        half_squared = nearest * nearest - (east * east + north * north - radius * radius) * per_square
        half = where(half_squared < 0.0, -1.0, np.sqrt(abs(half_squared)))
        enters, leaves = max(enters, nearest - half), min(leaves, nearest + half)
    return where(enters <= leaves, enters, 1.0)


@inlined
def is_hidden(zones: FloatArray, near: Indices, count: int, eye: Vec3, place: Vec3) -> bool:
    return count > 0 and clear_share(zones, near, count, eye, place)[0] < 1.0 - TOUCH


@kernel
def fill_clear_shares(zones: FloatArray, eyes: FloatArray, places: FloatArray, out: FloatArray) -> None:
    """From each of the eyes (n, 3) to its places (n, m, 3). Nothing hides one that is NaN."""
    near, each = np.empty(len(zones), np.int64), places.shape[1]
    for row in range(len(eyes)):
        eye = west, south, _ = east, north, _ = eyes[row, 0], eyes[row, 1], eyes[row, 2]
        for m in range(each):
            if math.isfinite(places[row, m, 0] + places[row, m, 1]):
                west, east = min(west, places[row, m, 0]), max(east, places[row, m, 0])
                south, north = min(south, places[row, m, 1]), max(north, places[row, m, 1])
        count = near_zones(zones, west, south, east, north, near)
        for m in range(0, each if count else 0, WIDTH):
            at = 3.0 * min(m + load_run(_LANE_NUMBERS, 0, WIDTH), each - 1.0)
            first = 3 * row * each
            x, y, z = gather(places, at, first), gather(places, at, first + 1), gather(places, at, first + 2)
            shares = clear_shares(zones, near, count, eye, x, y, z)
            store_run(out, row * each + m, each - m, np.where(x + y + z == x + y + z, shares, 1.0))


@kernel
def raise_to_tops(
    zones: FloatArray,
    clearance_m: float,
    lowest_m: float,
    highest_m: float,
    x_m: FloatArray,
    y_m: FloatArray,
    tops_m: FloatArray,
) -> None:
    """From the ground's heights to those of `Sight.top_m`. A zone may stand on another."""
    near = np.empty(len(zones), np.int64)
    for first in range(0, len(tops_m), _RUN):
        xs, ys = x_m[first : first + _RUN], y_m[first : first + _RUN]
        count = near_zones(zones, np.nanmin(xs), np.nanmin(ys), np.nanmax(xs), np.nanmax(ys), near)
        for i in range(first, first + len(xs) if count else first):
            slot = 0
            while slot < count:
                (west, south, bottom, east, north, top, radius, _), slot = zones[near[slot]], slot + 1
                is_under = west <= x_m[i] <= east and south <= y_m[i] <= north
                if is_under and radius > 0.0:
                    is_under = (x_m[i] - west - radius) ** 2 + (y_m[i] - south - radius) ** 2 <= radius**2
                if is_under and bottom <= max(tops_m[i] + clearance_m, lowest_m) and top > tops_m[i]:
                    tops_m[i], slot = top if top < highest_m else math.inf, 0
