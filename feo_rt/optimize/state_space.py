"""A model of motion as the solver sees it."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy import uintp as unsigned  # an unsigned index skips the test for wrapping around
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.jit.lanes import has_bit


class StateSpace:
    """x' = A x + B u. A nonlinear subclass has a matrix for each row, which `linearize` fills.

    The solver keeps one row per step and vehicle, at index step * vehicles + vehicle. A row's stage is the
    state after that step followed by the control that led there.
    """

    is_linear = True

    def __init__(
        self,
        dt_s: float,
        transition: FloatArray,
        control_gain: FloatArray,
        pose_columns: NDArray[np.intp],
        control_limits: FloatArray,
    ) -> None:
        """`pose_columns` are the entries of the state that a cost depends on. Limits hold either way."""
        self.dt_s, self.transition, self.control_gain = dt_s, transition, control_gain
        self.pose_columns, self.control_limits = pose_columns, control_limits
        self.state_size, self.control_size = control_gain.shape[-2:]
        self.own = slice(0, self.state_size)  # the entries of the state that are the model's own

    @cached_property
    def nonzero(self) -> tuple[int, ...]:
        """For each row of [A B], a bit for each entry that is not zero. Kernels leave the others out."""
        entries = np.hstack([self.transition, self.control_gain]) != 0.0
        return tuple((entries @ 2 ** np.arange(entries.shape[1])).tolist())

    def extended(self, states: FloatArray) -> FloatArray:
        """The solver's states, from the model's own."""
        return np.array(states, dtype=float)

    def roll_out(
        self, starts: FloatArray, controls: FloatArray, stages: FloatArray, poses: FloatArray
    ) -> None:
        """Fill `stages` and `poses`."""
        self._rollout(self.transition, self.control_gain, self.pose_columns, starts, controls, stages, poses)

    def linearize(self, starts: FloatArray, stages: FloatArray) -> None:
        """Bring A and B up to date for these stages."""

    def steer(
        self, starts: FloatArray, controls: FloatArray, gains: FloatArray, reference: FloatArray
    ) -> None:
        """In place: add to each control its gain times the state's departure from the `reference` stages."""
        raise NotImplementedError

    def drop(self, rows: int) -> None:
        """The problem has left out its first rows."""

    @cached_property
    def _rollout(self) -> Callable[..., None]:
        return rollout_kernel(self.state_size, self.control_size, self.nonzero)


@cache
def rollout_kernel(nx: int, nu: int, nonzero: tuple[int, ...]) -> Callable[..., None]:
    """Sizes and zeros are baked in, so that the compiler unrolls the small loops and drops most terms."""

    @short_kernel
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
