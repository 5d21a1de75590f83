"""A Bayesian filter for where targets are, from looks that may miss them or raise false alarms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.ergodic.maps import grid_image
from feo_rt.estimation.motion import TargetMotion
from feo_rt.estimation.suspects import Detection, Find, Suspect, Suspects
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.ground import Ground
from feo_rt.sensing.lens import View
from feo_rt.sensing.looks import Looks

MAP_PERIOD_S = 0.5  # how often a planner is given the belief, unless there is news

_UNIFORM_SHARE = 1e-3  # of the prior: a map that says "never" could not be corrected by any evidence
_OVERLOOKED_SHARE = 0.05  # a target may turn up on searched ground, as if this share were spread evenly
_LEAST_FALSE_ALARMS = 1e-6  # keeps the odds finite
_SUREST = 0.99  # no one look rules a place out
_FINE_CELLS, _MOST_SPLIT = 192, 4  # a look is laid on finer cells, since its edge cuts through the grid's
_MAX_DETECTIONS = 64  # taken from one look


class News(NamedTuple):
    suspected: list[Suspect]
    confirmed: list[Find]


class TargetBelief:
    """A grid holds where a target may be that no look has reported. Each report becomes a suspect.

    With detection chance d(x), a look multiplies the grid by 1 - d(x). A suspect counts beside the grid by
    its odds. Once it is confirmed it counts no longer, and the search goes on for another target.
    """

    def __init__(self, ground: Ground, detector: Detector) -> None:
        self._settings = detector.settings
        basis, cells = ground.written.basis, self._settings.cells
        centres_m = np.stack(np.meshgrid(*basis.cell_centres_m(cells), indexing="ij"), -1)
        self._places_m, self._cell_m = centres_m.reshape(-1, 2), basis.size_m / cells
        self._lower_m, self._area_m2 = basis.lower_m, float(basis.size_m.prod())
        self._blur_m = 0.5 * min(_widest_useful_radius_m(detector), basis.size_m.min() / 4)
        split = min(max(_FINE_CELLS // cells, 1), _MOST_SPLIT)
        x_m, y_m = basis.cell_centres_m(split * cells)
        height_m, terrain_m = (
            ground.sight.top_m(x_m[:, None], y_m),
            ground.sight.surface.height(x_m[:, None], y_m),
        )
        self._looks = Looks(detector, np.array([x_m[0], y_m[0]]), self._cell_m / split, height_m, terrain_m)
        self._missed, self._unused = np.ones((2, *height_m.shape))
        self._open = self._averaged(np.isfinite(height_m))
        prior, self._in_sight = (
            (ground.written.image(cells) + _UNIFORM_SHARE) * self._open,
            np.ones((cells, cells)),
        )
        if ground.sight:
            places_m = np.stack(np.meshgrid(x_m, y_m, indexing="ij"), -1)
            self._in_sight = self._averaged(ground.can_see[ground.cells_at(places_m)]) / np.maximum(
                self._open, 1e-9
            )
        self._prior = self._unreported = _normalised(prior)
        self._motion = TargetMotion(self._settings, ground.sight, centres_m, self._cell_m)
        self.suspects = Suspects(self._settings.position_noise, self._motion)
        self.finds: list[Find] = []
        self.looks = 0
        self.time_s: float | None = None  # that the belief is of; None before the first look

    @property
    def probabilities(self) -> FloatArray:
        """Of each cell, for the next target to be confirmed. Indexed [x, y]."""
        weights = self._unreported.copy()
        for suspect in self.suspects.open:
            place_m, variance_m2 = self.suspects.expected(suspect, self.time_s or 0.0)
            squares = ((self._places_m - place_m) ** 2).sum(axis=1) / (
                variance_m2 + self._cell_m.max() ** 2 / 4
            )
            bell = np.exp(-0.5 * squares).reshape(weights.shape)
            weights += suspect.odds * bell / max(bell.sum(), 1.0)
        return weights / weights.sum()

    def surprisals(self) -> FloatArray:
        """(2, cells): minus the log of the belief, and of that from misses alone. It keeps in a few bits."""
        both = np.array([self.probabilities, self._unreported]).reshape(2, -1)
        return np.log(both.max(axis=1, keepdims=True) / both)

    def restore(
        self, surprisals: FloatArray, suspects: Sequence[Suspect], finds: Sequence[Find], looks: int
    ) -> None:
        self._unreported = _normalised(np.exp(-surprisals.reshape(2, *self._unreported.shape)[1]))
        self.suspects.all, self.finds, self.looks = list(suspects), list(finds), looks

    def set_prior(self, density: FloatArray, keep: float) -> None:
        """A new map, indexed [x, y] at any resolution. Past looks keep the share `keep` of their effect."""
        searched = (self._unreported / self._prior) ** keep
        self._prior = _normalised((grid_image(density, self._settings.cells) + _UNIFORM_SHARE) * self._open)
        self._unreported = _normalised(self._prior * searched * (self._open > 0))

    def search_map(self, blurred: bool = True) -> FloatArray:
        """The map to plan on, indexed [x, y]: the belief in sight, blurred to about a wide footprint.

        An ergodic planner flies low to trace a sharp peak, although a wide look finds a target sooner.
        """
        wanted = self.probabilities * self._in_sight + 1e-200
        if blurred:
            wanted = gaussian_filter(wanted, self._blur_m / self._cell_m)
        return wanted / wanted.max()

    def advance(self, time_s: float) -> None:
        """Let targets move until then. Looks from a team's cameras may come slightly out of order."""
        if self.time_s is not None and time_s > self.time_s:
            self._unreported = self._motion.moved(self._unreported, time_s - self.time_s)
        self.time_s = time_s if self.time_s is None else max(self.time_s, time_s)

    def update(self, time_s: float, pose: FloatArray | View, detections: Sequence[Detection]) -> News:
        """One look: by the scenario's footprint from a pose, or through a real frame's view."""
        self.advance(time_s)
        self.looks += 1
        chances, seen_m2 = self._chances(pose)
        cell_m2, last = float(self._cell_m.prod()), self._settings.cells - 1
        usual_chance = max(float(chances.sum()) * cell_m2 / seen_m2, 1 - _SUREST)

        def at(grid: FloatArray, place_m: Vec2) -> float:
            i, j = np.clip((place_m - self._lower_m) // self._cell_m, 0, last).astype(int)
            return float(grid[i, j])

        suspected, confirmed = self.suspects.update(
            time_s,
            detections[:_MAX_DETECTIONS],
            lambda place_m: at(chances, place_m),
            max(self._settings.false_alarm_probability, _LEAST_FALSE_ALARMS) / seen_m2,
            lambda place_m: (
                usual_chance * (at(self._unreported, place_m) / cell_m2 + _OVERLOOKED_SHARE / self._area_m2)
            ),
        )
        self.finds += confirmed
        left = self._unreported * (1 - np.minimum(chances, _SUREST))
        self.suspects.outweigh(float(left.sum()))
        self._unreported = _normalised(left)
        return News(suspected, confirmed)

    def _chances(self, pose: FloatArray | View) -> tuple[FloatArray, float]:
        """Of detecting a target in each cell, and the area in view."""
        missed = self._missed
        missed.fill(1.0)
        if isinstance(pose, View):
            self._looks.take_view(pose, 0, missed, self._unused)
        else:
            self._looks.take(pose[None], np.zeros(1), missed, self._unused)
        seen_m2 = max(
            int(np.count_nonzero(missed < 1.0)) / missed.size * self._area_m2, float(self._cell_m.prod())
        )
        return self._averaged(1.0 - missed) / np.maximum(self._open, 1e-9), seen_m2

    def _averaged(self, fine: np.ndarray) -> FloatArray:
        split = len(fine) // self._settings.cells
        rows = fine.reshape(-1, split, len(fine)).sum(axis=1, dtype=float)
        return rows.reshape(len(rows), -1, split) @ np.full(split, 1 / split**2)


def _widest_useful_radius_m(detector: Detector) -> float:
    """Well past the half-detection radius, what a footprint gains in area it loses in detection chance."""
    camera = detector.camera
    height_m = max(camera.highest_m - camera.surface.lowest_m, 0.0)
    return min(camera.radius_per_height * height_m, 1.5 * detector.half_radius_m, detector.useful_radius_m)


def _normalised(weights: FloatArray) -> FloatArray:
    weights = weights + 1e-100  # no cell is ever ruled out for good, and the sum is never 0
    return weights / weights.sum()
