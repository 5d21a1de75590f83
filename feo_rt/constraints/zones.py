"""The distance from keep-out zones."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.fence import Fence
from feo_rt.constraints.probes import SLACK, ProbedConstraint
from feo_rt.geometry.columns import ACCELERATION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.zones import ENDLESS_M, zone_table
from feo_rt.jit import bare_kernel, inlined
from feo_rt.optimize.state_space import StateSpace
from feo_rt.sensing.sight_kernels import first_above

Distance = tuple[float, float, float, float]  # signed, and then its gradient


class NearestZone:
    """Among the zones of a `zone_table`, and all that is outside a site's fence."""

    def __init__(self, table: FloatArray, fence_m: FloatArray) -> None:
        self._table, self.fence = table, Fence(fence_m)

    def __bool__(self) -> bool:
        return bool(len(self._table) or self.fence)

    def __call__(self, points_m: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """(n, 4): the signed distance of each of the points (n, 3), and its gradient."""
        out = np.empty((len(points_m), 4)) if out is None else out
        nearest_zone(points_m, self._table, out)
        self.fence.tighten(points_m, out)
        return out


class ZoneDistance(ProbedConstraint):
    """From the nearest zone."""

    def __init__(self, rows: int, model: StateSpace, envelope: Envelope, obstacles: Obstacles) -> None:
        least_m = zone_berth_m(obstacles, envelope)
        probes = round(model.dt_s / obstacles.step_s) * _zone_probes(obstacles, envelope)
        super().__init__(rows, model, probes, 1, least_m, np.inf, min(0.3 * envelope.detail_m, least_m))
        self._nearest = blocking_zones(obstacles, envelope)
        self._crossed_m = 0.5 * obstacles.zones.margin_m

    def crossings(self) -> int:
        return int(np.count_nonzero(self.values < self._crossed_m))

    def measure(self, points_m: FloatArray, out: FloatArray) -> None:
        self._nearest(points_m, out)


def zone_berth_m(obstacles: Obstacles, envelope: Envelope) -> float:
    """The distance from zones at which the chord between two probes still keeps the scenario's margin."""
    spacing_s = obstacles.step_s / _zone_probes(obstacles, envelope)
    margin_m, bow_m = (
        max(obstacles.zones.margin_m, envelope.margin_m),
        envelope.control[ACCELERATION].max() * spacing_s**2 / 8,
    )
    slack_m = min(SLACK * envelope.detail_m, 0.3 * margin_m)
    return math.hypot(margin_m, envelope.speed_mps * spacing_s / 2) + bow_m + slack_m


def blocking_zones(obstacles: Obstacles, envelope: Envelope) -> NearestZone:
    """With every side that leaves no way round made endless, so that no path is pushed that way."""
    berth_m = obstacles.zones.margin_m
    lower_m, upper_m = envelope.lower_m + berth_m, envelope.upper_m - berth_m
    boxes, cylinders = obstacles.zones.boxes_m.astype(float), obstacles.zones.cylinders_m.astype(float)
    boxes[:, :3][boxes[:, :3] < lower_m] = cylinders[cylinders[:, 3] < lower_m[2], 3] = -ENDLESS_M
    boxes[:, 3:][boxes[:, 3:] > upper_m] = cylinders[cylinders[:, 4] > upper_m[2], 4] = ENDLESS_M
    return NearestZone(zone_table(boxes, cylinders), obstacles.zones.fence_m)


def _zone_probes(obstacles: Obstacles, envelope: Envelope) -> int:
    """Per planner step."""
    stride_m, (margins, most) = envelope.speed_mps * obstacles.step_s, envelope.zone_probing
    return math.ceil(stride_m / max(margins * obstacles.zones.margin_m, stride_m / most))


@inlined
def _signed_distance(past_x: float, past_y: float, past_z: float) -> Distance:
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


@inlined
def _nearer(best: Distance, x: float, y: float, z: float, zones: FloatArray, zone: int) -> Distance:
    past_y, side_y = _past(y, zones[zone, 1], zones[zone, 4])
    if past_y >= best[0]:
        return best
    past_x, side_x = _past(x, zones[zone, 0], zones[zone, 3])
    past_z, side_z = _past(z, zones[zone, 2], zones[zone, 5])
    radius = zones[zone, 6]
    if radius > 0.0:
        east, north = x - zones[zone, 0] - radius, y - zones[zone, 1] - radius
        out = math.sqrt(east**2 + north**2) + 1e-12
        distance, outward, _, by_z = _signed_distance(out - radius, -math.inf, past_z)
        by_x, by_y = outward * east / out, outward * north / out
    else:
        distance, by_x, by_y, by_z = _signed_distance(past_x, past_y, past_z)
        by_x, by_y = by_x * side_x, by_y * side_y
    if distance < best[0]:
        return distance, by_x, by_y, by_z * side_z
    return best


@inlined
def zone_distance(x: float, y: float, z: float, zones: FloatArray) -> Distance:
    """To the nearest zone of a `zone_table`. It searches outwards along x, both ways in turn."""
    best, east = (math.inf, 0.0, 0.0, 0.0), first_above(zones, 0, x)
    west = east - 1
    while True:
        gap_west = x - zones[west, 7] if west >= 0 else math.inf
        gap_east = zones[east, 0] - x if east < len(zones) else math.inf
        if not (gap_west < best[0] or gap_east < best[0]):
            return best
        if gap_west < best[0]:
            best, west = _nearer(best, x, y, z, zones, west), west - 1
        if gap_east < best[0]:
            best, east = _nearer(best, x, y, z, zones, east), east + 1


@bare_kernel
def nearest_zone(points: FloatArray, zones: FloatArray, out: FloatArray) -> None:
    """`zone_distance` for each of the points, into `out` (n, 4)."""
    for i in range(len(points)):
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = zone_distance(
            points[i, 0], points[i, 1], points[i, 2], zones
        )


@inlined
def chord_distance_m(ends_m: float, chord_m: float) -> float:
    """A chord of length c whose ends are d from a set comes no closer to it than sqrt(d² - c² / 4)."""
    square = ends_m * abs(ends_m) - chord_m * chord_m / 4
    return math.copysign(math.sqrt(abs(square)), square)
