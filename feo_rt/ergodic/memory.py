"""What a search has covered so far, and what it still owes."""

import math

import numpy as np

from feo_rt.arrays import FloatArray


class CoverageMemory:
    """`total` and `count` give the ergodicity as flown. `surplus` is total - count x target, kept bounded.

    Without the bound, a region that cannot be reached would build up a debt that drowns out all others.
    """

    def __init__(self, mode_weights: FloatArray, target: FloatArray, largest_surplus: float) -> None:
        self._mode_weights, self._largest_surplus = mode_weights.ravel(), largest_surplus
        self.target = target.ravel().copy()
        self.total, self.surplus = np.zeros((2, len(self.target)))
        self.count = 0.0

    @property
    def ergodicity(self) -> float | None:
        return self.metric(self.total / self.count - self.target) if self.count > 0 else None

    def metric(self, difference: FloatArray) -> float:
        return float(self._mode_weights @ (difference * difference))

    def add(self, coefficients: FloatArray) -> None:
        """One row for each measured pose."""
        added = coefficients.sum(axis=0)
        self.total += added
        self.count += len(coefficients)
        self._set_surplus(self.surplus + added - len(coefficients) * self.target)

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
