"""The check that every plan passes before it leaves the planner. It looks at the trajectory alone."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.obstacle_kernels import nearest_zone

TOLERANCE = 1e-6
_SAMPLES_PER_STEP = 8
_SUM_OF_THREE = np.ones((3, 1))
_MOTION_LIMITS = ("position", "acceleration", "speed", "tilt", "angular rate")


class Certificate(NamedTuple):
    """The worst excess over any limit, in that limit's own unit, and which limit that is."""

    excess: float
    limit: str

    @property
    def feasible(self) -> bool:
        return self.excess <= TOLERANCE


class Certifier:
    """Checks every limit, between knots too.

    A vehicle that starts closer to an obstacle than it should be, after a hold for example, may stay that
    close but come no closer.
    """

    def __init__(self, scenario: Scenario, least_separation: float = 1.0) -> None:
        self._scenario, self._least_separation = scenario, least_separation
        limits, self._surface = scenario.spec.limits, scenario.surface
        tilt_rad = None if limits.tilt_deg is None else math.radians(limits.tilt_deg)
        scalars = [
            math.inf if each is None else each for each in (limits.speed, tilt_rad, limits.angular_rate)
        ]
        self._limits = np.array([limits.lower, limits.upper, limits.acceleration, scalars], float)
        self._semi_axes_m = np.array(scenario.spec.team.separation, float)
        self._zones = (scenario.zones.boxes_m.astype(float), scenario.zones.cylinders_m.astype(float))
        self._has_zones = bool(scenario.zones)
        self._has_ground = limits.clearance is not None or not self._surface.is_flat

    def check(self, trajectories: Sequence[Trajectory], parked_m: FloatArray | None = None) -> Certificate:
        """The trajectories share their times. `parked_m` (n, 3) are other vehicles, at rest in the air."""
        found = [self._motion(trajectory) for trajectory in trajectories]
        if any(math.isnan(excess) for excess, _ in found):
            return Certificate(math.inf, "finite numbers")
        parked_m = np.zeros((0, 3)) if parked_m is None else parked_m
        if self._has_ground or self._has_zones or len(trajectories) + len(parked_m) > 1:
            paths = [_dense_path(trajectory) for trajectory in trajectories]
            found += [entry for path in paths for entry in self._obstacles(path, parked_m)]
            found += [
                entry for first, second in combinations(paths, 2) for entry in self._pair(first - second)
            ]
        excess, limit = max(found)
        return Certificate(float(excess), limit) if excess > 0 else Certificate(0.0, "")

    def _motion(self, trajectory: Trajectory) -> tuple[float, str]:
        excess, limit = _worst_motion(*_arrays(trajectory), self._limits)
        return excess, _MOTION_LIMITS[limit]

    def _obstacles(self, path_m: FloatArray, parked_m: FloatArray) -> Iterator[tuple[float, str]]:
        spec = self._scenario.spec
        if self._has_ground:
            above_m = path_m[:, 2] - self._surface.height(path_m[:, 0], path_m[:, 1])
            yield min(spec.limits.clearance or 0.0, above_m[0]) - above_m.min(), "clearance"
        if self._has_zones:
            found = np.empty((len(path_m), 4))
            nearest_zone(path_m, *self._zones, found)
            yield _shortfall(found, path_m, float(spec.keep_out.margin)), "keep-out margin"
        for place_m in parked_m:
            offsets_m = path_m - place_m
            offsets_m[:, 2] = np.maximum(offsets_m[:, 2], 0.0)  # it may land: the column beneath it is taken
            yield self._separation(offsets_m)

    def _pair(self, offsets_m: FloatArray) -> Iterator[tuple[float, str]]:
        yield self._separation(offsets_m)
        range_m = self._scenario.spec.team.communication_range
        if range_m is not None:
            apart_m = np.linalg.norm(offsets_m, axis=1)
            yield apart_m.max() - max(range_m, apart_m[0]), "communication range"

    def _separation(self, offsets_m: FloatArray) -> tuple[float, str]:
        scaled = offsets_m / self._semi_axes_m
        apart = np.sqrt(np.square(scaled) @ _SUM_OF_THREE)
        return _shortfall(apart, scaled, float(self._least_separation)), "separation"


