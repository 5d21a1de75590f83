"""Constraints on one vehicle's own motion, and on its footprint."""

import math
from functools import partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.geometry.envelope import Envelope
from feo_rt.optimize.constraint import CompiledConstraint
from feo_rt.optimize.dynamics import Dynamics
from feo_rt.routines import Routine

_OVERHANG_SLACK = 0.002  # of the workspace: what the multipliers have not yet removed stays inside


class MotionLimits(CompiledConstraint):
    """Position box, speed, controls and tilt.

    The path is a quadratic B-spline with control points p + v dt / 2. Boxing those keeps the whole curve in
    the box, between knots too.
    """

    def __init__(self, rows: int, dynamics: Dynamics, envelope: Envelope) -> None:
        nx, nu = dynamics.state_size, dynamics.control_size
        tilt = [envelope.tilt_rad] if envelope.gimbal else []
        symmetric = np.array([envelope.speed_mps, *envelope.control, *tilt])
        super().__init__(
            rows,
            columns=range(nx + nu),
            lower=[*envelope.lower_m, *-symmetric],
            upper=[*envelope.upper_m, *symmetric],
            scale=[*[envelope.detail_m] * 3, 0.3 * envelope.speed_mps, *envelope.control, *[0.2] * len(tilt)],
        )
        self._half_step_s, self._state_size = dynamics.dt_s / 2, nx
        self.jacobian[:, :3, :6] = np.hstack([np.eye(3), self._half_step_s * np.eye(3)])
        self.jacobian[:, 4 : 4 + nu, nx:] = np.eye(nu)
        self.jacobian[:, 4 + nu :, 6] = 1.0

    def evaluation(self, stages: FloatArray) -> Routine:
        return [
            partial(_motion_values, stages, self._half_step_s, self._state_size, self.values, self.jacobian)
        ]


class Overhang(CompiledConstraint):
    """Cosines mirror, so a footprint past the edge would earn credit inside. The footprint fills this in."""

    def __init__(self, rows: int, dynamics: Dynamics) -> None:
        super().__init__(rows, dynamics.pose_columns, -np.inf, np.full(4, -_OVERHANG_SLACK), 0.06)


@bare_kernel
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
