"""Compiled loops for the disk footprint. `frame` is the workspace: lower x, lower y, 1 / width, 1 / depth."""

import math
from collections.abc import Callable
from functools import cache

from numba import uintp as unsigned  # an unsigned index skips the test for wrapping around

from feo_rt.arrays import FloatArray
from feo_rt.compiled import inlined, kernel


@inlined
def _waves(x_m: float, y_m: float, frame: FloatArray, modes: int, out: FloatArray) -> None:
    """Rows of `out`: cos(pi k u), its derivative by x, then the same along y. Each order turns the last."""
    rate_x, rate_y = math.pi * frame[2], math.pi * frame[3]
    angle_x, angle_y = rate_x * (x_m - frame[0]), rate_y * (y_m - frame[1])
    turn_x, turn_y = (
        complex(math.cos(angle_x), math.sin(angle_x)),
        complex(math.cos(angle_y), math.sin(angle_y)),
    )
    wave_x = wave_y = complex(1.0, 0.0)
    for order in range(modes):
        out[0, order], out[1, order] = wave_x.real, -rate_x * order * wave_x.imag
        out[2, order], out[3, order] = wave_y.real, -rate_y * order * wave_y.imag
        wave_x, wave_y = wave_x * turn_x, wave_y * turn_y


@inlined
def _cosines(x_m: float, y_m: float, frame: FloatArray, modes: int, out: FloatArray) -> None:
    """Rows 0 and 2 of `_waves` alone, by Chebyshev's recurrence, which needs no sine."""
    first_x = math.cos(math.pi * frame[2] * (x_m - frame[0]))
    first_y = math.cos(math.pi * frame[3] * (y_m - frame[1]))
    now_x, now_y, before_x, before_y = 1.0, 1.0, first_x, first_y
    for order in range(modes):
        out[0, order], out[2, order] = now_x, now_y
        now_x, before_x = 2.0 * first_x * now_x - before_x, now_x
        now_y, before_y = 2.0 * first_y * now_y - before_y, now_y


@inlined
def _table_cell(height_m: float, span: FloatArray, cells: int) -> tuple[int, float, float]:
    """Cell, place within it, and cells per metre: zero off the table, where the footprint stops changing."""
    place = (height_m - span[0]) * span[1]
    if not place > 0.0:  # also NaN, which must not become an index
        return 0, 0.0, 0.0
    if place >= cells:
        return cells - 1, 1.0, 0.0
    return int(place), place - int(place), span[1]


@cache
def factored_kernels(modes: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """cos(kx x) cos(ky y) G_k(z), and its Jacobian. `table` (cells, 4 modes²) holds G's cubic in each cell.

    The number of modes is baked in: loops this short take a third less time unrolled.
    """
    size = modes * modes

    @kernel
    def coefficients(
        poses: FloatArray,
        frame: FloatArray,
        span: FloatArray,
        table: FloatArray,
        waves: FloatArray,
        out: FloatArray,
    ) -> None:
        for row in range(len(poses)):
            _cosines(poses[row, 0], poses[row, 1], frame, modes, waves)
            cell, s, _ = _table_cell(poses[row, 2], span, len(table))
            cubic, result = table[cell], out[row]
            for kx in range(modes):
                along_x = waves[0, kx]
                for ky in range(modes):
                    result[kx * modes + ky] = along_x * waves[2, ky]
            for k in range(size):
                result[k] *= cubic[k] + s * (
                    cubic[size + k] + s * (cubic[2 * size + k] + s * cubic[3 * size + k])
                )

    @kernel
    def jacobian(
        poses: FloatArray,
        frame: FloatArray,
        span: FloatArray,
        table: FloatArray,
        waves: FloatArray,
        out: FloatArray,
    ) -> None:
        by_row = out.reshape(len(poses), -1)
        for row in range(len(poses)):
            _waves(poses[row, 0], poses[row, 1], frame, modes, waves)
            cell, s, cells_per_m = _table_cell(poses[row, 2], span, len(table))
            cubic, result = table[cell], by_row[row]
            for kx in range(modes):
                along_x, by_x = waves[0, kx], waves[1, kx]
                for ky in range(modes):
                    k, along_y, by_y = kx * modes + ky, waves[2, ky], waves[3, ky]
                    result[k], result[size + k], result[2 * size + k] = (
                        by_x * along_y,
                        along_x * by_y,
                        along_x * along_y,
                    )
            for k in range(size):
                linear, square, cube = cubic[size + k], cubic[2 * size + k], cubic[3 * size + k]
                spectrum = cubic[k] + s * (linear + s * (square + s * cube))
                result[k] *= spectrum
                result[size + k] *= spectrum
                result[2 * size + k] *= cells_per_m * (linear + s * (2.0 * square + 3.0 * s * cube))

    return coefficients, jacobian


@kernel
def sampled_coefficients(
    poses: FloatArray,
    frame: FloatArray,
    offsets: FloatArray,
    gain: FloatArray,
    waves: FloatArray,
    out: FloatArray,
) -> None:
    """The paper's form: sample m lies at (x, y) + z offsets[m]."""
    modes = waves.shape[1]
    for row in range(len(poses)):
        x_m, y_m, z_m = poses[row, 0], poses[row, 1], poses[row, 2]
        out[row] = 0.0
        for m in range(len(offsets)):
            _waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], frame, modes, waves)
            for kx in range(modes):
                for ky in range(modes):
                    k = unsigned(kx * modes + ky)
                    out[row, k] += gain[k] * waves[0, kx] * waves[2, ky]


@kernel
def sampled_jacobian(
    poses: FloatArray,
    frame: FloatArray,
    offsets: FloatArray,
    gain: FloatArray,
    waves: FloatArray,
    out: FloatArray,
) -> None:
    """Each sample's Jacobian is the constant [I, offsets[m]], as in the paper."""
    modes = waves.shape[1]
    for row in range(len(poses)):
        x_m, y_m, z_m = poses[row, 0], poses[row, 1], poses[row, 2]
        out[row] = 0.0
        for m in range(len(offsets)):
            _waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], frame, modes, waves)
            for kx in range(modes):
                for ky in range(modes):
                    k = unsigned(kx * modes + ky)
                    by_x, by_y = gain[k] * waves[1, kx] * waves[2, ky], gain[k] * waves[0, kx] * waves[3, ky]
                    out[row, 0, k] += by_x
                    out[row, 1, k] += by_y
                    out[row, 2, k] += offsets[m, 0] * by_x + offsets[m, 1] * by_y


@kernel
def edge_overhang(poses: FloatArray, edges: FloatArray, out: FloatArray) -> None:
    """`edges` (4, 4): each overhang's factors for x, y and z, then its constant."""
    for row in range(len(poses)):
        for edge in range(4):
            out[row, edge] = edges[edge, 3]
            for axis in range(3):
                out[row, edge] += edges[edge, axis] * poses[row, axis]