def _arrays(trajectory: Trajectory) -> tuple[FloatArray, FloatArray, float]:
    """Copies, so that the kernels see one type of array, and none is compiled in flight."""
    states, controls = (
        np.array(trajectory.states, float, order="C"),
        np.array(trajectory.controls, float, order="C"),
    )
    if len(states) != len(controls) + 1 or (states.shape[1], controls.shape[1]) not in ((6, 3), (8, 5)):
        raise ValueError(f"states {states.shape} and controls {controls.shape} do not make a trajectory")
    return states, controls, float(trajectory.dt_s)


def _dense_path(trajectory: Trajectory) -> FloatArray:
    path_m = np.empty((_SAMPLES_PER_STEP * len(trajectory.controls) + 1, 3))
    _fill_path(*_arrays(trajectory), path_m)
    return path_m


@bare_kernel
def _worst_motion(
    states: FloatArray, controls: FloatArray, dt_s: float, limits: FloatArray
) -> tuple[float, int]:
    """The largest excess, or NaN unless all is finite, and its place in `_MOTION_LIMITS`.

    `limits` has the lower corner, the upper one, the accelerations, and then speed, tilt and angular rate.
    """
    position = acceleration = speed = tilt = rate = -math.inf
    for step in range(len(states)):
        is_last, squares = step == len(controls), 0.0
        for axis in range(3):
            # The knots and these control points enclose the curve.
            knot_m, velocity = states[step, axis], states[step, 3 + axis]
            for point_m in (knot_m, knot_m if is_last else knot_m + dt_s / 2 * velocity):
                position = max(position, max(limits[0, axis] - point_m, point_m - limits[1, axis]))
            squares += velocity * velocity
        speed = max(speed, math.sqrt(squares) - limits[3, 0])
        if states.shape[1] > 6:
            tilt = max(tilt, abs(states[step, 6]) - limits[3, 1])
        for j in range(states.shape[1]):
            if not abs(states[step, j]) < math.inf:
                return math.nan, 0
        for j in range(0 if is_last else controls.shape[1]):
            if not abs(controls[step, j]) < math.inf:
                return math.nan, 0
            if j < 3:
                acceleration = max(acceleration, abs(controls[step, j]) - limits[2, j])
            else:
                rate = max(rate, abs(controls[step, j]) - limits[3, 2])
    excesses, worst = (position, acceleration, speed, tilt, rate), 0
    for limit in range(1, len(excesses)):
        worst = limit if excesses[limit] > excesses[worst] else worst
    return excesses[worst], worst


@bare_kernel
def _fill_path(states: FloatArray, controls: FloatArray, dt_s: float, out: FloatArray) -> None:
    for i in range(len(out)):
        step, held_s = i // _SAMPLES_PER_STEP, dt_s * (i % _SAMPLES_PER_STEP) / _SAMPLES_PER_STEP
        for axis in range(3):
            push = controls[step, axis] if step < len(controls) else 0.0
            out[i, axis] = states[step, axis] + held_s * (states[step, 3 + axis] + held_s / 2 * push)


@bare_kernel
def _shortfall(distances: FloatArray, path: FloatArray, required: float) -> float:
    """A chord of length c whose ends are d from a set comes no closer to it than sqrt(d² - c² / 4).

    `distances` has them in its first column.
    """
    first = nearest = distances[0, 0]
    least = first * abs(first)
    for i in range(1, len(path)):
        ends, chord = min(distances[i - 1, 0], distances[i, 0]), 0.0
        for axis in range(3):
            chord += (path[i, axis] - path[i - 1, axis]) ** 2
        nearest, least = min(nearest, ends), min(least, ends * abs(ends) - chord / 4)
    if 0.0 < first < 1.01 * required:
        return min(required, first) - nearest
    return required - math.copysign(math.sqrt(abs(least)), least)
