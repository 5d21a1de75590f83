"""Constraints on one vehicle's own motion."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.jit import short_kernel
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.state_space import StateSpace

_SLACK = 0.04  # without a governor, the solver aims this share of a scale inside each limit


class MotionLimits(Constraint):
    """A double integrator's position box, speed, controls and tilt.

    The path is a quadratic B-spline with control points p + v dt / 2. Boxing those keeps the whole curve in
    the box, between knots too.
    """

    def __init__(self, rows: int, model: StateSpace, envelope: Envelope) -> None:
        nx, nu = model.state_size, model.control_size
        tilt = [envelope.tilt_rad] if envelope.gimbal else []
        symmetric = np.array([envelope.speed_mps, *envelope.control, *tilt])
        super().__init__(
            rows,
            columns=range(nx + nu),
            lower=[*envelope.lower_m, *-symmetric],
            upper=[*envelope.upper_m, *symmetric],
            scale=[*[envelope.detail_m] * 3, 0.3 * envelope.speed_mps, *envelope.control, *[0.2] * len(tilt)],
        )
        self._half_step_s, self._state_size = model.dt_s / 2, nx
        self.jacobian[:, :3, :6] = np.hstack([np.eye(3), self._half_step_s * np.eye(3)])
        self.jacobian[:, 4 : 4 + nu, nx:] = np.eye(nu)
        self.jacobian[:, 4 + nu :, 6] = 1.0

    def evaluate(self, stages: FloatArray) -> None:
        _motion_values(stages, self._half_step_s, self._state_size, self.values, self.jacobian)


class StageBounds(Constraint):
    """On single entries of the stage. `table` has a row for each: its column, lower, upper and scale."""

    def __init__(self, rows: int, table: FloatArray) -> None:
        columns, lower, upper, scale = table.T
        inset = np.minimum(_SLACK * scale, (upper - lower) / 4)
        super().__init__(rows, columns, lower + inset, upper - inset, scale)
        self.jacobian[:] = np.eye(len(columns))

    def evaluate(self, stages: FloatArray) -> None:
        self.values[:] = stages[:, self.columns]


class VerticalSpeed(Constraint):
    """A double integrator's velocity is linear between knots, so the limits hold there too."""

    def __init__(self, rows: int, envelope: Envelope) -> None:
        climb_mps, descent_mps = envelope.vertical_mps
        super().__init__(rows, [VELOCITY.stop - 1], -descent_mps, [climb_mps], 0.3 * envelope.speed_mps)
        self.jacobian[:] = 1.0

    def evaluate(self, stages: FloatArray) -> None:
        self.values[:] = stages[:, self.columns]


class SpeedLimit(Constraint):
    def __init__(self, rows: int, speed_mps: float) -> None:
        super().__init__(rows, range(3, 6), -np.inf, [(1.0 - _SLACK) * speed_mps], 0.3 * speed_mps)

    def evaluate(self, stages: FloatArray) -> None:
        self.values[:, 0] = np.linalg.norm(stages[:, VELOCITY], axis=1)
        self.jacobian[:, 0] = stages[:, VELOCITY] / (self.values + 1e-12)


@short_kernel
def _motion_values(
    stages: FloatArray, half_step_s: float, nx: int, values: FloatArray, jacobian: FloatArray
) -> None:
    nu = stages.shape[1] - nx
    for row in range(len(stages)):
        speed_mps = math.sqrt(stages[row, 3] ** 2 + stages[row, 4] ** 2 + stages[row, 5] ** 2)
        values[row, 3] = speed_mps
        for axis in range(3):
            values[row, axis] = stages[row, axis] + half_step_s * stages[row, 3 + axis]
            jacobian[row, 3, 3 + axis] = stages[row, 3 + axis] / (speed_mps + 1e-12)
        for j in range(nu):
            values[row, 4 + j] = stages[row, nx + j]
        if values.shape[1] > 4 + nu:
            values[row, 4 + nu] = stages[row, 6]
