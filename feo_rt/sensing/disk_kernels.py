"""Compiled loops for the disk footprint. `frame` is the workspace: lower x, lower y, 1 / width, 1 / depth."""

import math

from numba import uintp as unsigned  # an unsigned index skips the test for wrapping around

from feo_rt.arrays import FloatArray
from feo_rt.compiled import kernel


@kernel
def _waves(x_m: float, y_m: float, frame: FloatArray, out: FloatArray) -> None:
    """Rows of `out`: cos(pi k u), its derivative by x, then the same along y. One sine and cosine per axis."""
    for axis in range(2):
        rate = math.pi * frame[2 + axis]
        angle = rate * ((y_m if axis else x_m) - frame[axis])
        turn_cos, turn_sin = math.cos(angle), math.sin(angle)
        cosine, sine = 1.0, 0.0
        for order in range(out.shape[1]):
            out[2 * axis, order] = cosine
            out[2 * axis + 1, order] = -rate * order * sine
            cosine, sine = cosine * turn_cos - sine * turn_sin, sine * turn_cos + cosine * turn_sin


@kernel
def _table_cell(height_m: float, span: FloatArray, cells: int) -> tuple[int, float, float]:
    """Cell, place within it, and cells per metre: zero off the table, where the footprint stops changing."""
    place = (height_m - span[0]) * span[1]
    if not place > 0.0:  # also NaN, which must not become an index
        return 0, 0.0, 0.0
    if place >= cells:
        return cells - 1, 1.0, 0.0
    return int(place), place - int(place), span[1]


@kernel
def factored_coefficients(
    poses: FloatArray,
    frame: FloatArray,
    span: FloatArray,
    table: FloatArray,
    waves: FloatArray,
    out: FloatArray,
) -> None:
    """cos(kx x) cos(ky y) G_k(z). `table` (cells, 4, modes²) holds G's cubic in each cell of height."""
    modes = waves.shape[1]
    for row in range(len(poses)):
        _waves(poses[row, 0], poses[row, 1], frame, waves)
        cell, s, _ = _table_cell(poses[row, 2], span, len(table))
        for kx in range(modes):
            along_x = waves[0, kx]
            for ky in range(modes):
                out[row, unsigned(kx * modes + ky)] = along_x * waves[2, ky]
        for k in range(out.shape[1]):
            out[row, k] *= table[cell, 0, k] + s * (
                table[cell, 1, k] + s * (table[cell, 2, k] + s * table[cell, 3, k])
            )


@kernel
def factored_jacobian(
    poses: FloatArray,
    frame: FloatArray,
    span: FloatArray,
    table: FloatArray,
    waves: FloatArray,
    out: FloatArray,
) -> None:
    modes = waves.shape[1]
    for row in range(len(poses)):
        _waves(poses[row, 0], poses[row, 1], frame, waves)
        cell, s, cells_per_m = _table_cell(poses[row, 2], span, len(table))
        for kx in range(modes):
            along_x, by_x = waves[0, kx], waves[1, kx]
            for ky in range(modes):
                k = unsigned(kx * modes + ky)
                along_y, by_y = waves[2, ky], waves[3, ky]
                out[row, 0, k] = by_x * along_y
                out[row, 1, k] = along_x * by_y
                out[row, 2, k] = along_x * along_y
        for k in range(out.shape[2]):
            linear, square, cube = table[cell, 1, k], table[cell, 2, k], table[cell, 3, k]
            spectrum = table[cell, 0, k] + s * (linear + s * (square + s * cube))
            out[row, 0, k] *= spectrum
            out[row, 1, k] *= spectrum
            out[row, 2, k] *= cells_per_m * (linear + s * (2.0 * square + 3.0 * s * cube))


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
            _waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], frame, waves)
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
            _waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], frame, waves)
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
