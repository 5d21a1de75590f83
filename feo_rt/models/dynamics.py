"""What a caller's own model must offer, and the trajectory of one."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.geometry.trajectory import Trajectory


class Dynamics(Protocol):
    """A robot's model. Any object with these members is one. States and controls are 1-D float arrays.

    Two more members are optional. `state_bounds` is like `control_bounds`, with infinities for free entries.
    `jacobians(state, control, dt_s)` returns the derivatives of `step` by the state and by the control;
    without it, they are taken by finite differences.
    """

    @property
    def control_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        """The least and the greatest value of each control. All are finite."""

    def initial_state(self, position_m: FloatArray) -> ArrayLike:
        """The state at a scenario's start, which is x, y, z."""

    def step(self, state: FloatArray, control: FloatArray, dt_s: float) -> ArrayLike:
        """The state after `control` is held for `dt_s`, which may be a part of a planner step, or two."""

    def pose(self, state: FloatArray) -> ArrayLike:
        """The sensor's x, y, z in metres, then its tilt and yaw in radians if it turns."""


@dataclass(frozen=True, eq=False)
class RobotTrajectory(Trajectory):
    """Its states and controls have the columns that `dynamics` gives them."""

    dynamics: Dynamics = field(kw_only=True)
    held_control: FloatArray | None = field(default=None, kw_only=True)  # None: the one nearest zero

    @property
    def poses(self) -> FloatArray:
        return np.array([self.dynamics.pose(state) for state in self.states.copy()], dtype=float)

    def sample(self, time_s: float) -> tuple[FloatArray, FloatArray]:
        """State and control at a time. Outside its span: the nearer end's state, and `held_control`."""
        step, held_s = self.locate(time_s)
        if not 0 <= step < len(self.controls):
            idle = np.clip(np.zeros(self.controls.shape[1]), *self.dynamics.control_bounds)
            held = idle if self.held_control is None else self.held_control.copy()
            return self.states[0 if step < 0 else -1].copy(), held
        state, control = self.states[step].copy(), self.controls[step].copy()
        if held_s > 0.0:
            state = np.array(self.dynamics.step(state, control.copy(), held_s), dtype=float)
        return state, control
