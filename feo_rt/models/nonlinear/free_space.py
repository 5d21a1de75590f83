"""How much room a stretch of path has. It is never less strict than the certificate."""

import math
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.constraints.zones import chord_distance_m, zone_distance
from feo_rt.jit import inlined, short_kernel
from feo_rt.jit.lanes import lane, spread
from feo_rt.sensing.cones.height_tables import HeightTable, look_up

ROUNDING = 1e-7
_BULGE = 1.2  # a parabola through three samples falls a little short of an arc
_MOST_SIGHT_PROBES = 200


class FreeSpace(NamedTuple):
    fence_m: FloatArray  # the lower corner, then the upper
    zones: FloatArray  # a `zone_table`
    margin_m: float
    start_distance_m: float  # from the zones: a path that starts at its margin may stay as near
    ground: HeightTable
    clearance_m: float  # minus infinity if the ground is no limit
    speed_mps: float
    circle_margin_m: float  # from zones, at which a circle passes the certificate however it is stepped
    circle_inset_m: float  # the same from the fence


@inlined
def bow_m(points_m: FloatArray) -> float:
    """How far a smooth path through evenly timed points may stray from the chords between them."""
    most = 0.0
    for i in range(1, len(points_m) - 1):
        squares = 0.0
        for axis in range(3):
            squares += (points_m[i - 1, axis] - 2.0 * points_m[i, axis] + points_m[i + 1, axis]) ** 2
        most = max(most, squares)
    return _BULGE * math.sqrt(most) / 8.0


@inlined
def fence_excess_m(fence_m: FloatArray, points_m: FloatArray) -> float:
    """The most by which such a path leaves the fence, between its points too."""
    excess_m, last = -math.inf, len(points_m) - 1
    for i in range(last):
        for axis in range(3):
            first, second, middle = points_m[i, axis], points_m[i + 1, axis], min(max(i, 1), last - 1)
            bend = points_m[middle - 1, axis] - 2.0 * points_m[middle, axis] + points_m[middle + 1, axis]
            bend *= _BULGE * (last > 1)
            share = min(max(0.5 - (second - first) / bend, 0.0), 1.0) if bend else 0.0
            turning = first + share * (second - first) - 0.5 * bend * share * (1.0 - share)
            lowest, highest = min(first, second, turning), max(first, second, turning)
            excess_m = max(excess_m, fence_m[0, axis] - lowest, highest - fence_m[1, axis])
    return excess_m


@short_kernel
def bows_and_excess(fence_m: FloatArray, points_m: FloatArray, samples: int, bows_m: FloatArray) -> float:
    """For a path with so many samples to a step. Fills `bows_m`, and returns the excess over the fence."""
    excess_m = -math.inf
    for first in range(0, len(points_m) - 1, samples):
        step_m = points_m[first : first + samples + 1]
        excess_m, bow = max(excess_m, fence_excess_m(fence_m, step_m)), bow_m(step_m)
        for i in range(first, first + samples):
            bows_m[i] = bow
    return excess_m


@short_kernel
def room_m(space: FreeSpace, points_m: FloatArray, sample_s: float) -> float:
    """Of one step after its first point, from the fence's sides and the zones' margins.

    Minus infinity if it breaks any limit.
    """
    if not fence_excess_m(space.fence_m, points_m) <= ROUNDING:
        return -math.inf
    least_m, bow, before_m, margin_m = math.inf, bow_m(points_m), math.inf, space.margin_m
    for i in range(len(points_m)):
        x, y, z = points_m[i, 0], points_m[i, 1], points_m[i, 2]
        distance_m = zone_distance(x, y, z, space.zones)[0]
        if i:
            chord_m = _apart_m(points_m, i - 1, (x, y, z))
            nearer_m = min(before_m, distance_m)
            if max(space.start_distance_m, nearer_m) < 1.01 * margin_m:
                spare_m = distance_m - min(margin_m, space.start_distance_m)
            else:
                spare_m = chord_distance_m(nearer_m - bow, chord_m) - margin_m
            if space.clearance_m > -math.inf:
                ground_m = lane(look_up(space.ground, spread(x), spread(y))[0], 0)
                spare_m = min(spare_m, z - ground_m - space.clearance_m)
            if min(spare_m, space.speed_mps - chord_m / sample_s) < -ROUNDING:
                return -math.inf
            least_m = min(least_m, distance_m - margin_m, _inside_m(space, x, y))
        before_m = distance_m
    return max(least_m, 0.0)


