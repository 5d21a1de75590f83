"""A nonlinear model as the solver sees it."""

from functools import cached_property

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ANGLES, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.models.nonlinear.motion import Motion
from feo_rt.optimize.state_space import StateSpace


class ExtendedStateSpace(StateSpace):
    """The solver's state is position, mean velocity, any angles of the pose, then the model's `own` state.

    With those in front, every cost and obstacle constraint works on it unchanged. Controls run from -1 to 1.
    """

    is_linear = False

    def __init__(self, motion: Motion, dt_s: float, rows: int) -> None:
        lead, nu = motion.pose_size + 3, motion.control_size
        nx, columns = lead + motion.state_size, np.array([0, 1, 2, 6, 7][: motion.pose_size], dtype=np.intp)
        super().__init__(dt_s, np.zeros((rows, nx, nx)), np.zeros((rows, nx, nu)), columns, np.ones(nu))
        self.motion, self.own = motion, slice(lead, nx)
        self._steered: tuple[bytes, FloatArray] = b"", np.zeros(0)

    @cached_property
    def nonzero(self) -> tuple[int, ...]:
        return (2 ** (self.state_size + self.control_size) - 2**self.own.start,) * self.state_size

    def extended(self, states: FloatArray) -> FloatArray:
        starts = np.zeros((len(states), self.state_size))
        starts[:, self.own], starts[:, self.pose_columns] = states, self.motion.poses(states)
        return starts

    def drop(self, rows: int) -> None:
        self.transition, self.control_gain = self.transition[rows:], self.control_gain[rows:]

    def steer(
        self, starts: FloatArray, controls: FloatArray, gains: FloatArray, reference: FloatArray
    ) -> None:
        feedback = gains[:, :, self.own], states_before(self, starts, reference)
        states = self.motion.drive(starts[:, self.own], controls, self.dt_s, feedback)
        self._steered = starts.tobytes() + controls.tobytes(), states  # they are rolled out next

    def linearize(self, starts: FloatArray, stages: FloatArray) -> None:
        own, vehicles = self.own, len(starts)
        steps = self.motion.step_jacobians(
            states_before(self, starts, stages), stages[:, own.stop :], self.dt_s
        )
        pose_by_state = self.motion.pose_jacobians(stages[:, own])
        a, b = self.transition[:, :, own], self.control_gain
        for matrix, step in zip((a, b), steps, strict=True):
            pose = pose_by_state @ step
            matrix[:, own], matrix[:, POSITION] = step, pose[:, POSITION]
            matrix[:, VELOCITY] = pose[:, POSITION] / self.dt_s
            if self.motion.pose_size > 3:
                matrix[:, ANGLES] = pose[:, POSE_ANGLES]
        a[vehicles:, VELOCITY] -= pose_by_state[:-vehicles, POSITION] / self.dt_s

    def roll_out(
        self, starts: FloatArray, controls: FloatArray, stages: FloatArray, poses: FloatArray
    ) -> None:
        key, states = self._steered
        if key != starts.tobytes() + controls.tobytes():
            states = self.motion.drive(starts[:, self.own], controls, self.dt_s)
        stages[:, self.own], stages[:, self.own.stop :] = states, controls
        is_finite = np.isfinite(states.sum())
        stages[:, self.pose_columns] = poses[:] = self.motion.poses(states) if is_finite else np.nan
        earlier_m = np.vstack([starts[:, POSITION], poses[: -len(starts), POSITION]])
        stages[:, VELOCITY] = (poses[:, POSITION] - earlier_m) / self.dt_s


def states_before(space: StateSpace, starts: FloatArray, stages: FloatArray) -> FloatArray:
    """The model's own state at the beginning of each row."""
    return np.concatenate([starts[:, space.own], stages[: -len(starts), space.own]])
