"""The check that every plan passes before it leaves the planner. It looks at the trajectory alone."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.zones import NearestZone, chord_distance_m
from feo_rt.geometry.columns import POSITION, VELOCITY
from feo_rt.geometry.polyline import distances_m, points_along
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.jit import short_kernel
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model, SampledPath
from feo_rt.planning.formulate import NOBODY_PARKED, model_of

TOLERANCE = 1e-6
_MOST_HEIGHTS = 1_000_000
_SUM_OF_THREE = np.ones((3, 1))
_NO_BOWS = np.zeros(0)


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

    def __init__(
        self,
        scenario: Scenario,
        model: Model | None = None,
        least_separation: float = 1.0,
        is_whole: bool = False,
    ) -> None:
        """By default for the double integrator. A plan that `is_whole` must also keep `vehicle.end`."""
        self._scenario, self._model, self._least_separation = (
            scenario,
            model or model_of(scenario),
            least_separation,
        )
        self._surface, self._ends_m = scenario.surface, scenario.ends_m.tolist() if is_whole else []
        self._semi_axes_m = np.array(scenario.spec.team.separation, float)
        self._nearest_zone = NearestZone(scenario.zones.table, scenario.zones.fence_m)
        self._has_zones = bool(scenario.zones)
        limits = scenario.spec.limits
        self._has_ground = limits.clearance is not None or bool(limits.ceiling) or not self._surface.is_flat

    def check(self, trajectories: Sequence[Trajectory], parked_m: FloatArray = NOBODY_PARKED) -> Certificate:
        """The trajectories share their times. `parked_m` (n, 3) are other vehicles, at rest in the air."""
        excess, limit = 0.0, ""
        for name, value in self.excesses(trajectories, parked_m):
            if math.isnan(value):
                return Certificate(math.inf, "finite numbers")
            if value > excess:
                excess, limit = float(value), name
        return Certificate(excess, limit)

    def excesses(
        self, trajectories: Sequence[Trajectory], parked_m: FloatArray
    ) -> Iterator[tuple[str, float]]:
        """Each limit's name, with the excess over it. A name may come more than once."""
        for trajectory in trajectories:
            yield from self._model.excesses(trajectory).items()
        if self._has_ground or self._has_zones or len(trajectories) + len(parked_m) > 1:
            yield from self.obstacle_excesses(list(map(self._model.sampled, trajectories)), parked_m)
        for trajectory, end_m in zip(trajectories, self._ends_m, strict=False):
            last = trajectory.states[-1]
            miss = max(math.dist(last[POSITION], end_m), math.hypot(*last[VELOCITY]))
            yield "vehicle.end", miss * (miss > 1e-9)

    def obstacle_excesses(
        self, paths: Sequence[SampledPath], parked_m: FloatArray
    ) -> Iterator[tuple[str, float]]:
        spec = self._scenario.spec
        for path_m, bows_m in paths:
            if self._has_ground:
                above_m = self._heights_m(path_m)
                if ceiling_m := spec.limits.ceiling:
                    yield "ceiling", above_m.max() - ceiling_m
                yield "clearance", min(spec.limits.clearance or 0.0, above_m[0]) - above_m.min()
            if self._has_zones:
                found = self._nearest_zone(path_m)
                yield "keep-out margin", _shortfall(found, path_m, bows_m, float(spec.keep_out.margin))
            for place_m in parked_m:
                offsets_m = path_m - place_m
                # It may land, so the column beneath it is taken.
                offsets_m[:, 2] = np.maximum(offsets_m[:, 2], 0.0)
                yield "separation", self._separation(offsets_m)
        if len(paths) > 1:
            yield from self._team_excesses(np.array([path.points_m for path in paths]))

    def _team_excesses(self, paths_m: FloatArray) -> Iterator[tuple[str, float]]:
        """Only paths whose bounding boxes are near can break the separation."""
        columns_m = np.ascontiguousarray(paths_m.mT)
        gaps_m = np.maximum(columns_m.min(axis=2)[:, None] - columns_m.max(axis=2), 0.0)
        gaps = np.linalg.norm((gaps_m + gaps_m.swapaxes(0, 1)) / self._semi_axes_m, axis=2)
        for first, second in zip(*np.nonzero(~(gaps > 1.1 * self._least_separation)), strict=True):
            if first < second:
                yield "separation", self._separation(paths_m[first] - paths_m[second])
        if (range_m := self._scenario.spec.team.communication_range) is not None:
            for first_m, second_m in combinations(paths_m, 2):
                apart_m = np.linalg.norm(first_m - second_m, axis=1)
                yield "communication range", apart_m.max() - max(range_m, apart_m[0])

    def _heights_m(self, path_m: FloatArray) -> FloatArray:
        """Above the ground. Under a ceiling a path follows the ground, so no cell of it may be skipped."""
        follows_ground = self._scenario.obstacles.ceiling_m < math.inf
        if follows_ground and np.isfinite(length_m := distances_m(path_m)[-1]):
            path_m = points_along(path_m, max(self._surface.detail_m / 4, length_m / _MOST_HEIGHTS))
        return path_m[:, 2] - self._surface.height(path_m[:, 0], path_m[:, 1])

    def _separation(self, offsets_m: FloatArray) -> float:
        scaled = offsets_m / self._semi_axes_m
        apart = np.sqrt(np.square(scaled) @ _SUM_OF_THREE)
        return _shortfall(apart, scaled, _NO_BOWS, float(self._least_separation))


@short_kernel
def _shortfall(distances: FloatArray, path: FloatArray, bows: FloatArray, required: float) -> float:
    """Between the path's points too. `distances` has those from a set in its first column."""
    first = nearest = least = distances[0, 0]
    for i in range(1, len(path)):
        ends, squares = min(distances[i - 1, 0], distances[i, 0]), 0.0
        for axis in range(3):
            squares += (path[i, axis] - path[i - 1, axis]) ** 2
        bow = bows[i - 1] if len(bows) else 0.0
        nearest, least = min(nearest, ends), min(least, chord_distance_m(ends - bow, math.sqrt(squares)))
    return min(required, first) - nearest if 0.0 < first < 1.01 * required else required - least
