"""The check that every plan passes before it leaves the planner. It looks at the trajectory alone."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLE_RATES,
    POSITION,
    VELOCITY,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.obstacle_kernels import nearest_zone

TOLERANCE = 1e-6
_SAMPLES_PER_STEP = 8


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
        self._lower_m, self._upper_m = np.array(limits.lower, float), np.array(limits.upper, float)
        self._acceleration = np.array(limits.acceleration, float)
        self._zones = (scenario.zones.boxes_m.astype(float), scenario.zones.cylinders_m.astype(float))
        self._has_zones = bool(scenario.zones)
        self._has_ground = limits.clearance is not None or not self._surface.is_flat

    def check(self, trajectories: Sequence[Trajectory], parked_m: FloatArray | None = None) -> Certificate:
        """The trajectories share their times. `parked_m` (n, 3) are other vehicles, at rest in the air."""
        if not all(np.isfinite(trajectory.states).all() for trajectory in trajectories):
            return Certificate(math.inf, "finite numbers")
        found = [entry for trajectory in trajectories for entry in self._motion(trajectory)]
        parked_m = np.zeros((0, 3)) if parked_m is None else parked_m
        if self._has_ground or self._has_zones or len(trajectories) + len(parked_m) > 1:
            paths = [_dense_path(trajectory) for trajectory in trajectories]
            found += [entry for path in paths for entry in self._obstacles(path, parked_m)]
            found += [
                entry for first, second in combinations(paths, 2) for entry in self._pair(first - second)
            ]
        excess, limit = max(found)
        return Certificate(float(excess), limit) if excess > 0 else Certificate(0.0, "")

    def _motion(self, trajectory: Trajectory) -> Iterator[tuple[float, str]]:
        limits, states, controls = self._scenario.spec.limits, trajectory.states, trajectory.controls
        velocities = states[:, VELOCITY]
        # These control points enclose the curve, with its two ends.
        hull_m = np.concatenate(
            [states[:, POSITION], states[:-1, POSITION] + trajectory.dt_s / 2 * velocities[:-1]]
        )
        yield np.maximum(self._lower_m - hull_m, hull_m - self._upper_m).max(), "position"
        yield (np.abs(controls[:, ACCELERATION]) - self._acceleration).max(), "acceleration"
        if limits.speed is not None:
            yield math.sqrt((velocities * velocities).sum(axis=1).max()) - limits.speed, "speed"
        if controls.shape[1] > 3 and limits.tilt_deg is not None:
            yield np.abs(states[:, 6]).max() - math.radians(limits.tilt_deg), "tilt"
        if controls.shape[1] > 3 and limits.angular_rate is not None:
            yield np.abs(controls[:, ANGLE_RATES]).max() - limits.angular_rate, "angular rate"

    def _obstacles(self, path_m: FloatArray, parked_m: FloatArray) -> Iterator[tuple[float, str]]:
        spec = self._scenario.spec
        if self._has_ground:
            above_m = path_m[:, 2] - self._surface.height(path_m[:, 0], path_m[:, 1])
            yield min(spec.limits.clearance or 0.0, above_m[0]) - above_m.min(), "clearance"
        if self._has_zones:
            found = np.empty((len(path_m), 4))
            nearest_zone(path_m, *self._zones, found)
            yield _shortfall(found[:, 0], path_m, spec.keep_out.margin), "keep-out margin"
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
        semi_axes_m = self._scenario.spec.team.separation
        apart = separation(offsets_m, semi_axes_m)
        return _shortfall(apart, offsets_m / semi_axes_m, self._least_separation), "separation"


def _dense_path(trajectory: Trajectory) -> FloatArray:
    held_s = trajectory.dt_s * np.arange(_SAMPLES_PER_STEP)[:, None] / _SAMPLES_PER_STEP
    states, push = trajectory.states[:-1, None], trajectory.controls[:, None, ACCELERATION]
    inner_m = states[..., POSITION] + held_s * (states[..., VELOCITY] + held_s / 2 * push)
    return np.vstack([inner_m.reshape(-1, 3), trajectory.states[-1:, POSITION]])


def _shortfall(distances: FloatArray, path: FloatArray, required: float) -> float:
    """A chord of length c whose ends are d from a set comes no closer to it than sqrt(d² - c² / 4)."""
    if 0.0 < distances[0] < 1.01 * required:
        return float(min(required, distances[0]) - distances.min())
    ends = np.minimum(distances[:-1], distances[1:])
    least = (ends * np.abs(ends) - (np.diff(path, axis=0) ** 2).sum(axis=1) / 4).min()
    return required - math.copysign(math.sqrt(abs(least)), least)
