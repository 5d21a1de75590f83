"""`Unicycle` and `FixedWing` on compiled kernels. The heading is last, and a third control means wings."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined
from feo_rt.models.nonlinear.motion import Motion

_NO_FEEDBACK = np.zeros((0, 0, 0)), np.zeros((0, 0))


class ArcMotion(Motion):
    is_compiled = True

    def poses(self, states: FloatArray) -> FloatArray:
        poses = states[:, :3].copy()
        if self.state_size == 3:
            poses[:, 2] = np.asarray(self.model.pose(states[0]))[2]
        return poses

    def drive(
        self,
        starts: FloatArray,
        controls: FloatArray,
        dt_s: float,
        feedback: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        states = np.empty((len(starts) + len(controls), self.state_size))
        states[: len(starts)] = starts
        gains, meant = map(np.ascontiguousarray, feedback or _NO_FEEDBACK)
        applied = np.ascontiguousarray(controls)
        _drive(self.middle, self.reach, float(dt_s), gains, meant, applied, states)
        controls[:] = applied
        return states[len(starts) :]

    def step_jacobians(
        self, before: FloatArray, controls: FloatArray, dt_s: float
    ) -> tuple[FloatArray, FloatArray]:
        nx = self.state_size
        by_state, by_control = np.zeros((len(before), nx, nx)), np.zeros((len(before), nx, self.control_size))
        _jacobians(before[:, -1].copy(), self.unscaled(controls), float(dt_s), by_state, by_control)
        return by_state, by_control * self.reach

    def pose_jacobians(self, states: FloatArray) -> FloatArray:
        slopes = np.zeros((len(states), 3, self.state_size))
        slopes[:, :, :-1] = np.eye(3, self.state_size - 1)
        return slopes


@inlined
def _chord_share(half: float) -> tuple[float, float]:
    """An arc's chord over its length, from half its turn; and the derivative of that."""
    if abs(half) < 1e-4:
        return 1.0 - half * half / 6.0, -half / 3.0
    share = math.sin(half) / half
    return share, (math.cos(half) - share) / half


@inlined
def step_along_arc(
    before: FloatArray, speed: float, turn: float, climb: float, dt_s: float, after: FloatArray
) -> None:
    """`turn` is a unicycle's rate of turn, or a fixed wing's curvature."""
    last, length_m = len(before) - 1, dt_s * speed
    half = 0.5 * turn * (length_m if last == 3 else dt_s)
    chord_m, bearing = length_m * _chord_share(half)[0], before[last] + half
    after[0], after[1] = before[0] + chord_m * math.cos(bearing), before[1] + chord_m * math.sin(bearing)
    after[2] = before[2] + dt_s * climb
    after[last] = bearing + half


@bare_kernel
def _drive(
    middle: FloatArray,
    reach: FloatArray,
    dt_s: float,
    gains: FloatArray,
    meant: FloatArray,
    controls: FloatArray,
    states: FloatArray,
) -> None:
    vehicles, last = len(states) - len(controls), states.shape[1] - 1
    for row in range(len(controls)):
        for j in range(last + 1 if len(gains) else 0):
            apart = states[row, j] - meant[row, j]
            if j == last:
                apart -= math.tau * np.rint(apart / math.tau)
            for i in range(len(middle)):
                controls[row, i] += gains[row, i, j] * apart
        for i in range(len(middle)):
            if abs(controls[row, i]) > 1.0:
                controls[row, i] = math.copysign(1.0, controls[row, i])
        speed, turn = middle[0] + reach[0] * controls[row, 0], middle[1] + reach[1] * controls[row, 1]
        climb = middle[-1] + reach[-1] * controls[row, -1]  # of no effect without wings
        step_along_arc(states[row], speed, turn, climb, dt_s, states[row + vehicles])


@bare_kernel
def _jacobians(
    headings: FloatArray, applied: FloatArray, dt_s: float, by_state: FloatArray, by_control: FloatArray
) -> None:
    last, has_wings = by_state.shape[1] - 1, applied.shape[1] == 3
    for row in range(len(applied)):
        length_m = dt_s * applied[row, 0]
        half_by_turn = 0.5 * (length_m if has_wings else dt_s)
        half_by_speed = 0.5 * dt_s * applied[row, 1] if has_wings else 0.0
        half = half_by_turn * applied[row, 1]
        share, share_slope = _chord_share(half)
        east, north = math.cos(headings[row] + half), math.sin(headings[row] + half)
        for i in range(last + 1):
            by_state[row, i, i] = 1.0
        by_state[row, 0, last], by_state[row, 1, last] = -length_m * share * north, length_m * share * east
        for axis, along in enumerate((east, north)):
            by_half = length_m * share_slope * along + by_state[row, axis, last]
            by_control[row, axis, 0] = dt_s * share * along + by_half * half_by_speed
            by_control[row, axis, 1] = by_half * half_by_turn
        by_control[row, last, 0], by_control[row, last, 1] = 2.0 * half_by_speed, 2.0 * half_by_turn
        if has_wings:
            by_control[row, 2, 2] = dt_s
