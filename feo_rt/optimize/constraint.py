"""The augmented Lagrangian of a set of two-sided constraints."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import inlined, short_kernel
from feo_rt.jit.lanes import WIDTH, Lanes, lane, load_run, spread

_NEAR = 0.5  # of a constraint's scale
_LARGEST_SHIFT = 2.0  # in units of a constraint's scale: an impossible constraint must not swamp the search


class Constraint:
    """`lower <= value <= upper`, for a few values in each row. Subclasses fill `values` and `jacobian`.

    The cost is penalty / 2 x (excess / scale)², where excess is how far `value + shift` lies outside its
    bounds. `shift` is the multiplier over the penalty, so this is the paper's Psi up to a constant.
    """

    def __init__(
        self, rows: int, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike, scale: ArrayLike
    ) -> None:
        self.columns = np.array(columns, dtype=np.intp)  # the entries of a stage that the values depend on
        self.bounds = np.array(np.broadcast_arrays(lower, upper, scale), dtype=float)
        self.values = np.zeros((rows, self.bounds.shape[1]))
        self.shift = np.zeros_like(self.values)
        self.jacobian = np.zeros((*self.values.shape, len(self.columns)))

    def evaluate(self, stages: FloatArray) -> None:
        """Fill `values`, and whatever part of `jacobian` is not constant."""

    def crossings(self) -> int:
        """How many values have passed through a barrier, beyond which the gradient does not lead back."""
        return 0

    def adapt_guess(self, controls: FloatArray) -> FloatArray:
        """A first guess that comes nearer to this constraint, where the solver alone would not get there."""
        return controls

    def finish(self, controls: FloatArray) -> FloatArray:
        """Controls that meet this constraint exactly, from some that nearly do."""
        return controls

    def drop(self, rows: int) -> None:
        self.values, self.shift, self.jacobian = self.values[rows:], self.shift[rows:], self.jacobian[rows:]

    def cost(self) -> float:
        """For a penalty of 1."""
        return _cost(self.values, self.shift, self.bounds)

    def expand(self, penalty: float, caution: float, gradient: FloatArray, hessian: FloatArray) -> None:
        """Add the cost's gradient and Gauss-Newton Hessian to each stage's.

        A bound that is near, but not yet met, adds up to `caution` times its curvature. Steps then slow down
        before it, where they would otherwise run through it unseen.
        """
        _expand(
            self.values,
            self.shift,
            self.bounds,
            penalty,
            caution,
            self.jacobian,
            self.columns,
            gradient,
            hessian,
        )

    def step_duals(self, rescale: float) -> None:
        """For a penalty that is then divided by `rescale`."""
        _step_duals(self.values, self.shift, self.bounds, rescale)

    def violation(self) -> float:
        """The worst excess over a bound, in units of its scale."""
        lower, upper, scale = self.bounds
        return float((np.abs(self.values - np.clip(self.values, lower, upper)) / scale).max())


@inlined
def _excess(value: Lanes, lower: Lanes, upper: Lanes) -> Lanes:
    return value - min(max(value, lower), upper)


@inlined
def _are_slack(
    values: FloatArray, shift: FloatArray, bounds: FloatArray, row: int, first: int, near: float
) -> bool:
    """Whether a run of a row's values all have so many scales of room. Most have."""
    width = values.shape[1]
    at, count = row * width + first, width - first
    shifted = load_run(values, at, count) + load_run(shift, at, count)
    room = min(shifted - load_run(bounds, first, count), load_run(bounds, width + first, count) - shifted)
    return not np.any(room < near * load_run(bounds, 2 * width + first, count))


@short_kernel
def _cost(values: FloatArray, shift: FloatArray, bounds: FloatArray) -> float:
    total, width = 0.0, values.shape[1]
    for first in range(0, width, WIDTH):
        count, squares = width - first, spread(0.0)
        lower, upper = load_run(bounds, first, count), load_run(bounds, width + first, count)
        for at in range(first, values.size, width):
            excess = _excess(load_run(values, at, count) + load_run(shift, at, count), lower, upper)
            squares = squares + excess * excess
        for i in range(min(count, WIDTH)):
            total += lane(squares, i) / bounds[2, first + i] ** 2
    return 0.5 * total


@short_kernel
def _expand(
    values: FloatArray,
    shift: FloatArray,
    bounds: FloatArray,
    penalty: float,
    caution: float,
    jacobian: FloatArray,
    columns: NDArray[np.intp],
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    for row in range(len(values)):
        i, width = -1, values.shape[1]
        while i + 1 < width:
            i += 1
            if not i % WIDTH and _are_slack(values, shift, bounds, row, i, _NEAR if caution else 0.0):
                i += WIDTH - 1
                continue
            shifted = values[row, i] + shift[row, i]
            room = min(shifted - bounds[0, i], bounds[1, i] - shifted)
            if room >= (_NEAR * bounds[2, i] if caution else 0.0):
                continue
            excess = _excess(shifted, bounds[0, i], bounds[1, i])
            firmness = 1.0 if excess else caution * (1.0 - room / (_NEAR * bounds[2, i])) ** 2
            for a in range(len(columns)):
                if jacobian[row, i, a] != 0.0:
                    slope = penalty / bounds[2, i] ** 2 * jacobian[row, i, a]
                    gradient[row, columns[a]] += slope * excess
                    for b in range(len(columns)):
                        hessian[row, columns[a], columns[b]] += firmness * slope * jacobian[row, i, b]


@short_kernel
def _step_duals(values: FloatArray, shift: FloatArray, bounds: FloatArray, rescale: float) -> None:
    for i in range(values.shape[1]):
        lower, upper, scale = bounds[0, i], bounds[1, i], bounds[2, i]
        for row in range(len(values)):
            stepped = rescale * _excess(values[row, i] + shift[row, i], lower, upper)
            shift[row, i] = min(max(stepped, -_LARGEST_SHIFT * scale), _LARGEST_SHIFT * scale)
