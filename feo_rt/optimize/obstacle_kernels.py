"""Compiled loops for the obstacle constraints. A probe is a point on the path, some time before a knot."""

import math

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel, inlined


@bare_kernel
def probe_points(stages: FloatArray, nx: int, factors: FloatArray, out: FloatArray) -> None:
    """`factors` (probes, 3) weigh position, velocity and acceleration. `out` is (rows, probes, 3)."""
    for row in range(len(stages)):
        for probe in range(len(factors)):
            for axis in range(3):
                moved = factors[probe, 1] * stages[row, 3 + axis] + factors[probe, 2] * stages[row, nx + axis]
                out[row, probe, axis] = stages[row, axis] + moved


@bare_kernel
def chain_probes(found: FloatArray, factors: FloatArray, values: FloatArray, jacobian: FloatArray) -> None:
    """From each probe's value and gradient, `found` (rows, probes, 4), to those by the stage."""
    for row in range(len(values)):
        for probe in range(len(factors)):
            values[row, probe] = found[row, probe, 0]
            for order in range(3):
                for axis in range(3):
                    jacobian[row, probe, 3 * order + axis] = (
                        factors[probe, order] * found[row, probe, 1 + axis]
                    )


@bare_kernel
def height_above(points: FloatArray, ground: FloatArray, out: FloatArray) -> None:
    """From the `ground`'s height and slopes to `out` (n, 4): the height above it, and its gradient."""
    for i in range(len(points)):
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = (
            points[i, 2] - ground[i, 0],
            -ground[i, 1],
            -ground[i, 2],
            1.0,
        )


@inlined
def _signed_distance(past_x: float, past_y: float, past_z: float) -> tuple[float, float, float, float]:
    """From how far a point is past a shape's sides, to its distance and that distance's derivatives."""
    out_x, out_y, out_z = max(past_x, 0.0), max(past_y, 0.0), max(past_z, 0.0)
    outside = math.sqrt(out_x**2 + out_y**2 + out_z**2)
    if outside > 0.0:
        return outside, out_x / outside, out_y / outside, out_z / outside
    if past_x >= max(past_y, past_z):
        return past_x, 1.0, 0.0, 0.0
    return (past_y, 0.0, 1.0, 0.0) if past_y >= past_z else (past_z, 0.0, 0.0, 1.0)


@inlined
def _past(value: float, lower: float, upper: float) -> tuple[float, float]:
    return (lower - value, -1.0) if lower - value > value - upper else (value - upper, 1.0)


@bare_kernel
def nearest_zone(points: FloatArray, boxes: FloatArray, cylinders: FloatArray, out: FloatArray) -> None:
    """`out` (n, 4): the signed distance to the nearest zone, and its gradient."""
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        best = (math.inf, 0.0, 0.0, 0.0)
        for box in range(len(boxes)):
            past_x, side_x = _past(x, boxes[box, 0], boxes[box, 3])
            past_y, side_y = _past(y, boxes[box, 1], boxes[box, 4])
            if max(past_x, past_y) < best[0]:
                past_z, side_z = _past(z, boxes[box, 2], boxes[box, 5])
                distance, by_x, by_y, by_z = _signed_distance(past_x, past_y, past_z)
                if distance < best[0]:
                    best = (distance, by_x * side_x, by_y * side_y, by_z * side_z)
        for tube in range(len(cylinders)):
            east, north = x - cylinders[tube, 0], y - cylinders[tube, 1]
            radius = math.sqrt(east**2 + north**2) + 1e-12
            past_z, side_z = _past(z, cylinders[tube, 3], cylinders[tube, 4])
            distance, outward, _, by_z = _signed_distance(radius - cylinders[tube, 2], -math.inf, past_z)
            if distance < best[0]:
                best = (distance, outward * east / radius, outward * north / radius, by_z * side_z)
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = best


@bare_kernel
def pair_distances(
    points: FloatArray,
    vehicles: int,
    parked: FloatArray,
    semi_axes: FloatArray,
    bounds: FloatArray,
    factors: FloatArray,
    values: FloatArray,
    jacobian: FloatArray,
) -> None:
    """Each probe's distance from every other vehicle, in units of the ellipsoid. Its own slot never binds.

    A moving pair appears in both vehicles' rows, so each row carries the derivative of both copies. A parked
    vehicle may land at any time, so it blocks the whole column beneath it.
    """
    others, lower, upper = vehicles + len(parked), bounds[0, 0], bounds[1, 0]
    per_east, per_north, per_up = 1.0 / semi_axes[0], 1.0 / semi_axes[1], 1.0 / semi_axes[2]
    for row in range(len(points)):
        own = row % vehicles
        for probe in range(len(factors)):
            x, y, z = points[row, probe, 0], points[row, probe, 1], points[row, probe, 2]
            for other in range(others):
                slot, mate, moving = probe * others + other, row - own + other, other < vehicles
                if moving:
                    east, north, up = (
                        x - points[mate, probe, 0],
                        y - points[mate, probe, 1],
                        z - points[mate, probe, 2],
                    )
                else:
                    east, north = x - parked[other - vehicles, 0], y - parked[other - vehicles, 1]
                    up = max(z - parked[other - vehicles, 2], 0.0)
                east, north, up = east * per_east, north * per_north, up * per_up
                apart = math.sqrt(east**2 + north**2 + up**2)
                values[row, slot] = max(lower + 1.0, 0.0) if other == own else apart
                if (
                    other == own or lower + 1.0 < apart < upper - 1.0
                ):  # too far from a bound for any multiplier
                    continue
                copies = (2.0 if moving else 1.0) / (apart + 1e-12)
                for order in range(3):
                    jacobian[row, slot, 3 * order] = factors[probe, order] * copies * east * per_east
                    jacobian[row, slot, 3 * order + 1] = factors[probe, order] * copies * north * per_north
                    jacobian[row, slot, 3 * order + 2] = factors[probe, order] * copies * up * per_up
