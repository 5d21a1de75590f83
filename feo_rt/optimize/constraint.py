"""The augmented Lagrangian of a set of two-sided constraints."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel, inlined
from feo_rt.lanes import WIDTH, Lanes, lane, load_run, spread
from feo_rt.routines import Routine, run

# Entries of a problem's `dials`: the numbers that change while its routines stay bound.
PENALTY, CAUTION, RESCALE, EFFORT, ERGODIC_COST = range(DIALS := 5)

_UNIT_PENALTY = np.eye(DIALS)[PENALTY]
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
        self._whole = self.values, self.shift, self.jacobian

    def evaluate(self, stages: FloatArray) -> None:
        """Fill `values`, and whatever part of `jacobian` is not constant."""

    def evaluation(self, stages: FloatArray) -> Routine:
        return [partial(self.evaluate, stages)]

    def keep_last(self, rows: int) -> None:
        values, shift, jacobian = self._whole
        self.values, self.shift, self.jacobian = values[-rows:], shift[-rows:], jacobian[-rows:]

    def cost(self) -> float:
        """For a penalty of 1."""
        return self.bind(cost)(_UNIT_PENALTY)

    def expand(self, penalty: float, caution: float, gradient: FloatArray, hessian: FloatArray) -> None:
        self.bind(expand)(np.array([penalty, caution]), self.jacobian, self.columns, gradient, hessian)

    def bind(self, function: Callable[..., Any], *arguments: FloatArray | NDArray[np.intp]) -> partial[Any]:
        """One of the kernels below, for this constraint."""
        return partial(function, self.values, self.shift, self.bounds, *arguments)

    def violation(self) -> float:
        """The worst excess over a bound, in units of its scale."""
        lower, upper, scale = self.bounds
        return float((np.abs(self.values - np.clip(self.values, lower, upper)) / scale).max())


class CompiledConstraint(Constraint):
    """Subclasses give an `evaluation` of kernels only, which the solver can run without Python."""

    def evaluate(self, stages: FloatArray) -> None:
        run(self.evaluation(stages))

    def evaluation(self, stages: FloatArray) -> Routine:
        return []


@inlined
def _excess(value: Lanes, lower: Lanes, upper: Lanes) -> Lanes:
    return value - min(max(value, lower), upper)


@bare_kernel
def cost(values: FloatArray, shift: FloatArray, bounds: FloatArray, dials: FloatArray) -> float:
    total, width = 0.0, values.shape[1]
    for first in range(0, width, WIDTH):
        count, squares = width - first, spread(0.0)
        lower, upper = load_run(bounds, first, count), load_run(bounds, width + first, count)
        for at in range(first, values.size, width):
            excess = _excess(load_run(values, at, count) + load_run(shift, at, count), lower, upper)
            squares = squares + excess * excess
        for i in range(min(count, WIDTH)):
            total += lane(squares, i) / bounds[2, first + i] ** 2
    return 0.5 * dials[PENALTY] * total


@bare_kernel
def expand(
    values: FloatArray,
    shift: FloatArray,
    bounds: FloatArray,
    dials: FloatArray,
    jacobian: FloatArray,
    columns: NDArray[np.intp],
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    """Add the cost's gradient and Gauss-Newton Hessian to each stage's.

    A bound that is near, but not yet met, adds up to the caution times its curvature. Steps then slow down
    before it, where they would otherwise run through it unseen.
    """
    penalty, caution = dials[PENALTY], dials[CAUTION]
    for row in range(len(values)):
        for i in range(values.shape[1]):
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


@bare_kernel
def step_duals(values: FloatArray, shift: FloatArray, bounds: FloatArray, dials: FloatArray) -> None:
    """For a penalty that is then divided by the rescaling."""
    rescale = dials[RESCALE]
    for i in range(values.shape[1]):
        lower, upper, scale = bounds[0, i], bounds[1, i], bounds[2, i]
        for row in range(len(values)):
            stepped = rescale * _excess(values[row, i] + shift[row, i], lower, upper)
            shift[row, i] = min(max(stepped, -_LARGEST_SHIFT * scale), _LARGEST_SHIFT * scale)
