"""(I + 2 W W')⁻¹ for a tall W, through the Cholesky factor U'U of the small matrix I / 2 + W'W.

W and U are lane arrays, so their columns are padded with zeros. `factor` holds U above its diagonal, and
zeros on it. These are the solver's hottest loops, and scipy's wrappers of BLAS would hold the GIL.
"""

import math

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined
from feo_rt.jit.lanes import WIDTH, clear, element, lane_sum, load, set_element, spread, store

_PANEL = 4  # rows of the small matrix that are worked on together
_CHUNK = 32  # rows of W, which then stay in the first-level cache


@inlined
def _add_products(rows: FloatArray, first: int, last: int, top: int, sign: float, out: FloatArray) -> None:
    """Add `sign` x R'R, for R = `rows[first:last]`, to the upper triangle of `out`'s panel at `top`."""
    blocks = out.shape[1]
    for left in range(top // WIDTH, blocks, 2):
        right = min(left + 1, blocks - 1)
        a = b = c = d = e = f = g = h = spread(0.0)
        for k in range(first, last):
            one, two, at = load(rows, k, left), load(rows, k, right), k * blocks * WIDTH + top
            w, x, y, z = (
                element(rows, at),
                element(rows, at + 1),
                element(rows, at + 2),
                element(rows, at + 3),
            )
            a, b, c, d = a + w * one, b + x * one, c + y * one, d + z * one
            e, f, g, h = e + w * two, f + x * two, g + y * two, h + z * two
        for i, (on_left, on_right) in enumerate(((a, e), (b, f), (c, g), (d, h))):
            on_right = load(out, top + i, right) + sign * on_right
            store(out, top + i, left, load(out, top + i, left) + sign * on_left)
            store(out, top + i, right, on_right)


@inlined
def _add_row(rows: FloatArray, row: int, times: float, first: int, out: FloatArray, out_row: int) -> None:
    for block in range(first // WIDTH, out.shape[1]):
        store(out, out_row, block, load(out, out_row, block) + times * load(rows, row, block))


@inlined
def _dot(rows: FloatArray, row: int, first: int, vector: FloatArray) -> float:
    total = spread(0.0)
    for block in range(first // WIDTH, vector.shape[1]):
        total = total + load(rows, row, block) * load(vector, 0, block)
    return lane_sum(total)


@bare_kernel
def factorize(w: FloatArray, factor: FloatArray, per_diagonal: FloatArray) -> None:
    """`per_diagonal` gets the inverse of U's diagonal. Its length is W's number of columns."""
    size, width = len(per_diagonal), factor.shape[1] * WIDTH
    clear(factor)
    for first in range(0, len(w), _CHUNK):
        for top in range(0, size, _PANEL):
            _add_products(w, first, min(first + _CHUNK, len(w)), top, 1.0, factor)
    for top in range(0, size, _PANEL):
        _add_products(factor, 0, top, top, -1.0, factor)
        for i in range(top, min(top + _PANEL, size)):
            for k in range(top, i):
                _add_row(factor, k, -element(factor, k * width + i), i, factor, i)
            # No pivot is under a half, except by rounding.
            per_diagonal[i] = 1.0 / math.sqrt(max(element(factor, i * width + i), 0.0) + 0.5)
            for block in range(i // WIDTH, factor.shape[1]):
                store(factor, i, block, per_diagonal[i] * load(factor, i, block))
            for j in range(i - i % WIDTH, i + 1):
                set_element(factor, i * width + j, 0.0)


@bare_kernel
def solve(w: FloatArray, factor: FloatArray, per_diagonal: FloatArray, z: FloatArray, y: FloatArray) -> None:
    """In place: y -= W (U'U)⁻¹ W' y. `y` may have any shape, and `z` is one row of scratch."""
    clear(z)
    for row in range(len(w)):
        _add_row(w, row, element(y, row), 0, z, 0)
    for i in range(len(per_diagonal)):
        _add_row(factor, i, -element(z, i) * per_diagonal[i], i, z, 0)
    for i in range(len(per_diagonal) - 1, -1, -1):
        set_element(z, i, (element(z, i) * per_diagonal[i] - _dot(factor, i, i, z)) * per_diagonal[i])
    for row in range(len(w)):
        set_element(y, row, element(y, row) - _dot(w, row, 0, z))
