"""The compiled loop that lays looks on the ground's cells. `Detector` is its definition in numpy."""

import math
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import inlined, kernel
from feo_rt.jit.lanes import WIDTH, Lanes, gather, load_run, spread, store_run
from feo_rt.sensing.detection import SIGHT_LINE_PROBES
from feo_rt.sensing.sight import TOUCH
from feo_rt.sensing.sight_kernels import clear_shares, near_zones

DISK, RECTANGLE, CONE, SAMPLES, FRAME = range(5)
# Columns of a look: the eye, a cone's axis or a rectangle's x axis, the terrain under the eye, a box round
# all that is in view, and how many looks of each vehicle came before it. Then the inward normals of a frame's
# four sides.
X, Y, Z, AXIS_X, AXIS_Y, AXIS_Z, FLOOR, WEST, SOUTH, EAST, NORTH, EARLIER, SIDES = range(13)
LOOK_COLUMNS = SIDES + 12

_HULL_SIDES = 64
_HULL_X, _HULL_Y = (wave(np.arange(_HULL_SIDES) * math.tau / _HULL_SIDES) for wave in (np.cos, np.sin))
_LANE_NUMBERS = np.arange(float(WIDTH))
_LEAST_MISSED = 1e-30  # keeps clear of denormal numbers, which are slow


class Optics(NamedTuple):
    shape: int
    half_x: float  # the footprint's half-widths for each metre of height, or along a cone's axis
    half_y: float
    radius: float  # of the disk of the same area
    sure: float  # the chance of detection with a point footprint
    half_radius_m: float  # at which it has halved
    ramps: FloatArray  # a measured table in place of that, as in `Detector`
    margin_m: float  # by which a target must lie inside the edge
    repeats: int  # looks that each row stands for


class Cells(NamedTuple):
    west_m: float  # the first cell's centre
    south_m: float
    size_x_m: float
    size_y_m: float
    height_m: FloatArray  # in C's order, like the next
    terrain_m: FloatArray
    steepest: float


@kernel
def take_looks(
    optics: Optics,
    cells: Cells,
    zones: FloatArray | None,
    looks: FloatArray,
    samples_m: FloatArray | None,
    missed: FloatArray,
    waited: FloatArray,
) -> None:
    """For a target in each cell, `missed` is the chance that it is still unfound, and `waited` sums the
    chance of each look's finding it times the looks before. `samples_m` (looks, n, 2) is for SAMPLES.

    `zones` is None if neither zones nor terrain can hide anything. What a None rules out is not compiled.
    """
    chances = np.empty(WIDTH)
    if zones is not None:
        near = np.empty(len(zones), np.int64)
    if samples_m is not None:
        hull_m = np.empty(_HULL_SIDES)
    for row in range(len(looks)):
        look, eye = looks[row], (looks[row, X], looks[row, Y], looks[row, Z])
        radius_m = gap_m = 0.0
        if samples_m is not None:
            radius_m, gap_m = _outline(samples_m[row], 0.5 * max(cells.size_x_m, cells.size_y_m), hull_m)
        first_i, end_i = _between(look[WEST], look[EAST], cells.west_m, cells.size_x_m, missed.shape[0])
        for i in range(first_i, end_i):
            x, south, north = cells.west_m + i * cells.size_x_m, look[SOUTH], look[NORTH]
            if samples_m is not None:
                south, north = _across_hull(hull_m, x, south, north)
            first, end = _between(south, north, cells.south_m, cells.size_y_m, missed.shape[1])
            if zones is not None:
                count = near_zones(
                    zones, min(x, eye[0]), min(south, eye[1]), max(x, eye[0]), max(north, eye[1]), near
                )
            for j in range(first, end, WIDTH):
                at, left = i * missed.shape[1] + j, end - j
                dy = cells.south_m + (j + load_run(_LANE_NUMBERS, 0, WIDTH)) * cells.size_y_m - eye[1]
                dz = load_run(cells.height_m, at, left) - eye[2]
                if samples_m is not None:
                    chance = np.where(dz < math.inf, _chance(optics, spread(radius_m)), 0.0)
                else:
                    above_m = load_run(cells.terrain_m, at, left) - look[FLOOR] - dz
                    chance = _chance_in_view(optics, look, x - eye[0], dy, dz, above_m)
                if samples_m is not None:
                    store_run(chances, 0, WIDTH, chance)
                    for k in range(min(left, WIDTH)):
                        place = (x, cells.south_m + (j + k) * cells.size_y_m, 0.0)
                        if chances[k] and not _is_near_sample(samples_m[row], place, gap_m):
                            chances[k] = 0.0
                    chance = load_run(chances, 0, WIDTH)
                if not np.any(chance > 0.0):
                    continue
                if zones is not None:
                    shares = clear_shares(zones, near, count, eye, x, eye[1] + dy, eye[2] + dz)
                    chance = np.where(shares < 1.0 - TOUCH, 0.0, chance)
                    chance = _past_ridges(cells, eye, x - eye[0], dy, dz, chance)
                unfound = load_run(missed, at, left)
                store_run(waited, at, left, load_run(waited, at, left) + unfound * chance * look[EARLIER])
                store_run(missed, at, left, max(unfound * (1.0 - chance), _LEAST_MISSED))


