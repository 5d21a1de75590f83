"""The Riccati recursion, as a Cholesky factor H = L L' of a trajectory's Hessian in its controls."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import uintp as unsigned  # an unsigned index skips the test for wrapping around
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import kernel
from feo_rt.lanes import WIDTH, lane_array, load, load_rows, load_run, spread, store, store_run
from feo_rt.optimize.dynamics import Dynamics
from feo_rt.optimize.objective import Objective


class Riccati:
    """`factor` is the backward pass, `whiten*` apply L⁻¹ to gradients, and `descend` gives -L⁻ᵀ y.

    With Quu = l l', each row keeps `_root` = l⁻¹, `_feedback` = l⁻¹ Qux, and `_transfer`, which takes the
    costate after its step to its whitened control gradient (first nu rows) and the costate before.
    """

    def __init__(self, dynamics: Dynamics, rows: int, vehicles: int, columns: int = 0) -> None:
        nx, nu = dynamics.state_size, dynamics.control_size
        self._dynamics, self._vehicles = dynamics, vehicles
        self._root = np.zeros((rows, nu, nu))
        self._feedback = np.zeros((rows, nu, nx))
        self._transfer = np.zeros((rows, nu + nx, nx))
        self._costates = lane_array(2 * nx, -(-columns // WIDTH))
        self._scratch = np.zeros((4, nx, nx))
        nonzero, varying = dynamics.nonzero, dynamics.transition.ndim == 3
        self._model = dynamics.transition.reshape(-1, nx, nx), dynamics.control_gain.reshape(-1, nx, nu)
        self._factor, self._whiten = _factor_kernel(nx, nu, nonzero, varying), _whiten_kernel(nx, nu)
        self._whiten_jacobian, self._descend = (
            _whiten_jacobian_kernel(nx, nu),
            _descend_kernel(nx, nu, nonzero, varying),
        )

    def factor(self, hessian: FloatArray, damping: FloatArray) -> None:
        """`damping` is added to the diagonal of every stage's Hessian."""
        a, b = self._model
        self._factor(
            a, b, self._vehicles, hessian, damping, self._scratch, self._root, self._feedback, self._transfer
        )

    def whiten(self, gradient: FloatArray, out: FloatArray) -> None:
        """From each stage's gradient to `out` (rows, nu)."""
        self._whiten(
            self._vehicles, self._root, self._feedback, self._transfer, gradient, self._scratch[0], out
        )

    def whiten_jacobian(self, jacobian: FloatArray, objective: Objective, out: FloatArray) -> None:
        """The curvature model's columns, to `out` (rows, nu, columns)."""
        columns, mode, counted = self._dynamics.pose_columns, objective.mode, objective.counted
        self._whiten_jacobian(
            self._vehicles,
            self._transfer,
            jacobian,
            columns,
            mode,
            counted,
            objective.scale,
            self._costates,
            out,
        )

    def descend(self, whitened: FloatArray, out: FloatArray) -> None:
        """The forward pass: fills `out` with the change of controls."""
        a, b = self._model
        self._descend(a, b, self._vehicles, self._root, self._feedback, whitened, self._scratch[0], out)

    def policy(self, whitened: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`descend` as a rule: each control changes by an offset plus a gain times the state's change."""
        back = -self._root[: len(whitened)].transpose(0, 2, 1)
        return (back @ whitened[:, :, None])[:, :, 0], back @ self._feedback[: len(whitened)]


# Each kernel has its sizes baked in, and `Dynamics.nonzero`, so that the compiler unrolls the small loops.


@cache
def _factor_kernel(nx: int, nu: int, nonzero: tuple[int, ...], varying: bool) -> Callable[..., None]:
    @kernel
    def factor(
        a: FloatArray,
        b: FloatArray,
        vehicles: int,
        hessian: FloatArray,
        damping: FloatArray,
        scratch: FloatArray,
        root: FloatArray,
        feedback: FloatArray,
        transfer: FloatArray,
    ) -> None:
        p, pa, pb, lower = scratch[0], scratch[1], scratch[2], scratch[3]
        for vehicle in range(vehicles):
            p[:] = 0.0
            for step in range(len(hessian) // vehicles):
                row = unsigned(len(hessian) - 1 - vehicle - step * vehicles)
                at = row if varying else unsigned(0)
                for i in range(nx):
                    for j in range(nx):
                        p[i, j] += hessian[row, i, j]
                    p[i, i] += damping[i]
                for i in range(nx):
                    for j in range(nx):
                        total = 0.0
                        for k in range(nx):
                            if nonzero[k] >> j & 1:
                                total += p[i, k] * a[at, k, j]
                        pa[i, j] = total
                    for j in range(nu):
                        total = 0.0
                        for k in range(nx):
                            if nonzero[k] >> (nx + j) & 1:
                                total += p[i, k] * b[at, k, j]
                        pb[i, j] = total
                for i in range(nu):  # Cholesky of Quu and its inverse, a row at a time
                    for j in range(i + 1):
                        total = hessian[row, nx + i, nx + j]
                        for k in range(nx):
                            if nonzero[k] >> (nx + i) & 1:
                                total += b[at, k, i] * pb[k, j]
                        for k in range(j):
                            total -= lower[i, k] * lower[j, k]
                        if j < i:
                            lower[i, j] = total * root[row, j, j]
                        else:
                            root[row, i, i] = 1.0 / math.sqrt(total + damping[nx + i])
                    for j in range(i):
                        total = 0.0
                        for k in range(i):
                            total -= lower[i, k] * root[row, k, j]
                        root[row, i, j] = total * root[row, i, i]
                for i in range(nu):
                    for j in range(nx):
                        total = 0.0
                        for k in range(nu):
                            if nonzero[j] >> (nx + k) & 1:
                                total += root[row, i, k] * b[at, j, k]
                        transfer[row, i, j] = total
                    for j in range(nx):
                        total = 0.0
                        for k in range(nx):
                            total += transfer[row, i, k] * pa[k, j]
                        feedback[row, i, j] = total
                for i in range(nx):
                    for j in range(nx):
                        total = a[at, j, i]
                        for k in range(nu):
                            total -= feedback[row, k, i] * transfer[row, k, j]
                        transfer[row, nu + i, j] = total
                    for j in range(
                        i + 1
                    ):  # one triangle, mirrored: rounding would make P drift from symmetric
                        total = 0.0
                        for k in range(nx):
                            total += transfer[row, nu + i, k] * pa[k, j]
                        p[i, j] = p[j, i] = total

    return factor


@cache
def _whiten_kernel(nx: int, nu: int) -> Callable[..., None]:
    @kernel
    def whiten(
        vehicles: int,
        root: FloatArray,
        feedback: FloatArray,
        transfer: FloatArray,
        gradient: FloatArray,
        scratch: FloatArray,
        out: FloatArray,
    ) -> None:
        before, after = scratch[0], scratch[1]
        for vehicle in range(vehicles):
            before[:] = 0.0
            for step in range(len(out) // vehicles):
                row = unsigned(len(out) - 1 - vehicle - step * vehicles)
                for i in range(nx):
                    after[i] = before[i] + gradient[row, i]
                for i in range(nx):
                    total = 0.0
                    for j in range(nx):
                        total += transfer[row, nu + i, j] * after[j]
                    before[i] = total
                for i in range(nu):
                    direct = 0.0
                    for j in range(nu):
                        direct += root[row, i, j] * gradient[row, nx + j]
                    total = direct
                    for j in range(nx):
                        total += transfer[row, i, j] * after[j]
                        before[j] -= feedback[row, i, j] * direct
                    out[row, i] = total

    return whiten


@cache
def _whiten_jacobian_kernel(nx: int, nu: int) -> Callable[..., None]:
    @kernel
    def whiten_jacobian(
        vehicles: int,
        transfer: FloatArray,
        jacobian: FloatArray,
        pose_columns: NDArray[np.intp],
        mode: NDArray[np.intp],
        counted: NDArray[np.intp],
        scale: FloatArray,
        costates: FloatArray,
        out: FloatArray,
    ) -> None:
        modes, columns, pose_size = jacobian.shape[2], len(mode), len(pose_columns)
        blocks, by_column = costates.shape[1], costates.reshape(len(costates), -1)
        for vehicle in range(vehicles):
            after, before = 0, nx  # the two halves of `costates` take turns
            by_column[:] = 0.0
            for step in range(len(out) // vehicles):
                row = len(out) - 1 - vehicle - step * vehicles
                for j in range(pose_size):
                    entry, first = after + pose_columns[j], (row * pose_size + j) * modes
                    for block in range((modes + WIDTH - 1) // WIDTH):
                        k, count = WIDTH * block, modes - WIDTH * block
                        added = load_run(scale, k, count) * load_run(jacobian, first + k, count)
                        store(costates, entry, block, load(costates, entry, block) + added)
                    for c in range(unsigned(modes), unsigned(columns)):
                        if row < counted[c]:
                            by_column[entry, c] += scale[c] * jacobian[row, j, unsigned(mode[c])]
                for block in range(blocks):
                    costate = load_rows(costates, after, block, nx)
                    for i in range(nu + nx):
                        total = spread(0.0)
                        for j in range(nx):
                            total = total + transfer[row, i, j] * costate[j]
                        if i < nu:
                            store_run(
                                out, (row * nu + i) * columns + WIDTH * block, columns - WIDTH * block, total
                            )
                        else:
                            store(costates, before + i - nu, block, total)
                after, before = before, after

    return whiten_jacobian


@cache
def _descend_kernel(nx: int, nu: int, nonzero: tuple[int, ...], varying: bool) -> Callable[..., None]:
    @kernel
    def descend(
        a: FloatArray,
        b: FloatArray,
        vehicles: int,
        root: FloatArray,
        feedback: FloatArray,
        whitened: FloatArray,
        scratch: FloatArray,
        out: FloatArray,
    ) -> None:
        state, moved, pull = scratch[0], scratch[1], scratch[2]
        for vehicle in range(vehicles):
            state[:] = 0.0
            for step in range(len(out) // vehicles):
                row = unsigned(vehicle + step * vehicles)
                at = row if varying else unsigned(0)
                for i in range(nu):
                    total = whitened[row, i]
                    for j in range(nx):
                        total += feedback[row, i, j] * state[j]
                    pull[i] = total
                for i in range(nu):
                    total = 0.0
                    for j in range(nu):
                        total -= root[row, j, i] * pull[j]
                    out[row, i] = total
                for i in range(nx):
                    total = 0.0
                    for j in range(nx):
                        if nonzero[i] >> j & 1:
                            total += a[at, i, j] * state[j]
                    for j in range(nu):
                        if nonzero[i] >> (nx + j) & 1:
                            total += b[at, i, j] * out[row, j]
                    moved[i] = total
                for i in range(nx):
                    state[i] = moved[i]

    return descend
