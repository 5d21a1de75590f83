"""First guesses for the goal `find`: rollouts, lanes and tours, flown as fast as the limits allow."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.geometry.columns import ANGLES, POSITION
from feo_rt.geometry.polyline import GeometricPath, distances_m
from feo_rt.initial_guess.lane_patterns import LanePatterns, Pattern
from feo_rt.initial_guess.map_tours import MapTours
from feo_rt.initial_guess.roadmap import Roadmap
from feo_rt.initial_guess.rollouts import Rollouts
from feo_rt.models.base import Model

_WANDER = 0.5
_NOT_BEGUN = np.zeros((0, 3))
_TILTED_SHARE, _MOST_TILT_RAD, _YAW_RAD, _STAND_OFF = 0.85, 0.8, 1.3, 0.9  # of first guesses with a gimbal
_TOGETHER = 0.1  # of the workspace: starts that are spread no further than this count as one place
_FITTINGS = 3
_SMALL_SEARCH = 150.0  # radii of flight: up to here a tour of the map is a fair guess, and rollouts are cheap

Lines = Callable[[], list[FloatArray]]  # one for each vehicle


class SearchPaths:
    """Each guess is the team's controls for a model, from its states."""

    def __init__(
        self, grid: SearchGrid, model: Model, dt_s: float, ground_time_s: float | None = None
    ) -> None:
        """Given `ground_time_s`, every vehicle must be back at its start so long before the end."""
        self._returns, self._ground_steps = ground_time_s is not None, (ground_time_s or 0.0) / dt_s
        scene, envelope = grid.scene, model.envelope
        self._grid, self._model, self._envelope, self._dt_s = grid, model, envelope, dt_s
        self._roadmap = Roadmap(scene.obstacles, envelope, 0.6 * grid.radius_m)
        self._rollouts, self._tours = Rollouts(grid, envelope, self._roadmap), MapTours(scene, envelope)
        # Ways between walls are narrow. Those along a site's fence are few, and the solver mends them.
        self.has_walls = has_walls = bool(scene.obstacles.zones) and not len(scene.obstacles.zones.fence_m)
        self._rounding_m = min(1.5 * grid.radius_m, 3.0 * self._roadmap.berth_m if has_walls else np.inf)

    def is_small(self, steps: int) -> bool:
        return self._length_m(steps) < _SMALL_SEARCH * self._grid.radius_m

    def is_wide_team(self, starts: FloatArray, steps: int) -> bool:
        """Whether several vehicles set out from one place on a long search, which has more kinds of guess."""
        spread_m = np.ptp(self._model.poses(starts)[:, :2], axis=0).max()
        is_together = spread_m < _TOGETHER * self._grid.scene.basis.size_m.max()
        return bool(len(starts) > 1 and is_together and not self.is_small(steps))

    def rollout(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        states, length_m = self._model.kinematics(starts), self._length_m(steps)
        return self.driven(
            starts, self._rollouts.lines(unfound, states, [_NOT_BEGUN] * len(starts), length_m, rng), steps
        )

    def every_kind(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> Iterator[Callable[[], FloatArray]]:
        """Without end, and with the kinds in turn, so that a short multistart has some of each.

        Each is made when it is called, with random numbers of its own, so any thread may make it.
        """
        lanes, is_small = self._lanes(unfound, starts, steps), self.is_small(steps)
        lanes_per_rollout = 13 if self.is_wide_team(starts, steps) else 1 if is_small or self.has_walls else 6
        for turn in itertools.count():
            yield partial(
                self._finished,
                unfound,
                starts,
                [_NOT_BEGUN] * len(starts),
                steps,
                rng.spawn(1)[0],
                _WANDER * (turn > 0),
            )
            if is_small:
                yield partial(self._tour, unfound, starts, steps, rng.spawn(1)[0])
            for lines in itertools.islice(lanes, lanes_per_rollout):
                yield partial(self._along, lines, unfound, starts, steps, rng.spawn(1)[0])

    def shared(self, starts: FloatArray, line_m: FloatArray) -> list[FloatArray]:
        """For each vehicle an equal part of a line (n, 3), led round the zones, from the nearer end."""
        along_m, starts = distances_m(line_m), self._model.kinematics(starts)
        cuts = np.searchsorted(along_m, along_m[-1] * np.arange(1, len(starts)) / len(starts))
        parts_m = [part_m if len(part_m) else line_m[-1:] for part_m in np.split(line_m, cuts)]
        ends_m = np.array([part_m[[0, -1 if len(starts) > 1 else 0]] for part_m in parts_m])
        apart_m = np.linalg.norm(starts[:, None, None, POSITION] - ends_m, axis=3)
        return [
            self._roadmap.detoured(starts[i, POSITION], parts_m[part][:: 1 - 2 * apart_m[i, part].argmin()])
            for i, part in zip(*linear_sum_assignment(apart_m.min(axis=2)), strict=True)
        ]

    def driven(
        self, starts: FloatArray, lines_m: list[FloatArray], steps: int, rounding: float = 1.0
    ) -> FloatArray:
        """With less `rounding` it slows down more for corners, and cuts them less."""
        paths = [GeometricPath(line_m, rounding_m=rounding * self._rounding_m) for line_m in lines_m]
        return self._model.follow_all(starts, paths, steps, self._dt_s)

    def _finished(
        self,
        unfound: FloatArray,
        starts: FloatArray,
        begun_m: list[FloatArray],
        steps: int,
        rng: np.random.Generator,
        wander: float = 0.0,
    ) -> FloatArray:
        """A rollout spends whatever time is left after the lines that are begun."""
        states = self._model.kinematics(starts)
        lines_m = self._rollouts.lines(unfound, states, begun_m, self._length_m(steps), rng, wander)
        if not self._envelope.gimbal or self._grid.scene.obstacles.zones or rng.random() >= _TILTED_SHARE:
            return self.driven(starts, lines_m, steps)
        paths = [self._tilted(line_m, state, rng) for line_m, state in zip(lines_m, states, strict=True)]
        return self._model.follow_all(starts, paths, steps, self._dt_s)

    def _tilted(self, line_m: FloatArray, state: FloatArray, rng: np.random.Generator) -> GeometricPath:
        """A slanted look covers more ground, so the best plans stand off to one side and tilt far."""
        envelope, ground = self._envelope, self._grid.scene.camera.surface
        tilt_rad = rng.choice([-1.0, 1.0]) * min(envelope.tilt_rad, _MOST_TILT_RAD)
        yaw_rad = state[ANGLES][1] + rng.uniform(-_YAW_RAD, _YAW_RAD)
        turned_rad = distances_m(line_m) / envelope.speed_mps * envelope.control[-2]
        above_m = line_m[:, 2] - ground.height(line_m[:, 0], line_m[:, 1])
        aside_m = _STAND_OFF * above_m * np.tan(np.clip(tilt_rad, -turned_rad, turned_rad))
        line_m = line_m - np.outer(aside_m, [np.cos(yaw_rad), np.sin(yaw_rad), 0.0])
        return GeometricPath(line_m, rounding_m=self._rounding_m, angles_rad=(tilt_rad, yaw_rad))

    def _length_m(self, steps: int) -> float:
        return steps * self._dt_s * self._envelope.speed_mps

    def _along(
        self, lines: Lines, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        return self._finished(unfound, starts, lines(), steps, rng)

    def _lanes(self, unfound: FloatArray, starts: FloatArray, steps: int) -> Iterator[Lines]:
        length_m, starts_m = self._length_m(steps), self._model.poses(starts)[:, POSITION]
        lanes = LanePatterns(self._grid, self._envelope, self._roadmap, unfound, length_m * len(starts))

        def one_line(pattern: Pattern) -> list[FloatArray]:
            return self.shared(starts, lanes.line(pattern, starts_m[0]))

        is_wide_team = self.is_wide_team(starts, steps)
        is_alone_in_the_open = len(starts) == 1 and not self.has_walls
        if is_wide_team or ((is_alone_in_the_open or self._returns) and not self.is_small(steps)):
            yield partial(self._in_time, lanes.spiral_arms, starts, steps)
        for pattern in lanes.patterns(starts_m[0]):
            if is_wide_team or self._returns:
                for turn in (0.0, 0.5) if is_wide_team else (0.0,):
                    yield partial(self._in_time, partial(lanes.sectors, pattern, turn), starts, steps)
            else:
                yield partial(one_line, pattern)

    def _detoured(self, starts_m: FloatArray, lines_m: list[FloatArray]) -> list[FloatArray]:
        return [self._roadmap.detoured(*pair) for pair in zip(starts_m, lines_m, strict=True)]

    def _in_time(
        self, sectors: Callable[..., list[FloatArray]], starts: FloatArray, steps: int
    ) -> list[FloatArray]:
        """A line for each vehicle. Turns and slopes cost time, so lines that come home are laid out again."""
        starts_m, shares = self._model.poses(starts)[:, POSITION], np.ones(len(starts))
        for _ in range(_FITTINGS):
            lines_m = self._detoured(starts_m, sectors(starts_m, shares, self._returns))
            if not self._returns:
                break
            flights = self._model.trajectories(starts, self.driven(starts, lines_m, 2 * steps), self._dt_s)
            away = [
                np.linalg.norm(each.poses - each.poses[-1], axis=1) > self._roadmap.berth_m
                for each in flights
            ]
            needed = np.array([np.flatnonzero(each).max(initial=1) for each in away])
            if needed.max() <= (spare := steps - self._ground_steps):
                break
            shares *= np.where(needed > spare, 0.99 * spare / needed, 1.0)
        return lines_m

    def _tour(
        self, unfound: FloatArray, starts: FloatArray, steps: int, rng: np.random.Generator
    ) -> FloatArray:
        """A lap of the map as the ergodic planner begins with, at full speed, and then a rollout."""
        grid, model = self._grid, self._model
        wanted = grid.scene.basis.grid_coefficients(unfound[:, : grid.shape[1]])
        paths = self._tours.paths(
            wanted, model.kinematics(starts), steps * self._dt_s, rng, rng.random() < 0.5
        )
        laps = model.trajectories(starts, model.follow_all(starts, paths, steps, self._dt_s), self._dt_s)
        begun_m = [model.poses(lap.states)[:, POSITION] for lap in laps]
        if rng.random() < 0.7 and not grid.scene.obstacles.zones:
            for line_m in begun_m:
                line_m[:, 2] = grid.raised(line_m[:, :2], grid.cruise_height_m)
        return self._finished(unfound, starts, begun_m, steps, rng)