@inlined
def _chance_in_view(
    optics: Optics, look: FloatArray, dx: float, dy: Lanes, dz: Lanes, above_m: Lanes
) -> Lanes:
    """Of detection at these offsets from the eye, and zero out of view."""
    cone, aside_m2 = optics.shape == CONE, dx * dx + dy * dy
    along_m = (
        dx * look[AXIS_X] + dy * look[AXIS_Y] + dz * look[AXIS_Z]
        if cone or optics.shape == FRAME
        else above_m
    )
    radius_m, margin_m = optics.radius * along_m, optics.margin_m
    in_view = (along_m > 0.0) & (along_m < math.inf)
    if optics.shape == FRAME:
        for side in range(SIDES, LOOK_COLUMNS, 3):
            in_view = in_view & (dx * look[side] + dy * look[side + 1] + dz * look[side + 2] >= margin_m)
    elif optics.shape == RECTANGLE:
        ahead_m, beside_m = dx * look[AXIS_X] + dy * look[AXIS_Y], dy * look[AXIS_X] - dx * look[AXIS_Y]
        in_view = (optics.half_x * above_m >= abs(ahead_m) + margin_m) & (
            optics.half_y * above_m >= abs(beside_m) + margin_m
        )
    else:
        aside_m2 = aside_m2 + dz * dz - along_m * along_m if cone else aside_m2
        inner_m = radius_m - margin_m
        in_view = in_view & (inner_m >= 0.0) & (aside_m2 <= inner_m * inner_m)
    return np.where(in_view, _chance(optics, radius_m), 0.0)


@inlined
def tabled_chance(nearest: float, ramps: FloatArray, radius: Lanes) -> tuple[Lanes, Lanes]:
    """The chance by `Detector.ramps`, and its derivative by the radius. It takes a plain number too."""
    slope = 0.0 * radius
    chance = slope + nearest
    for row in range(len(ramps)):
        beyond = max(min(radius, ramps[-1, 0]) - ramps[row, 0], 0.0)
        chance = chance + ramps[row, 1] * beyond
        slope = slope + ramps[row, 1] * min(max(1e12 * (radius - ramps[row, 0]), 0.0), 1.0)
    return max(chance, 0.0), slope


@inlined
def _chance(optics: Optics, radius_m: Lanes) -> Lanes:
    """In any of the repeats, which are taken by doubling."""
    wide = radius_m / optics.half_radius_m
    chance = optics.sure / (1.0 + wide * wide)
    if len(optics.ramps):
        chance = tabled_chance(optics.sure, optics.ramps, radius_m)[0]
    doubled, more = chance, optics.repeats - 1
    while more:
        chance = chance + (more & 1) * doubled * (1.0 - chance)
        doubled, more = doubled * (2.0 - doubled), more >> 1
    return chance


@inlined
def _between(low_m: float, high_m: float, first_m: float, size_m: float, cells: int) -> tuple[int, int]:
    """The first cell, and the one after the last."""
    first = min(max((low_m - first_m) / size_m, 0.0), cells)
    last = min(max((high_m - first_m) / size_m, -1.0), cells - 1)
    return math.ceil(first), math.floor(last) + 1


