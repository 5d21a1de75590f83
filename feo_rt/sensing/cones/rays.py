"""Kernels that aim a view cone's rays and find where each first meets the ground.

Poses go in blocks, one pose to a lane. `rays` is a `lane_array` with a row for ray m of block b at
`b * len(pattern) + m`, and the columns named below.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import bare_kernel, inlined, kernel
from feo_rt.jit.lanes import (
    WIDTH,
    Lanes,
    load,
    sine_of_half_turns,
    store,
)
from feo_rt.sensing.cones.height_tables import HeightTable, look_up
from feo_rt.sensing.sight_kernels import clear_share, near_zones

# Columns of a block of poses. COS_YAW and SIN_YAW are filled in by `aim`.
X, Y, Z, TILT, YAW, COS_YAW, SIN_YAW = range(POSE_COLUMNS := 7)
# Columns of a ray: its unit direction, its length (0 from under the ground, infinite for a miss), and the
# ground's slope at its hit.
DX, DY, DZ, LENGTH, SLOPE_X, SLOPE_Y = range(RAY_COLUMNS := 6)
# Columns of a ray while it is cast. Its first hit lies between CLEAR and BURIED; it gives up past LONGEST.
_CLEAR, _BURIED, _LONGEST, _STEP_PER_GAP, _STEP_PER_APPROACH, _FREE_STEP = range(MARCH_COLUMNS := 6)

_WALL_SLOPE = 1e6
_MOST_PASSES = 4000  # more than a ray needs to stride to the end of its reach


class Casting(NamedTuple):
    reach_m: float  # sideways, after which a ray has missed
    stride_m: float  # the shortest step while a ray marches
    tolerance_m: float  # on the last Newton step, so the error is about its square


@bare_kernel
def aim(poses: FloatArray, pattern: FloatArray, blocks: FloatArray, rays: FloatArray) -> None:
    """Deal the poses into blocks, the last one repeated as padding, and set each ray's direction."""
    for block in range(len(blocks)):
        for index in range(WIDTH):
            for column in range(poses.shape[1]):
                blocks[block, column, index] = poses[min(block * WIDTH + index, len(poses) - 1), column]
        tilt, yaw = load(blocks, block, TILT) * (1.0 / math.pi), load(blocks, block, YAW) * (1.0 / math.pi)
        lean, drop = sine_of_half_turns(tilt), sine_of_half_turns(tilt + 0.5)
        north, east = sine_of_half_turns(yaw), sine_of_half_turns(yaw + 0.5)
        store(blocks, block, COS_YAW, east)
        store(blocks, block, SIN_YAW, north)
        for m in range(len(pattern)):
            ray = block * len(pattern) + m
            ahead, left = lean * pattern[m, 0] + drop * pattern[m, 1], pattern[m, 2]
            store(rays, ray, LENGTH, 0.0)
            store(rays, ray, DX, ahead * east - left * north)
            store(rays, ray, DY, ahead * north + left * east)
            store(rays, ray, DZ, lean * pattern[m, 1] - drop * pattern[m, 0])


