"""How the chance of a target's place spreads and drifts over a grid, without passing through a zone."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Belief
from feo_rt.sensing.sight import Sight

_HEADINGS = 8
_STRAIGHT_SHARE = 1 / 8  # of the workspace's shorter side: a wandering target has turned after going so far
_LARGEST_OUTFLOW = 0.5  # of a cell in one step; the scheme is stable up to 1
_MOST_CELL_STEPS = 40_000_000  # in one call, so that a long silence cannot stall the caller
_SKIM_M = 1e-3


class TargetMotion:
    """A target walks at `target_speed` and now and then turns at random. `drift` carries it along.

    Each cell keeps the shares of its chance by heading. Plain diffusion would refill searched ground at once,
    long before a target could have walked there. A target stays on its level: it neither leaves the
    workspace, nor climbs on or off a table.
    """

    def __init__(self, settings: Belief, sight: Sight, centres_m: FloatArray, cell_m: FloatArray) -> None:
        """`centres_m` is (rows, columns, 2)."""
        self._straight_m = _STRAIGHT_SHARE * float((cell_m * centres_m.shape[:2]).min())
        self.speed_mps, self.drift_mps = settings.target_speed, np.array(settings.drift)
        headings = np.arange(_HEADINGS if self.speed_mps else 1) * math.tau / _HEADINGS
        velocities_mps = self.speed_mps * np.column_stack([np.cos(headings), np.sin(headings)])
        self._cells_per_s = (velocities_mps + self.drift_mps) / cell_m
        self._turns_per_s = self.speed_mps / self._straight_m
        self._fastest_per_s = max(float(np.abs(self._cells_per_s).sum(axis=1).max()), self._turns_per_s)
        self._shares = np.full((len(headings), *centres_m.shape[:2]), 1 / len(headings))
        tops_m = sight.top_m(centres_m[..., 0], centres_m[..., 1])
        raised_m = np.minimum(tops_m - sight.surface.height(centres_m[..., 0], centres_m[..., 1]), 1e9)
        places_m = np.dstack([centres_m, np.minimum(tops_m, 1e9) + _SKIM_M])
        self._is_open = []  # along each axis: from a cell to the next
        for axis in (0, 1):
            levels_m, points_m = raised_m.swapaxes(0, axis), places_m.swapaxes(0, axis)
            is_level = np.abs(np.diff(levels_m, axis=0)) < _SKIM_M
            self._is_open.append(is_level & ~sight.hides(points_m[:-1], points_m[1:]))

    def moved(self, chances: FloatArray, duration_s: float) -> FloatArray:
        """Of each cell, after that long. The sum stays. Call it once for each stretch of time."""
        steps = min(
            math.ceil(duration_s * self._fastest_per_s / _LARGEST_OUTFLOW),
            _MOST_CELL_STEPS // max(self._shares.size, 4096),
        )
        if not steps:
            return chances
        step_s, layers = (
            min(duration_s / steps, _LARGEST_OUTFLOW / self._fastest_per_s),
            chances * self._shares,
        )
        for _ in range(steps):
            for axis, lines in enumerate((layers, layers.swapaxes(1, 2))):
                self._walk(lines, step_s * self._cells_per_s[:, axis, None, None], self._is_open[axis])
            layers += step_s * self._turns_per_s * (layers.mean(axis=0) - layers)
        layers += 1e-300
        self._shares = layers / (chances := layers.sum(axis=0))
        return chances

    def variance_m2(self, duration_s: float) -> float:
        """Along each axis, of how far a target has wandered. At first it goes straight."""
        walked_m = self.speed_mps * duration_s
        return walked_m * min(walked_m / 2, self._straight_m)

    @staticmethod
    def _walk(lines: FloatArray, cells: FloatArray, is_open: np.ndarray) -> None:
        """Move each heading's chances so many `cells` along the rows. What a wall stops turns at random."""
        leaving = np.abs(cells) * lines
        onward, back = (cells > 0) * is_open * leaving[:, :-1], (cells < 0) * is_open * leaving[:, 1:]
        lines -= leaving
        lines[:, 1:] += onward
        lines[:, :-1] += back
        leaving[:, :-1] -= onward
        leaving[:, 1:] -= back
        lines += leaving.mean(axis=0)
