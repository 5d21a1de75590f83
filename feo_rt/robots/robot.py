"""A checked model in a scenario, with what trying its controls showed of it."""

import itertools
import math
from dataclasses import replace

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.model.limits import envelope_of
from feo_rt.model.scenario import Scenario
from feo_rt.robots.checks import checked_motion
from feo_rt.robots.protocol import Dynamics, RobotTrajectory

_MOST_MOVES = 45
_TRIAL_STEPS = 40


class Robot:
    """`moves` are scaled controls that span what it can do, and `ahead` is the one that gets furthest.

    `envelope` is that of a double integrator about as quick, which first guesses and berths are made for.
    """

    def __init__(self, scenario: Scenario, model: Dynamics, margin_m: float = 0.0) -> None:
        self.scenario, self.dt_s = scenario, scenario.spec.planner.dt
        self.motion, self.starts = checked_motion(model, scenario)
        self.moves = _moves(self.motion.reach > 0)
        paths_m = self._trial_paths_m()
        self.ahead = self.moves[np.nanmax(np.linalg.norm(paths_m - paths_m[0], axis=2), axis=0).argmax()]
        speeds_mps = (
            np.nan_to_num(np.linalg.norm(np.diff(paths_m, axis=0), axis=2)).max(axis=1) * 2 / self.dt_s
        )
        self.top_speed_mps = float(speeds_mps.max())
        run_up_s = self.dt_s * max(np.argmax(speeds_mps >= 0.9 * self.top_speed_mps) / 2, 1.0)
        self.climbs = bool(np.nanmax(np.abs(paths_m - paths_m[0])[..., 2]) > 1e-9)
        bow_m = float(
            np.nan_to_num(np.linalg.norm(np.diff(paths_m, 2, axis=0), axis=2)).max() / 2
        )  # of a step
        envelope = envelope_of(scenario.spec, margin_m + min(bow_m, scenario.envelope.detail_m / 4))
        lower_m, upper_m = envelope.lower_m.copy(), envelope.upper_m.copy()
        if not self.climbs:
            lower_m[2] = upper_m[2] = paths_m[0, 0, 2]
        speed_mps = max(min(self.top_speed_mps, scenario.spec.limits.speed or math.inf), 1e-6)
        control = envelope.control.copy()
        control[:3] = min(2.0 * speed_mps**2 / envelope.detail_m, speed_mps / run_up_s)
        self.envelope = replace(
            envelope, lower_m=lower_m, upper_m=upper_m, speed_mps=speed_mps, control=control
        )

    def trajectories(
        self, starts: FloatArray, controls: FloatArray, states: FloatArray, time_s: float = 0.0
    ) -> list[RobotTrajectory]:
        """From the rows that `Motion.drive` took and gave."""
        applied, count = self.motion.unscaled(controls), len(starts)
        return [
            RobotTrajectory(
                self.dt_s,
                np.vstack([start, states[vehicle::count]]),
                applied[vehicle::count].copy(),
                time_s,
                dynamics=self.motion.model,
            )
            for vehicle, start in enumerate(starts)
        ]

    def _trial_paths_m(self) -> FloatArray:
        """(half steps, moves, 3): each move held from the start, with NaN once it has gone too far."""
        motion, count = self.motion, len(self.moves)
        starts = np.tile(self.starts[0], (count, 1))
        driven = motion.drive(starts, np.tile(self.moves, (2 * _TRIAL_STEPS, 1)), self.dt_s / 2)
        states = np.vstack([starts, driven])
        is_allowed = motion.overstep(states) == 0.0
        paths_m = motion.poses(np.where(is_allowed[:, None], states, starts[0]))[:, POSITION].reshape(
            -1, count, 3
        )
        is_near = np.linalg.norm(paths_m - paths_m[0], axis=2) <= self.scenario.basis.size_m.max() / 4
        is_near[:3] = True
        paths_m[~np.logical_and.accumulate(is_allowed.reshape(-1, count) & is_near)] = np.nan
        return paths_m


def _moves(is_free: np.ndarray) -> FloatArray:
    """A grid over the controls, or an even scatter where a grid would be too large."""
    if 3 ** is_free.sum() > _MOST_MOVES:
        scatter = np.random.default_rng(0).integers(-1, 2, (_MOST_MOVES - 1, len(is_free)))
        return np.vstack([np.zeros(len(is_free)), scatter * is_free])
    levels = np.linspace(-1.0, 1.0, 5 if 5 ** is_free.sum() <= _MOST_MOVES else 3)
    return np.array(list(itertools.product(*(levels if free else [0.0] for free in is_free))))
