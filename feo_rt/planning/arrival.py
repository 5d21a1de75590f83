"""An open-loop plan's end: each vehicle that has one finishes there at rest.

First guesses are led there, a constraint holds them there, and the last steps take out what error is left.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.end_state import RestAtEnd
from feo_rt.geometry.columns import ACCELERATION, ANGLES, MOTION, POSITION, VELOCITY
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.governor import follow
from feo_rt.models.path_following import spline_stages
from feo_rt.models.terrain_following import draped, vertical_times_s

_SPARE_S, _LEAST_SPARE_STEPS = 0.3, 2  # the solver arrives this early, which leaves room to correct
_LIMIT_SHARE = 0.85  # of the limits, for a first guess
_ROUNDING = 1e-9


class Arrival(RestAtEnd):
    """For a double integrator. Controls are the whole team's. Steps past the scenario's end only rest."""

    def __init__(self, scenario: Scenario, starts: FloatArray, steps: int, dt_s: float) -> None:
        envelope, planner = scenario.envelope, scenario.spec.planner
        self._envelope, self._starts, self._dt_s = envelope, starts.copy(), dt_s
        self._ends_m, self._obstacles = scenario.ends_m, scenario.obstacles
        self._box_m = np.array([scenario.spec.limits.lower, scenario.spec.limits.upper])
        self._steps = min(steps, int((planner.steps * planner.dt - scenario.ground_time_s) / dt_s + 1e-6))
        self._early = max(self._steps - max(math.ceil(_SPARE_S / dt_s - 1e-6), _LEAST_SPARE_STEPS), 1)
        super().__init__(steps, len(starts), self._early, self._ends_m, envelope)
        self._push_mps2, self._speed_mps = (
            _LIMIT_SHARE * envelope.control[ACCELERATION].min(),
            _LIMIT_SHARE * envelope.speed_mps,
        )
        self._roadmap = None
        if scenario.zones:
            from feo_rt.initial_guess.roadmap import Roadmap  # scipy's graphs are slow to import

            self._roadmap = roadmap = Roadmap(scenario.obstacles, envelope)
            self._speed_mps = min(
                self._speed_mps, math.sqrt(4.0 * self._push_mps2 * roadmap.berth_m)
            )  # for corners

    def adapt_guess(self, controls: FloatArray) -> FloatArray:
        """A first guess in which each vehicle turns towards its end as late as it can."""
        return self._for_each(self._led, controls)

    def finish(self, controls: FloatArray) -> FloatArray:
        """With the fewest last steps replaced that arrive exactly within the motion limits, if any do."""
        return self._for_each(self._finished, controls)

    def _for_each(
        self, change: Callable[[FloatArray, FloatArray, FloatArray], None], controls: FloatArray
    ) -> FloatArray:
        """`change` takes a vehicle's states and its end, and changes its controls in place."""
        controls = controls.copy()
        for vehicle, end_m in enumerate(self._ends_m):
            own = controls[vehicle :: len(self._starts)]
            change(Trajectory.integrate(self._starts[vehicle], own, self._dt_s).states, end_m, own)
        return controls

    def _led(self, states: FloatArray, end_m: FloatArray, controls: FloatArray) -> None:
        if np.abs(states[self._steps :, MOTION] - [*end_m, 0.0, 0.0, 0.0]).max() < 1e-3:
            return
        cut, late = 0, self._early  # leaving later never gets it there sooner
        while late - cut > 1:
            middle = (cut + late) // 2
            is_in_time = middle + len(self._way(states[middle], end_m)) <= self._early
            cut, late = (middle, late) if is_in_time else (cut, middle)
        state = states[cut]
        count = len(controls) - cut + 1
        corners_m = np.vstack([self._way(state, end_m), np.tile(end_m, (count, 1))])[:count]
        stages = spline_stages(state, corners_m, self._dt_s)
        if self._envelope.gimbal:
            stages[:, ANGLES] = states[cut + 1 :, ANGLES]
        controls[cut:] = follow(self._envelope, self._dt_s, state, stages)

    def _finished(self, states: FloatArray, end_m: FloatArray, controls: FloatArray) -> None:
        for count in _lengthening(self._steps):
            if (pushes := self._gentlest(states[self._steps - count], end_m, count)) is not None:
                tail = controls[self._steps - count :, ACCELERATION]
                tail[:count], tail[count:] = pushes, 0.0
                return

    def _gentlest(self, state: FloatArray, end_m: FloatArray, count: int) -> FloatArray | None:
        """The least squared acceleration that arrives in so many steps; None if it breaks a limit."""
        dt_s, envelope, velocity_mps = self._dt_s, self._envelope, state[VELOCITY]
        effects = np.array([dt_s**2 * (count - 0.5 - np.arange(count)), np.full(count, dt_s)])
        wanted = np.array([end_m - state[POSITION] - count * dt_s * velocity_mps, -velocity_mps])
        pushes = effects.T @ np.linalg.solve(effects @ effects.T, wanted)
        states = Trajectory.integrate(state[MOTION], pushes, dt_s).states[1:]
        corners_m = states[:, POSITION] + dt_s / 2 * states[:, VELOCITY]  # see MotionLimits
        excess = max(
            (np.abs(pushes) - envelope.control[ACCELERATION]).max(),
            np.linalg.norm(states[:, VELOCITY], axis=1).max() - envelope.speed_mps,
            (np.outer(states[:, VELOCITY][:, 2], [1.0, -1.0]) - envelope.vertical_mps).max(),
            np.maximum(self._box_m[0] - corners_m, corners_m - self._box_m[1]).max(),
        )
        return pushes if excess <= _ROUNDING else None

    def _way(self, state: FloatArray, end_m: FloatArray) -> FloatArray:
        """One B-spline control point for each step: it stops, and then follows the shortest way."""
        dt_s, velocity_mps, here_m = (
            self._dt_s,
            state[VELOCITY],
            state[POSITION] + self._dt_s / 2 * state[VELOCITY],
        )
        width = max(math.ceil(self._speed_mps / (self._push_mps2 * dt_s)), 1)
        fading = np.linspace(1.0, 0.0, math.ceil(np.abs(velocity_mps).max() / (self._push_mps2 * dt_s)) + 1)[
            1:
        ]
        braking_m = here_m + dt_s * np.outer(np.cumsum([0.0, *fading]), velocity_mps)
        line_m = np.array([braking_m[-1], end_m])
        if self._roadmap is not None:
            line_m = np.vstack([line_m[0], self._roadmap.detoured(line_m[0], line_m[1:]), line_m[1]])
        line_m = np.vstack(
            [line_m[0], draped(GeometricPath(line_m), self._obstacles, self._envelope).points_m[1:-1], end_m]
        )
        # A steep stretch counts as longer, so that it is flown more slowly.
        steep_m = self._speed_mps / _LIMIT_SHARE * vertical_times_s(line_m, self._envelope)
        along_m = np.append(
            0.0, np.cumsum(np.maximum(np.linalg.norm(np.diff(line_m, axis=0), axis=1), steep_m))
        )
        width = min(width, math.ceil(math.sqrt(along_m[-1] / self._push_mps2) / dt_s) + 1)
        stride_m = min(self._speed_mps, self._push_mps2 * width * dt_s) * dt_s
        wanted_m = stride_m * np.arange(-width, math.ceil(along_m[-1] / stride_m) + width)
        totals_m = np.cumsum([np.interp(wanted_m, along_m, axis_m) for axis_m in line_m.T], axis=1).T
        return np.vstack([braking_m[:-1], (totals_m[width:] - totals_m[:-width]) / width])


def _lengthening(most: int) -> Iterator[int]:
    count = 2
    while count < most:
        yield count
        count += 1 + count // 4
    yield from [most] * (most >= 2)