@inlined
def _past_ridges(cells: Cells, eye: Vec3, dx: float, dy: Lanes, dz: Lanes, chance: Lanes) -> Lanes:
    """The chance, or 0 where terrain is in the way. Probes that the slope puts out of doubt are skipped."""
    if not cells.steepest > 0.0:
        return chance
    closing = (
        cells.steepest * np.sqrt(dx * dx + dy * dy) + dz
    )  # the most that the line can lose, from the place
    is_doubtful, terrain_m = (chance > 0.0) & (closing > 0.0), cells.terrain_m
    clear_until, columns = np.where(is_doubtful, 0.0, spread(2.0)), terrain_m.shape[1]
    for share in SIGHT_LINE_PROBES:
        if not np.any(clear_until < share):
            continue
        u = min(max((eye[0] + share * dx - cells.west_m) / cells.size_x_m, 0.0), len(terrain_m) - 1.000001)
        v = min(max((eye[1] + share * dy - cells.south_m) / cells.size_y_m, 0.0), columns - 1.000001)
        i, j = int(u), np.floor(v)
        west, east = gather(terrain_m, j, i * columns), gather(terrain_m, j, (i + 1) * columns)
        west = west + (v - j) * (gather(terrain_m, j, i * columns + 1) - west)
        east = east + (v - j) * (gather(terrain_m, j, (i + 1) * columns + 1) - east)
        above_m = eye[2] + share * dz - (west + (u - i) * (east - west))
        chance = np.where(is_doubtful & (above_m < 0.0), 0.0, chance)
        clear_until = np.where(
            is_doubtful & (chance > 0.0), share + above_m / max(closing - 2.0 * dz, 1e-9), 2.0
        )
    return chance


@inlined
def _outline(samples_m: FloatArray, least_m: float, hull_m: FloatArray) -> tuple[float, float]:
    """Fill in how far the samples' convex hull reaches in each direction; it is at least `least_m` thick.

    Returns the radius of the disk of its area, and how far from a sample the ground counts as in view.
    """
    for side in range(_HULL_SIDES // 2):
        low_m, high_m = math.inf, -math.inf
        for m in range(len(samples_m)):
            out_m = samples_m[m, 0] * _HULL_X[side] + samples_m[m, 1] * _HULL_Y[side]
            if math.isfinite(out_m):
                low_m, high_m = min(low_m, out_m), max(high_m, out_m)
        spare_m = max(least_m - 0.5 * (high_m - low_m), 0.0)
        hull_m[side], hull_m[side + _HULL_SIDES // 2] = high_m + spare_m, spare_m - low_m
    area_m2, widest_m2 = 0.0, least_m**2
    for side in range(_HULL_SIDES):
        length_m = hull_m[side - 1] + hull_m[(side + 1) % _HULL_SIDES] - 2.0 * _HULL_X[1] * hull_m[side]
        area_m2 += 0.5 * hull_m[side] * length_m / _HULL_Y[1]
    for m in range(0, len(samples_m), 1 + len(samples_m) // 64):
        nearest_m2 = math.inf
        for other in range(len(samples_m)):
            apart_m2 = (samples_m[m, 0] - samples_m[other, 0]) ** 2 + (
                samples_m[m, 1] - samples_m[other, 1]
            ) ** 2
            if 1e-18 < apart_m2 < nearest_m2:
                nearest_m2 = apart_m2
        if nearest_m2 < math.inf:
            widest_m2 = max(widest_m2, nearest_m2)
    return math.sqrt(max(area_m2, 0.0) / math.pi), 1.5 * math.sqrt(widest_m2)


@inlined
def _across_hull(hull_m: FloatArray, x: float, south: float, north: float) -> tuple[float, float]:
    for side in range(1, _HULL_SIDES // 2):
        north = min(north, (hull_m[side] - x * _HULL_X[side]) / _HULL_Y[side])
        south = max(south, (-hull_m[side + _HULL_SIDES // 2] - x * _HULL_X[side]) / _HULL_Y[side])
    return (south, north) if -hull_m[_HULL_SIDES // 2] <= x <= hull_m[0] else (math.inf, -math.inf)


@inlined
def _is_near_sample(samples_m: FloatArray, place: Vec3, gap_m: float) -> bool:
    for m in range(len(samples_m)):
        if (samples_m[m, 0] - place[0]) ** 2 + (samples_m[m, 1] - place[1]) ** 2 <= gap_m**2:
            return True
    return False
