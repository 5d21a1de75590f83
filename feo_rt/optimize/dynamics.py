"""Vehicle dynamics as the solver sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy import uintp as unsigned  # an unsigned index skips the test for wrapping around
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.lanes import has_bit


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = A x + B u.

    The solver keeps one row per step and vehicle, at index step * vehicles + vehicle. A row's stage is the
    state after that step followed by the control that led there.
    """

    dt_s: float
    transition: FloatArray  # A
    control_gain: FloatArray  # B
    pose_columns: NDArray[np.intp]  # the entries of the state that the footprint depends on

    @property
    def state_size(self) -> int:
        return self.control_gain.shape[-2]

    @property
    def control_size(self) -> int:
        return self.control_gain.shape[-1]

    @property
    def nonzero(self) -> tuple[int, ...]:
        """For each row of [A B], a bit for each entry that is not zero. Kernels leave the others out."""
        entries = np.hstack([self.transition, self.control_gain]) != 0.0
        return tuple((entries @ 2 ** np.arange(entries.shape[1])).tolist())

    def roller(self) -> Callable[[FloatArray, FloatArray, FloatArray, FloatArray], None]:
        """A function of starts and controls that fills stages and poses."""
        rollout = rollout_kernel(self.state_size, self.control_size, self.nonzero)
        return partial(rollout, self.transition, self.control_gain, self.pose_columns)

    def linearize(self, starts: FloatArray, stages: FloatArray) -> None:
        """Bring A and B up to date for these stages."""


class NonlinearDynamics(Dynamics):
    """A and B have a matrix for each row, which `linearize` fills from the first row on.

    A state begins with the position and the mean velocity over the step before. Controls run from -1 to 1.
    """

    def steer(
        self, starts: FloatArray, controls: FloatArray, gains: FloatArray, reference: FloatArray
    ) -> None:
        """In place: add to each control its gain times the state's departure from the `reference` stages."""
        raise NotImplementedError


def double_integrator(dt_s: float, gimbal: bool) -> Dynamics:
    """Acceleration drives position; with a gimbal, two rates drive tilt and yaw."""
    controls = 5 if gimbal else 3
    transition = np.eye(controls + 3)
    transition[:3, 3:6] = dt_s * np.eye(3)
    control_gain = np.vstack([0.5 * dt_s**2 * np.eye(3, controls), dt_s * np.eye(controls)])
    return Dynamics(dt_s, transition, control_gain, np.array([0, 1, 2, 6, 7][:controls], dtype=np.intp))


@cache
def rollout_kernel(nx: int, nu: int, nonzero: tuple[int, ...]) -> Callable[..., None]:
    """Sizes and zeros are baked in, so that the compiler unrolls the small loops and drops most terms."""

    @bare_kernel
    def rollout(
        a: FloatArray,
        b: FloatArray,
        pose_columns: NDArray[np.intp],
        starts: FloatArray,
        controls: FloatArray,
        stages: FloatArray,
        poses: FloatArray,
    ) -> None:
        vehicles = len(starts)
        for row in range(len(controls)):
            for i in range(nx):
                total = 0.0
                for j in range(nx):
                    if has_bit(nonzero, i, j):
                        total += a[i, j] * (
                            starts[row, j] if row < vehicles else stages[unsigned(row - vehicles), j]
                        )
                for j in range(nu):
                    if has_bit(nonzero, i, nx + j):
                        total += b[i, j] * controls[row, j]
                stages[row, i] = total
            for j in range(nu):
                stages[row, nx + j] = controls[row, j]
            for j in range(len(pose_columns)):
                poses[row, j] = stages[row, unsigned(pose_columns[j])]

    return rollout
