"""How the chance of a target's place spreads and drifts over a grid, without passing through a zone."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Belief
from feo_rt.sensing.sight import Sight

_STRAIGHT_SHARE = (
    1 / 8
)  # of the workspace's shorter side: how far a wandering target goes before it has turned
_LARGEST_OUTFLOW = 0.5  # of a cell in one step; the scheme is stable up to 1
_MOST_CELL_STEPS = 40_000_000  # in one call, so that a long silence cannot stall the caller
_SKIM_M = 1e-3


class TargetMotion:
    """A walk at `target_speed` with random turns is a diffusion. `drift` carries it along.

    A target stays on its level: it neither leaves the workspace, nor climbs on or off a table.
    """

    def __init__(self, settings: Belief, sight: Sight, centres_m: FloatArray, cell_m: FloatArray) -> None:
        """`centres_m` is (rows, columns, 2)."""
        straight_m = _STRAIGHT_SHARE * float((cell_m * centres_m.shape[:2]).min())
        self.speed_mps, self.drift_mps = settings.target_speed, np.array(settings.drift)
        self.diffusion_m2ps = self.speed_mps * straight_m / 2
        tops_m = sight.top_m(centres_m[..., 0], centres_m[..., 1])
        raised_m = np.minimum(tops_m - sight.surface.height(centres_m[..., 0], centres_m[..., 1]), 1e9)
        places_m = np.dstack([centres_m, np.minimum(tops_m, 1e9) + _SKIM_M])
        self._rates: list[tuple[FloatArray, FloatArray]] = []  # along each axis: to the next cell, and back
        self._fastest_per_s = 0.0
        for axis in (0, 1):
            levels_m, points_m = raised_m.swapaxes(0, axis), places_m.swapaxes(0, axis)
            is_open = (np.abs(np.diff(levels_m, axis=0)) < _SKIM_M) & ~sight.hides(
                points_m[:-1], points_m[1:]
            )
            carried = float(self.drift_mps[axis] / cell_m[axis])
            # Taking the drift from the upwind cell spreads the chance too, so that much is left out.
            spread = max(self.diffusion_m2ps / float(cell_m[axis]) ** 2 - abs(carried) / 2, 0.0)
            self._rates.append(
                (is_open * (spread + max(carried, 0.0)), is_open * (spread + max(-carried, 0.0)))
            )
            self._fastest_per_s += 2 * spread + abs(carried)

    def moved(self, chances: FloatArray, duration_s: float) -> FloatArray:
        """Of each cell, after that long. The sum stays."""
        steps = min(
            math.ceil(duration_s * self._fastest_per_s / _LARGEST_OUTFLOW),
            _MOST_CELL_STEPS // max(chances.size, 4096),
        )
        chances = chances.copy()
        for _ in range(steps):
            step_s = min(duration_s / steps, _LARGEST_OUTFLOW / self._fastest_per_s)
            for lines, (onward, back) in zip((chances, chances.T), self._rates, strict=True):
                flow = step_s * (onward * lines[:-1] - back * lines[1:])
                lines[:-1] -= flow
                lines[1:] += flow
        return chances

    def variance_m2(self, duration_s: float) -> float:
        """Along each axis, of how far a target has wandered. At first it goes straight."""
        return min((self.speed_mps * duration_s) ** 2 / 2, 2 * self.diffusion_m2ps * duration_s)
