"""Percentiles of a stream of durations, in memory that does not grow with the stream."""

import math
from collections import Counter

_BIN_RATIO = 1.01  # percentiles are off by at most half of this one percent
_SMALLEST, _LARGEST = 1e-12, 1e12


class Histogram:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self.count = 0
        self.max = 0.0

    def add(self, value: float) -> None:
        if math.isfinite(value):
            self._bins[round(math.log(min(max(value, _SMALLEST), _LARGEST), _BIN_RATIO))] += 1
            self.count += 1
            self.max = max(self.max, value)

    def bins(self) -> list[tuple[float, int]]:
        """Centre and count of each bin that is not empty, in rising order."""
        return [(min(_BIN_RATIO**index, self.max), count) for index, count in sorted(self._bins.items())]

    def percentile(self, percent: float) -> float | None:
        """The smallest value that `percent` of the samples do not exceed; None without samples."""
        remaining = self.count * percent / 100
        for centre, count in self.bins():
            remaining -= count
            if remaining <= 0:
                return centre
        return None

    def summary(self) -> dict[str, float | None]:
        return {
            "p50": self.percentile(50),
            "p99": self.percentile(99),
            "max": self.max if self.count else None,
        }