@inlined
def direction(rays: FloatArray, ray: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(rays, ray, DX), load(rays, ray, DY), load(rays, ray, DZ)


@bare_kernel
def cast(
    table: HeightTable,
    casting: Casting,
    blocks: FloatArray,
    rays: FloatArray,
    march: FloatArray,
    active: NDArray[np.int64],
) -> None:
    """Find the first hits of the first `len(active)` rays of each pose. `march` and `active` are scratch.

    Each is known to be clear for its present length. A block's rays advance by one step in turn, so that
    the processor overlaps their look-ups.
    """
    for block in range(len(blocks)):
        first, count = block * (len(rays) // len(blocks)), len(active)
        origin = load(blocks, block, X), load(blocks, block, Y), load(blocks, block, Z)
        for m in range(count):
            _begin(table, casting, origin[2], rays, first + m, march, m)
            active[m] = m
        for _ in range(_MOST_PASSES):
            remaining = 0
            for slot in range(count):
                m = active[slot]
                active[remaining] = m
                remaining += _advance(table, casting, origin, rays, first + m, march, m)
            count = remaining
            if count == 0:
                break
        for m in range(len(active)):
            length_m = load(rays, first + m, LENGTH)
            arrived = (load(march, m, _FREE_STEP) == 0.0) & (length_m <= load(march, m, _LONGEST))
            store(rays, first + m, LENGTH, np.where(arrived, length_m, math.inf))


@inlined
def _begin(
    table: HeightTable, casting: Casting, z: Lanes, rays: FloatArray, ray: int, march: FloatArray, m: int
) -> None:
    """Skip to where the ray comes down to the highest summit, and work out which steps are safe for it."""
    dx, dy, dz = direction(rays, ray)
    sideways = np.sqrt(dx * dx + dy * dy) + 1e-15
    per_sideways, climb = 1.0 / sideways, table.steepest * sideways
    to_summit_m = max((table.highest_m - z) / dz, 0.0)
    start_m = max(np.where(dz < 0.0, to_summit_m, 0.0), load(rays, ray, LENGTH))
    store(rays, ray, LENGTH, start_m)
    store(march, m, _CLEAR, start_m)
    store(march, m, _BURIED, math.inf)
    store(march, m, _LONGEST, min(casting.reach_m * per_sideways, np.where(dz > 0.0, to_summit_m, math.inf)))
    store(march, m, _STEP_PER_GAP, 1.0 / max(climb - dz, 1e-9))
    store(march, m, _STEP_PER_APPROACH, per_sideways * per_sideways * (1.0 / (table.curvature + 1e-30)))
    crosses_once = climb + dz < 0.0  # it is steeper than any slope
    store(march, m, _FREE_STEP, np.where(crosses_once, math.inf, casting.stride_m))


@inlined
def _advance(
    table: HeightTable, casting: Casting, origin: Lanes, rays: FloatArray, ray: int, march: FloatArray, m: int
) -> np.bool_:
    """One step of Newton's method on the ray's gap to the ground; says whether any lane needs another.

    Until the ray has gone under, the bounds on slope and curvature limit the step to one that crosses the
    ground at most once. After that, bisection guards it. A lane that has ended has a free step of zero and
    stays as it is, so that no pose's result depends on its neighbours.
    """
    dx, dy, dz = direction(rays, ray)
    length_m, free_m = load(rays, ray, LENGTH), load(march, m, _FREE_STEP)
    height_m, slope_x, slope_y = look_up(table, origin[0] + length_m * dx, origin[1] + length_m * dy)
    gap_m = origin[2] + length_m * dz - height_m
    approach = slope_x * dx + slope_y * dy - dz
    clear_m = np.where(gap_m > 0.0, length_m, load(march, m, _CLEAR))
    buried_m = np.where(gap_m > 0.0, load(march, m, _BURIED), length_m)

    safe_m = max(gap_m * load(march, m, _STEP_PER_GAP), approach * load(march, m, _STEP_PER_APPROACH))
    safe_m = max(safe_m, free_m)
    bracketed, newton_m = buried_m < math.inf, gap_m / approach
    trusted = (approach > 0.0) & (abs(newton_m) < np.where(bracketed, 0.75 * (buried_m - clear_m), safe_m))
    step_m = np.where(trusted, newton_m, np.where(bracketed, 0.5 * (clear_m + buried_m) - length_m, safe_m))

    moving = free_m > 0.0
    going = moving & (abs(step_m) > casting.tolerance_m) & (clear_m <= load(march, m, _LONGEST))
    store(rays, ray, LENGTH, np.where(moving, length_m + step_m, length_m))
    store(rays, ray, SLOPE_X, np.where(moving, slope_x, load(rays, ray, SLOPE_X)))
    store(rays, ray, SLOPE_Y, np.where(moving, slope_y, load(rays, ray, SLOPE_Y)))
    store(march, m, _CLEAR, clear_m)
    store(march, m, _BURIED, buried_m)
    store(march, m, _FREE_STEP, np.where(going, free_m, 0.0))
    return np.any(going)


@bare_kernel
def meet_tangent_planes(casting: Casting, rays: FloatArray, per_pose: int) -> None:
    """Given the hit of each pose's axis, put its other rays on the tangent plane there."""
    for axis in range(0, len(rays), per_pose):
        slope_x, slope_y = load(rays, axis, SLOPE_X), load(rays, axis, SLOPE_Y)
        dx, dy, dz = direction(rays, axis)
        above_m = load(rays, axis, LENGTH) * (slope_x * dx + slope_y * dy - dz)
        for ray in range(axis + 1, axis + per_pose):
            dx, dy, dz = direction(rays, ray)
            length_m = above_m / (slope_x * dx + slope_y * dy - dz)
            arrived = (length_m >= 0.0) & (length_m * np.sqrt(dx * dx + dy * dy) <= casting.reach_m)
            store(rays, ray, LENGTH, np.where(arrived, length_m, math.inf))
            store(rays, ray, SLOPE_X, slope_x)
            store(rays, ray, SLOPE_Y, slope_y)


@kernel
def stop_at_zones(zones: FloatArray, blocks: FloatArray, rays: FloatArray) -> None:
    """Shorten each ray that meets a zone before its hit. A zone's side is as very steep ground."""
    near, per_pose = np.empty(len(zones), np.int64), len(rays) // len(blocks)
    for block, i in np.ndindex(len(blocks), WIDTH):
        eye, own = (blocks[block, X, i], blocks[block, Y, i], blocks[block, Z, i]), rays[block * per_pose :]
        out_m = 0.0
        for m in range(per_pose):
            if own[m, LENGTH, i] < math.inf:
                out_m = max(out_m, own[m, LENGTH, i] * max(abs(own[m, DX, i]), abs(own[m, DY, i])))
        count = near_zones(zones, eye[0] - out_m, eye[1] - out_m, eye[0] + out_m, eye[1] + out_m, near)
        for m in range(per_pose if count else 0):
            length_m, dx, dy, dz = own[m, LENGTH, i], own[m, DX, i], own[m, DY, i], own[m, DZ, i]
            if not length_m < math.inf:
                continue
            hit = (eye[0] + length_m * dx, eye[1] + length_m * dy, eye[2] + length_m * dz)
            share, zone = clear_share(zones, near, count, eye, hit)
            if zone >= 0:
                length_m *= share
                hit = (eye[0] + length_m * dx, eye[1] + length_m * dy, eye[2] + length_m * dz)
                own[m, LENGTH, i] = length_m
                own[m, SLOPE_X, i], own[m, SLOPE_Y, i] = _zone_slopes(zones[zone], hit)


@inlined
def _zone_slopes(zone: FloatArray, hit: Vec3) -> tuple[float, float]:
    if zone[5] - hit[2] < 1e-9:  # on its top
        return 0.0, 0.0
    inwards_x, inwards_y = 0.5 * (zone[0] + zone[3]) - hit[0], 0.5 * (zone[1] + zone[4]) - hit[1]
    if zone[6] > 0.0:
        return _WALL_SLOPE * inwards_x / zone[6], _WALL_SLOPE * inwards_y / zone[6]
    if min(hit[0] - zone[0], zone[3] - hit[0]) < min(hit[1] - zone[1], zone[4] - hit[1]):
        return math.copysign(_WALL_SLOPE, inwards_x), 0.0
    return 0.0, math.copysign(_WALL_SLOPE, inwards_y)