@short_kernel
def steps_to_circle(
    space: FreeSpace, arc_m: FloatArray, stride_m: Vec3, most_steps: int, least_m: float
) -> int:
    """The fewest level strides after which the circle through three points has `least_m` of room, or -1.

    The strides begin at the first point, and must be clear too.
    """
    (x, y, z), east, north = (arc_m[0, 0], arc_m[0, 1], arc_m[0, 2]), stride_m[0], stride_m[1]
    a, b, c, d = arc_m[1, 0] - x, arc_m[1, 1] - y, arc_m[2, 0] - x, arc_m[2, 1] - y
    twice_area, length_m = 2.0 * (a * d - b * c), math.sqrt(east * east + north * north) + 1e-12
    to_x = (d * (a * a + b * b) - b * (c * c + d * d)) / twice_area
    to_y = (a * (c * c + d * d) - c * (a * a + b * b)) / twice_area
    radius_m, steps, clear_m = math.sqrt(to_x * to_x + to_y * to_y), 0, 0.0
    while steps <= most_steps and radius_m < math.inf:
        while clear_m < steps * length_m:
            spare_m = _spare_m(space, x + clear_m / length_m * east, y + clear_m / length_m * north, z)
            if spare_m < 0.0:
                return -1
            clear_m += max(spare_m, 0.05 * space.margin_m, 0.02 * length_m)
        centre_x, centre_y = x + to_x + steps * east, y + to_y + steps * north
        spare_m = _inside_m(space, centre_x, centre_y) - radius_m - space.circle_inset_m - least_m
        angle = 0.0
        while spare_m >= -ROUNDING and angle < math.tau:
            place = centre_x + radius_m * math.cos(angle), centre_y + radius_m * math.sin(angle), z
            spare_m = _spare_m(space, *place) - least_m
            angle += max(spare_m, 0.05 * space.margin_m, 0.002 * radius_m) / radius_m
        if spare_m >= -ROUNDING:
            return steps if _inside_m(space, x + steps * east, y + steps * north) >= 0.0 else -1
        steps += max(int(min(-spare_m / length_m, 1e9)), 1)  # a stride gains no more room than its length
    return -1


@inlined
def _inside_m(space: FreeSpace, x: float, y: float) -> float:
    """From the fence's sides."""
    return min(
        x - space.fence_m[0, 0], space.fence_m[1, 0] - x, y - space.fence_m[0, 1], space.fence_m[1, 1] - y
    )


@inlined
def _spare_m(space: FreeSpace, x: float, y: float, z: float) -> float:
    """How far a point of a circle could move level before it met a zone's margin or the ground."""
    spare_m = zone_distance(x, y, z, space.zones)[0] - space.circle_margin_m
    if space.ground.steepest > 0.0:
        above_m = z - lane(look_up(space.ground, spread(x), spread(y))[0], 0) - space.clearance_m
        spare_m = min(spare_m, above_m / space.ground.steepest - space.circle_inset_m)
    return spare_m


@short_kernel
def furthest_in_sight(
    space: FreeSpace, path_m: FloatArray, first: int, last: int, here_m: Vec3, within_m: float, berth_m: float
) -> int:
    """The last of these points that is near enough, and in a straight line clear of zones; or -1."""
    x, y, z = here_m
    own_m = zone_distance(x, y, z, space.zones)[0]
    for i in range(last, first - 1, -1):
        length_m = _apart_m(path_m, i, here_m)
        if length_m > within_m:
            continue
        east, north, up = path_m[i, 0] - x, path_m[i, 1] - y, path_m[i, 2] - z
        least_m, distance_m, share = 0.999 * min(berth_m, own_m), own_m, 0.0
        for _ in range(_MOST_SIGHT_PROBES):
            share = min(share + max(distance_m - least_m, 0.15 * space.margin_m) / (length_m + 1e-12), 1.0)
            place = x + share * east, y + share * north, z + share * up
            distance_m = zone_distance(*place, space.zones)[0]
            if distance_m < least_m or share == 1.0:
                break
        if distance_m >= least_m:
            return i
    return -1


@inlined
def _apart_m(points_m: FloatArray, i: int, place_m: Vec3) -> float:
    return np.sqrt(
        (points_m[i, 0] - place_m[0]) ** 2
        + (points_m[i, 1] - place_m[1]) ** 2
        + (points_m[i, 2] - place_m[2]) ** 2
    )
