"""The distance from keep-out zones."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.fence import Fence
from feo_rt.constraints.probes import SLACK, ProbedConstraint
from feo_rt.geometry.columns import ACCELERATION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.zones import ENDLESS_M
from feo_rt.jit import bare_kernel, inlined
from feo_rt.optimize.state_space import StateSpace


class ZoneDistance(ProbedConstraint):
    """From the nearest zone."""

    def __init__(self, rows: int, model: StateSpace, envelope: Envelope, obstacles: Obstacles) -> None:
        least_m = zone_berth_m(obstacles, envelope)
        probes = round(model.dt_s / obstacles.step_s) * _zone_probes(obstacles, envelope)
        super().__init__(rows, model, probes, 1, least_m, np.inf, min(0.3 * envelope.detail_m, least_m))
        self._boxes, self._cylinders = blocking_zones(obstacles, envelope)
        self._fence = Fence(obstacles.zones.fence_m)
        # A double integrator's steps are short enough for the penalty alone to keep it on its side of a wall.
        self._crossed_m = None if model.is_linear else 0.5 * obstacles.zones.margin_m

    def crossings(self) -> int:
        return 0 if self._crossed_m is None else int(np.count_nonzero(self.values < self._crossed_m))

    def measure(self, points_m: FloatArray, out: FloatArray) -> None:
        nearest_zone(points_m, self._boxes, self._cylinders, out)
        self._fence.tighten(points_m, out)


def zone_berth_m(obstacles: Obstacles, envelope: Envelope) -> float:
    """The distance from zones at which the chord between two probes still keeps the scenario's margin."""
    spacing_s = obstacles.step_s / _zone_probes(obstacles, envelope)
    margin_m, bow_m = (
        max(obstacles.zones.margin_m, envelope.margin_m),
        envelope.control[ACCELERATION].max() * spacing_s**2 / 8,
    )
    slack_m = min(SLACK * envelope.detail_m, 0.3 * margin_m)
    return math.hypot(margin_m, envelope.speed_mps * spacing_s / 2) + bow_m + slack_m


def blocking_zones(obstacles: Obstacles, envelope: Envelope) -> tuple[FloatArray, FloatArray]:
    """Boxes and cylinders, with every side that leaves no way round made endless: none is pushed that way."""
    berth_m = obstacles.zones.margin_m
    lower_m, upper_m = envelope.lower_m + berth_m, envelope.upper_m - berth_m
    boxes, cylinders = obstacles.zones.boxes_m.astype(float), obstacles.zones.cylinders_m.astype(float)
    boxes[:, :3][boxes[:, :3] < lower_m] = cylinders[cylinders[:, 3] < lower_m[2], 3] = -ENDLESS_M
    boxes[:, 3:][boxes[:, 3:] > upper_m] = cylinders[cylinders[:, 4] > upper_m[2], 4] = ENDLESS_M
    return boxes, cylinders


def _zone_probes(obstacles: Obstacles, envelope: Envelope) -> int:
    """Per planner step."""
    stride_m, (margins, most) = envelope.speed_mps * obstacles.step_s, envelope.zone_probing
    return math.ceil(stride_m / max(margins * obstacles.zones.margin_m, stride_m / most))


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


@inlined
def zone_distance(
    x: float, y: float, z: float, boxes: FloatArray, cylinders: FloatArray
) -> tuple[float, float, float, float]:
    """The signed distance to the nearest zone, and its gradient."""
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
    return best


@bare_kernel
def nearest_zone(points: FloatArray, boxes: FloatArray, cylinders: FloatArray, out: FloatArray) -> None:
    """`zone_distance` for each of the points, into `out` (n, 4)."""
    for i in range(len(points)):
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = zone_distance(
            points[i, 0], points[i, 1], points[i, 2], boxes, cylinders
        )


@inlined
def chord_distance_m(ends_m: float, chord_m: float) -> float:
    """A chord of length c whose ends are d from a set comes no closer to it than sqrt(d² - c² / 4)."""
    square = ends_m * abs(ends_m) - chord_m * chord_m / 4
    return math.copysign(math.sqrt(abs(square)), square)
