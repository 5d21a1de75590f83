"""The Riccati recursion, as a Cholesky factor H = L L' of a trajectory's Hessian in its controls."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numba import uintp as unsigned  # an unsigned index skips the test for wrapping around
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.lanes import (
    WIDTH,
    clear,
    element,
    has_bit,
    lane_array,
    load,
    load_rows,
    load_run,
    set_element,
    spread,
    store,
)
from feo_rt.optimize.dynamics import Dynamics


class Riccati:
    """The recursion's kernels, bound to its arrays.

    - `factor(hessian, damping)` is the backward pass. `damping` is added to each stage's diagonal.
    - `whiten(gradient, out)` applies L⁻¹ to each stage's gradient, into `out` (rows, nu).
    - `whiten_jacobian(jacobian, direct, mode, counted, scale, out)` does so for the columns of an objective's
      curvature model, into a `lane_array` with a row for each control. The first `direct` columns are the
      Jacobian's own first; the others are looked up by their mode.
    - `descend(whitened, out)` is the forward pass: the change of controls, -L⁻ᵀ y.

    With Quu = l l', each row keeps `_root` = l⁻¹, `_feedback` = l⁻¹ Qux, and its transfer, which takes the
    costate after its step to its whitened control gradient (first nu rows) and the costate before.
    """

    def __init__(self, dynamics: Dynamics, rows: int, vehicles: int, columns: int = 0) -> None:
        nx, nu = dynamics.state_size, dynamics.control_size
        root, feedback = self._root, self._feedback = np.zeros((rows, nu, nu)), np.zeros((rows, nu, nx))
        transfer, scratch = np.zeros((rows, nu + nx, nx)), np.zeros((4, nx, nx))
        costates, shape = (
            lane_array(2 * nx, -(-columns // WIDTH)),
            (nx, nu, dynamics.nonzero, dynamics.transition.ndim == 3),
        )
        model = dynamics.transition.reshape(-1, nx, nx), dynamics.control_gain.reshape(-1, nx, nu), vehicles
        self.factor = partial(_factor_kernel(*shape), *model, scratch, root, feedback, transfer)
        self.whiten = partial(_whiten_kernel(nx, nu), vehicles, root, feedback, transfer, scratch[0])
        self.whiten_jacobian = partial(
            _whiten_jacobian_kernel(nx, nu), vehicles, transfer, dynamics.pose_columns, costates
        )
        self.descend = partial(_descend_kernel(*shape), *model, root, feedback, scratch[0])

    def policy(self, whitened: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`descend` as a rule: each control changes by an offset plus a gain times the state's change."""
        back = -self._root[: len(whitened)].transpose(0, 2, 1)
        return (back @ whitened[:, :, None])[:, :, 0], back @ self._feedback[: len(whitened)]


# Each kernel has its sizes baked in, and `Dynamics.nonzero`, so that the compiler unrolls the small loops.


@cache
def _factor_kernel(nx: int, nu: int, nonzero: tuple[int, ...], varying: bool) -> Callable[..., None]:
    @bare_kernel
    def factor(
        a: FloatArray,
        b: FloatArray,
        vehicles: int,
        scratch: FloatArray,
        root: FloatArray,
        feedback: FloatArray,
        transfer: FloatArray,
        hessian: FloatArray,
        damping: FloatArray,
    ) -> None:
        p, pa, pb, lower = scratch[0], scratch[1], scratch[2], scratch[3]
        for vehicle in range(vehicles):
            clear(p)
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
                            if has_bit(nonzero, k, j):
                                total += p[i, k] * a[at, k, j]
                        pa[i, j] = total
                    for j in range(nu):
                        total = 0.0
                        for k in range(nx):
                            if has_bit(nonzero, k, nx + j):
                                total += p[i, k] * b[at, k, j]
                        pb[i, j] = total
                for i in range(nu):  # Cholesky of Quu and its inverse, a row at a time
                    for j in range(i + 1):
                        total = hessian[row, nx + i, nx + j]
                        for k in range(nx):
                            if has_bit(nonzero, k, nx + i):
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
                            if has_bit(nonzero, j, nx + k):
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
    @bare_kernel
    def whiten(
        vehicles: int,
        root: FloatArray,
        feedback: FloatArray,
        transfer: FloatArray,
        scratch: FloatArray,
        gradient: FloatArray,
        out: FloatArray,
    ) -> None:
        before, after = scratch[0], scratch[1]
        for vehicle in range(vehicles):
            clear(before)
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
    @bare_kernel
    def whiten_jacobian(
        vehicles: int,
        transfer: FloatArray,
        pose_columns: NDArray[np.intp],
        costates: FloatArray,
        jacobian: FloatArray,
        direct: int,
        mode: NDArray[np.intp],
        counted: NDArray[np.intp],
        scale: FloatArray,
        out: FloatArray,
    ) -> None:
        rows, pose_size, modes = jacobian.shape
        for vehicle in range(vehicles):
            after, before = 0, nx  # the two halves of `costates` take turns
            clear(costates)
            for step in range(rows // vehicles):
                row = rows - 1 - vehicle - step * vehicles
                for j in range(pose_size):
                    entry, first = after + pose_columns[j], (row * pose_size + j) * modes
                    for block in range((direct + WIDTH - 1) // WIDTH):
                        k, count = WIDTH * block, direct - WIDTH * block
                        added = load_run(scale, k, count) * load_run(jacobian, first + k, count)
                        store(costates, entry, block, load(costates, entry, block) + added)
                    for c in range(direct, len(mode)):
                        if row < counted[c]:
                            at = entry * costates.shape[1] * WIDTH + c
                            set_element(
                                costates,
                                at,
                                element(costates, at) + scale[c] * element(jacobian, first + mode[c]),
                            )
                for block in range(costates.shape[1]):
                    costate = load_rows(costates, after, block, nx)
                    for i in range(nu + nx):
                        total = spread(0.0)
                        for j in range(nx):
                            total = total + transfer[row, i, j] * costate[j]
                        if i < nu:
                            store(out, row * nu + i, block, total)
                        else:
                            store(costates, before + i - nu, block, total)
                after, before = before, after

    return whiten_jacobian


@cache
def _descend_kernel(nx: int, nu: int, nonzero: tuple[int, ...], varying: bool) -> Callable[..., None]:
    @bare_kernel
    def descend(
        a: FloatArray,
        b: FloatArray,
        vehicles: int,
        root: FloatArray,
        feedback: FloatArray,
        scratch: FloatArray,
        whitened: FloatArray,
        out: FloatArray,
    ) -> None:
        state, moved, pull = scratch[0], scratch[1], scratch[2]
        for vehicle in range(vehicles):
            clear(state)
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
                        if has_bit(nonzero, i, j):
                            total += a[at, i, j] * state[j]
                    for j in range(nu):
                        if has_bit(nonzero, i, nx + j):
                            total += b[at, i, j] * out[row, j]
                    moved[i] = total
                for i in range(nx):
                    state[i] = moved[i]

    return descend
