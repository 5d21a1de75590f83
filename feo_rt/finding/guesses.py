"""First guesses for the `find` goal. The solver only polishes, so these decide where it ends up."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from feo_rt.arrays import FloatArray
from feo_rt.finding.driver import distances_m, drive
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.rollout import Rollouts
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.planning.roadmap import Roadmap
from feo_rt.planning.seeds import Seeder

_WANDER = 0.5
_SMALL_SEARCH = 150.0  # radii of flight: up to here a tour of the map is a fair guess, and rollouts are cheap


class Guesses:
    """Each is controls for a double integrator, in the solver's rows, that keep the motion limits."""

    def __init__(self, grid: SearchGrid, envelope: Envelope, dt_s: float) -> None:
        scenario, self._grid, self._envelope, self._dt_s = grid.scenario, grid, envelope, dt_s
        self._roadmap = Roadmap(scenario, envelope, 0.6 * grid.radius_m)
        self._rollouts, self._seeder = Rollouts(grid, envelope, self._roadmap), Seeder(scenario, envelope)
        self._rounding_m = min(1.5 * grid.radius_m, 3.0 * self._roadmap.berth_m if scenario.zones else np.inf)

    def is_small(self, steps: int) -> bool:
        return self._length_m(steps) < _SMALL_SEARCH * self._grid.radius_m

    def rollout(
        self,
        unfound: FloatArray,
        starts: FloatArray,
        steps: int,
        rng: np.random.Generator,
        wander: float = 0.0,
    ) -> FloatArray:
        begun_m = [np.zeros((0, 3))] * len(starts)
        return self.driven(
            starts, self._rollouts.lines(unfound, starts, begun_m, self._length_m(steps), rng, wander), steps
        )

    def every_kind(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """Without end, and with the kinds in turn, so that a short race has some of each."""
        lanes = self._lanes(unfound, starts, steps, rng)
        for turn in itertools.count():
            yield self.rollout(unfound, starts, steps, rng, _WANDER * (turn > 0))
            if self.is_small(steps):
                yield self._tour(unfound, starts, steps, rng)
            yield from itertools.islice(lanes, 1 if self.is_small(steps) else 6)

    def shared(self, starts: FloatArray, line_m: FloatArray) -> list[FloatArray]:
        """For each vehicle an equal part of a line (n, 3), led round the zones, from the nearer end."""
        along_m = distances_m(line_m)
        cuts = np.searchsorted(along_m, along_m[-1] * np.arange(1, len(starts)) / len(starts))
        parts_m = [part_m if len(part_m) else line_m[-1:] for part_m in np.split(line_m, cuts)]
        ends_m = np.array([part_m[[0, -1 if len(starts) > 1 else 0]] for part_m in parts_m])
        apart_m = np.linalg.norm(starts[:, None, None, POSITION] - ends_m, axis=3)
        return [
            self._roadmap.detoured(starts[i, POSITION], parts_m[part][:: 1 - 2 * apart_m[i, part].argmin()])
            for i, part in zip(*linear_sum_assignment(apart_m.min(axis=2)), strict=True)
        ]

    def driven(self, starts: FloatArray, lines_m: list[FloatArray], steps: int) -> FloatArray:
        parts = [
            drive(self._envelope, self._dt_s, state, line_m, steps, self._rounding_m)
            for state, line_m in zip(starts, lines_m, strict=True)
        ]
        return np.stack(parts, axis=1).reshape(steps * len(starts), -1)

    def _length_m(self, steps: int) -> float:
        return steps * self._dt_s * self._envelope.speed_mps

    def _lanes(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """A rollout spends whatever time is left."""
        from feo_rt.finding.lane_patterns import LanePatterns  # slow to import, and no replan needs it

        length_m, first_m = self._length_m(steps), starts[0, POSITION]
        lanes = LanePatterns(self._grid, self._envelope, self._roadmap, unfound, length_m * len(starts))
        for pattern in lanes.patterns(first_m):
            begun_m = self.shared(starts, lanes.line(pattern, first_m))
            yield self.driven(starts, self._rollouts.lines(unfound, starts, begun_m, length_m, rng), steps)

    def _tour(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        """A lap of the map as the ergodic planner begins with, at full speed, and then a rollout."""
        wanted = self._grid.scenario.basis.grid_coefficients(unfound[:, : self._grid.shape[1]])
        lap = self._seeder.controls(wanted, starts, steps, self._dt_s, rng, roundabout=rng.random() < 0.5)
        begun_m = [
            Trajectory.integrate(state, lap[vehicle :: len(starts)], self._dt_s).states[:, POSITION]
            for vehicle, state in enumerate(starts)
        ]
        if rng.random() < 0.7 and not self._grid.scenario.zones:
            for line_m in begun_m:
                line_m[:, 2] = self._grid.raised(line_m[:, :2], self._grid.cruise_height_m)
        return self.driven(
            starts, self._rollouts.lines(unfound, starts, begun_m, self._length_m(steps), rng), steps
        )
