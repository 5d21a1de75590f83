"""A trajectory of one vehicle: controls held for `dt_s` each and integrated exactly."""

import math
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLES,
    DRIVEN,
    POSITION,
    VELOCITY,
)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States are (steps + 1, 6) and controls (steps, 3); a gimbal adds two columns to each."""

    dt_s: float
    states: FloatArray
    controls: FloatArray
    start_time_s: float = 0.0

    @classmethod
    def integrate(
        cls, state: FloatArray, controls: FloatArray, dt_s: float, start_time_s: float = 0.0
    ) -> "Trajectory":
        states = np.empty((len(controls) + 1, len(state)))
        states[0] = state
        driven, position = states[:, DRIVEN], states[:, POSITION]
        driven[1:] = dt_s * controls
        np.add.accumulate(driven, out=driven)
        position[1:] = dt_s * states[:-1, VELOCITY] + 0.5 * dt_s**2 * controls[:, ACCELERATION]
        np.add.accumulate(position, out=position)
        return cls(dt_s, states, controls, start_time_s)

    @property
    def end_time_s(self) -> float:
        return self.start_time_s + self.dt_s * len(self.controls)

    @property
    def times_s(self) -> FloatArray:
        return self.start_time_s + self.dt_s * np.arange(len(self.states), dtype=float)

    @property
    def poses(self) -> FloatArray:
        """(steps + 1, 3) positions, followed by tilt and yaw with a gimbal."""
        return np.hstack([self.states[:, POSITION], self.states[:, ANGLES]])

    def locate(self, time_s: float) -> tuple[int, float]:
        """The step that a time falls in, and how far into it. A knot begins its step, despite rounding."""
        elapsed_s = time_s - self.start_time_s
        if not math.isfinite(elapsed_s):
            raise InputError(f"found {time_s}", "Give a finite time.", place="time_s")
        step = math.floor((elapsed_s + 4 * math.ulp(time_s)) / self.dt_s + 1e-9)
        return step, max(elapsed_s - step * self.dt_s, 0.0)

    def sample(self, time_s: float) -> tuple[FloatArray, FloatArray]:
        """State and control at a time. Outside its span: the nearer end's state, and no control."""
        step, held_s = self.locate(time_s)
        if not 0 <= step < len(self.controls):
            return self.states[0 if step < 0 else -1].copy(), np.zeros(self.controls.shape[1])
        state, control = self.states[step].copy(), self.controls[step].copy()
        state[POSITION] += held_s * state[VELOCITY] + 0.5 * held_s**2 * control[ACCELERATION]
        state[DRIVEN] += held_s * control
        return state, control

    def resampled(self, time_s: float, first: int, last: int) -> tuple[FloatArray, FloatArray]:
        """States from `first` to `last` steps after the knot at `time_s`, and the controls between them.

        Outside its span the trajectory stands at its nearer end.
        """
        begin = round((time_s - self.start_time_s) / self.dt_s) + first
        end = begin + last - first
        if 0 <= begin <= end <= len(self.controls):
            return self.states[begin : end + 1].copy(), self.controls[begin:end].copy()
        knots = np.arange(begin, end + 1)
        controls = self.controls.take(knots[:-1], axis=0, mode="clip")
        controls[: max(-begin, 0)] = controls[max(len(self.controls) - begin, 0) :] = 0.0
        return self.states.take(knots, axis=0, mode="clip"), controls
