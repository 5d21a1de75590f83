"""What a search has covered so far, and what it still owes.

A replan finds the caches cold, where one of numpy's sums or products takes as long as several kernels.
"""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel


class CoverageMemory:
    """`total` and `count` give the ergodicity as flown. `surplus` is total - count x target, kept bounded.

    Without the bound, a region that cannot be reached would build up a debt that drowns out all others.
    """

    def __init__(self, mode_weights: FloatArray, target: FloatArray, largest_surplus: float) -> None:
        self._mode_weights, self._largest_surplus = mode_weights.ravel(), largest_surplus
        self.target = target.ravel().copy()
        self.total, self.surplus, self._nothing = np.zeros((3, len(self.target)))
        self.count = 0.0

    @property
    def ergodicity(self) -> float | None:
        return self.metric(self.total / self.count - self.target) if self.count > 0 else None

    def metric(self, difference: FloatArray) -> float:
        return _weighted_squares(self._mode_weights, difference)

    def add(self, coefficients: FloatArray) -> None:
        """One row for each measured pose."""
        counts = np.array([1.0] * len(coefficients))
        _add_rows(coefficients, counts, self._nothing, self.total)
        self.count += len(coefficients)
        self._set_surplus(self.surplus_with(coefficients, counts))

    def surplus_with(self, coefficients: FloatArray, counts: FloatArray) -> FloatArray:
        """Unbounded, with further poses that each stand for some number of looks."""
        _add_rows(coefficients, counts, self.target, surplus := self.surplus.copy())
        return surplus

    def retarget(self, target: FloatArray, keep: float) -> None:
        """Past looks count towards the new map, with their weight multiplied by `keep`."""
        self.target = target.ravel().copy()
        self.total *= keep
        self.count *= keep
        self._set_surplus(self.total - self.count * self.target)

    def restore(self, target: FloatArray, total: FloatArray, count: float, surplus: FloatArray) -> None:
        self.target, self.total, self.count = target.copy(), total.copy(), count
        self._set_surplus(surplus)

    def _set_surplus(self, surplus: FloatArray) -> None:
        self.surplus = surplus / max(1.0, math.sqrt(self.metric(surplus)) / self._largest_surplus)


@short_kernel
def _weighted_squares(weights: FloatArray, values: FloatArray) -> float:
    total = 0.0
    for k in range(min(len(weights), len(values))):
        total += weights[k] * values[k] ** 2
    return total


@short_kernel
def _add_rows(rows: FloatArray, counts: FloatArray, less: FloatArray, out: FloatArray) -> None:
    for row in range(len(rows)):
        for k in range(len(out)):
            out[k] += counts[row] * (rows[row, k] - less[k])
