"""The Riccati recursion, as a factor H = L L' of a trajectory's Hessian in its controls."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, short_kernel
from feo_rt.jit.lanes import (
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
from feo_rt.optimize.cost import LowRank
from feo_rt.optimize.state_space import StateSpace


class Riccati:
    """All that a row keeps is its transfer, a square matrix.

    It takes the gradient by the row's stage, with the costate added, to the costate before the step and the
    whitened gradient. Its transpose takes the change of the state before the step, and -y, to the change of
    the stage.
    """

    def __init__(self, model: StateSpace, rows: int, vehicles: int, columns: int = 0) -> None:
        """`columns` are those of a cost's low-rank curvature."""
        self._model, self._vehicles, nx, nu = model, vehicles, model.state_size, model.control_size
        blocks = -(-(nx + nu) // WIDTH)
        self._transfer, self._work = lane_array(rows * (nx + nu), blocks), lane_array(5 * (nx + nu), blocks)
        self._costates = lane_array(2 * nx, -(-columns // WIDTH))
        self._factor, self._whiten = _factor_kernel(nx, nu, model.nonzero), _whiten_kernel(nx, nu)
        self._whiten_jacobian, self._descend = _whiten_jacobian_kernel(nx, nu), _descend_kernel(nx, nu)

    def factor(self, hessian: FloatArray, damping: FloatArray) -> None:
        """The backward pass. `damping` is added to each stage's diagonal."""
        a, b = self._model.transition, self._model.control_gain
        if a.ndim == 2:
            a, b = a[None], b[None]
        self._factor(a, b, self._vehicles, self._work, self._transfer, hessian, damping)

    def whiten(self, gradient: FloatArray, out: FloatArray) -> None:
        """Apply L⁻¹ to each stage's gradient, into `out` (rows, nu)."""
        self._whiten(self._vehicles, self._transfer, self._work, gradient, out)

    def whiten_curvature(self, curvature: LowRank, out: FloatArray) -> None:
        """The same for each of its columns, into a `lane_array` with a row for each control."""
        columns = self._model.pose_columns
        self._whiten_jacobian(self._vehicles, self._transfer, columns, self._costates, *curvature, out)

    def descend(self, whitened: FloatArray, out: FloatArray) -> None:
        """The forward pass: the change of controls, -L⁻ᵀ y."""
        self._descend(self._vehicles, self._transfer, self._work, whitened, out)

    def policy(self, whitened: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`descend` as a rule: each control changes by an offset plus a gain times the state's change."""
        (rows, nu), nx = whitened.shape, self._model.state_size
        transfers = self._transfer[: rows * (nx + nu)].reshape(rows, nx + nu, -1)
        transposed = transfers[:, :, nx : nx + nu].transpose(0, 2, 1)
        return -(transposed[:, :, -nu:] @ whitened[:, :, None])[:, :, 0], transposed[:, :, :-nu].copy()


# Each kernel has its sizes baked in, so that the compiler unrolls the small loops. For the same reason they
# index lane arrays as if these had one row. A matrix's row takes as many blocks of lanes as a stage does.


@cache
def _factor_kernel(nx: int, nu: int, nonzero: tuple[int, ...]) -> Callable[..., None]:
    @bare_kernel
    def factor(
        a: FloatArray,
        b: FloatArray,
        vehicles: int,
        work: FloatArray,
        transfer: FloatArray,
        hessian: FloatArray,
        damping: FloatArray,
    ) -> None:
        """With M = [A B], eliminating the controls from Q = M'PM + R leaves the P of the step before.

        The same row operations turn [M' | 0; I] into the transfer. Only Q's lower triangle is read, or
        rounding would make it drift from symmetric.
        """
        size, blocks = nx + nu, (nx + nu + WIDTH - 1) // WIDTH
        width, square = blocks * WIDTH, size * blocks
        pm, model, fresh, springs = square, 2 * square, 3 * square, 4 * square  # in `work`, after Q
        for vehicle in range(vehicles):
            clear(work)
            for i in range(size):
                set_element(work, springs * WIDTH + i * width + i, damping[i])
                set_element(work, fresh * WIDTH + i * width + i, 1.0)
            for step in range(len(hessian) // vehicles):
                row = len(hessian) - 1 - vehicle - step * vehicles
                stage, out, at = row * size * size, row * square, min(row, len(a) - 1)
                for k in range(nx if step == 0 or len(a) > 1 else 0):
                    for j in range(size):
                        entry = a[at, k, j] if j < nx else b[at, k, j - nx]
                        set_element(work, model * WIDTH + k * width + j, entry)
                        set_element(work, fresh * WIDTH + j * width + k, entry)
                for i in range(nx):
                    for block in range((nx + WIDTH - 1) // WIDTH):
                        n, column = i * blocks + block, block * WIDTH
                        added = load_run(hessian, stage + i * size + column, nx - column)
                        store(work, 0, n, load(work, 0, n) + (added + load(work, 0, springs + n)))
                for i in range(nx):
                    for block in range(blocks):
                        total = spread(0.0)
                        for k in range(nx):
                            entry = element(work, max(i, k) * width + min(i, k))
                            total = total + entry * load(work, 0, model + k * blocks + block)
                        store(work, 0, pm + i * blocks + block, total)
                for i in range(size):
                    for block in range(blocks):
                        n, column, total = i * blocks + block, block * WIDTH, spread(0.0)
                        if i >= nx:  # R, without the terms between state and control
                            first = stage + i * size + column
                            total = load_run(hessian, first, size - column) + load(work, 0, springs + n)
                            total = total - load_run(hessian, first, nx - column)
                        for k in range(nx):
                            if has_bit(nonzero, k, i):
                                entry = element(work, model * WIDTH + k * width + i)
                                total = total + entry * load(work, 0, pm + k * blocks + block)
                        store(work, 0, n, total)
                        store(transfer, 0, out + n, load(work, 0, fresh + n))
                for done in range(nu):
                    j = size - 1 - done
                    per_pivot = 1.0 / element(work, j * width + j)
                    for block in range(blocks):
                        pivots, moved = (
                            load(work, 0, j * blocks + block),
                            load(transfer, 0, out + j * blocks + block),
                        )
                        store(transfer, 0, out + j * blocks + block, math.sqrt(per_pivot) * moved)
                        for i in range(j):
                            n, times = i * blocks + block, element(work, j * width + i) * per_pivot
                            store(work, 0, n, load(work, 0, n) - times * pivots)
                            store(transfer, 0, out + n, load(transfer, 0, out + n) - times * moved)

    return factor


@cache
def _whiten_kernel(nx: int, nu: int) -> Callable[..., None]:
    @short_kernel
    def whiten(
        vehicles: int, transfer: FloatArray, work: FloatArray, gradient: FloatArray, out: FloatArray
    ) -> None:
        size, width = nx + nu, (nx + nu + WIDTH - 1) // WIDTH * WIDTH
        for vehicle in range(vehicles):
            for i in range(size):  # the costate, then zeros
                set_element(work, i, 0.0)
            for step in range(len(out) // vehicles):
                row = len(out) - 1 - vehicle - step * vehicles
                for i in range(size):
                    set_element(work, width + i, element(work, i) + element(gradient, row * size + i))
                for i in range(size):
                    total = 0.0
                    for j in range(size):
                        total += element(transfer, (row * size + i) * width + j) * element(work, width + j)
                    if i < nx:
                        set_element(work, i, total)
                    else:
                        set_element(out, row * nu + i - nx, total)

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
        (rows, pose_size, modes), width = jacobian.shape, (nx + nu + WIDTH - 1) // WIDTH * WIDTH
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
                first = row * (nx + nu) * width
                for block in range(costates.shape[1]):
                    costate = load_rows(costates, after, block, nx)
                    for i in range(nx + nu):
                        total = spread(0.0)
                        for j in range(nx):
                            total = total + element(transfer, first + i * width + j) * costate[j]
                        if i < nx:
                            store(costates, before + i, block, total)
                        else:
                            store(out, row * nu + i - nx, block, total)
                after, before = before, after

    return whiten_jacobian


@cache
def _descend_kernel(nx: int, nu: int) -> Callable[..., None]:
    @short_kernel
    def descend(
        vehicles: int, transfer: FloatArray, work: FloatArray, whitened: FloatArray, out: FloatArray
    ) -> None:
        size, blocks = nx + nu, (nx + nu + WIDTH - 1) // WIDTH
        for vehicle in range(vehicles):
            for block in range(blocks):
                store(work, 0, block, 0.0)
            for step in range(len(out) // vehicles):
                row = vehicle + step * vehicles
                for block in range(blocks):
                    total = spread(0.0)
                    for i in range(size):
                        given = element(work, i) if i < nx else -element(whitened, row * nu + i - nx)
                        total = total + given * load(transfer, 0, (row * size + i) * blocks + block)
                    store(work, 0, blocks + block, total)
                for block in range(blocks):
                    store(work, 0, block, load(work, 0, blocks + block))
                for i in range(nu):
                    set_element(out, row * nu + i, element(work, nx + i))

    return descend
