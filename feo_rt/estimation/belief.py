"""A Bayesian grid filter for where a still target is, from looks that may miss it or raise false alarms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.ground import Ground

FOUND_PROBABILITY = 0.99

_UNIFORM_SHARE = 1e-3  # of the prior: a map that says "never" could not be corrected by any evidence
_NEAR_SIGMAS = 4.0
_LEAST_FALSE_ALARMS = 1e-6  # keeps the update defined when a report contradicts all the others
_MAX_DETECTIONS = 64  # taken from one look


class Find(NamedTuple):
    place_m: Vec2
    probability: float


class TargetBelief:
    """One target at a time: after a find, its surroundings are ruled out and the search starts over.

    With detection chance d(x), and false alarms at a density c over the footprint, a look that reports
    the places z has the likelihood  1 - d(x) + d(x) * sum over z of Normal(z; x, noise) / c.
    """

    def __init__(self, ground: Ground, detector: Detector) -> None:
        self._detector, self._settings = detector, detector.settings
        basis, cells = ground.written.basis, self._settings.cells
        self._places_m = np.stack(np.meshgrid(*basis.cell_centres_m(cells), indexing="ij"), -1).reshape(-1, 2)
        self._cell_m = basis.size_m / cells
        self._noise_m = math.hypot(self._settings.position_noise, self._cell_m.max() / 2)
        self._blur_m = 0.5 * min(_widest_useful_radius_m(detector), basis.size_m.min() / 4)
        prior, self._in_sight = ground.written.image(cells) + _UNIFORM_SHARE, np.ones((cells, cells), bool)
        if (
            ground.sight
        ):  # a cell is judged at its centre, so one with that in a wall could never be ruled out
            prior *= np.isfinite(ground.sight.top_m(*self._places_m.T)).reshape(cells, cells)
            self._in_sight = ground.can_see[ground.cells_at(self._places_m)].reshape(cells, cells)
        self._unseen = _normalised(prior.ravel())  # given only misses
        self._posterior = self._unseen
        self.finds: list[Find] = []
        self.looks = 0

    @property
    def probabilities(self) -> FloatArray:
        """Of each cell, indexed [x, y]."""
        return self._posterior.reshape(self._settings.cells, -1)

    def surprisals(self) -> FloatArray:
        """(2, cells): minus the log of the belief, and of that from misses alone. It keeps in a few bits."""
        both = np.array([self._posterior, self._unseen])
        return np.log(both.max(axis=1, keepdims=True) / both)

    def restore(self, surprisals: FloatArray, finds: Sequence[Find], looks: int) -> None:
        self._posterior, self._unseen = (_normalised(np.exp(-row)) for row in surprisals.reshape(2, -1))
        self.finds, self.looks = list(finds), looks

    def search_map(self, blurred: bool = True) -> FloatArray:
        """The map to plan on, indexed [x, y]: the belief in sight, blurred to about a wide footprint.

        An ergodic planner flies low to trace a sharp peak, although a wide look finds a target sooner.
        """
        wanted = self.probabilities * self._in_sight + 1e-200
        if blurred:
            wanted = gaussian_filter(wanted, self._blur_m / self._cell_m)
        return wanted / wanted.max()

    def update(self, pose: FloatArray, detections_m: Sequence[Vec2]) -> Find | None:
        self.looks += 1
        in_view, chance = self._detector.view(pose, self._places_m, self._cell_m.max())
        likelihood = missed = 1 - in_view * chance
        fresh_m = [place for place in detections_m[:_MAX_DETECTIONS] if not self._is_known(place)]
        if fresh_m:
            area_m2 = max(in_view.sum(), 1.0) * self._cell_m.prod()
            clutter = max(self._settings.false_alarm_probability, _LEAST_FALSE_ALARMS) / area_m2
            bells = sum(np.exp(-0.5 * self._sigmas_from(place) ** 2) for place in fresh_m)
            likelihood = missed + in_view * chance * bells / (2 * math.pi * self._noise_m**2 * clutter)
        self._unseen = _normalised(self._unseen * missed)
        self._posterior = _normalised(self._posterior * likelihood)
        return self._conclude() if fresh_m else None

    def _conclude(self) -> Find | None:
        near = self._sigmas_from(self._places_m[self._posterior.argmax()]) < _NEAR_SIGMAS
        probability = float(self._posterior[near].sum())
        if probability < FOUND_PROBABILITY:
            return None
        x, y = (self._posterior[near] @ self._places_m[near] / probability).tolist()
        self.finds.append(Find((x, y), probability))
        self._posterior = self._unseen = _normalised(self._unseen * ~near)
        return self.finds[-1]

    def _is_known(self, place_m: Vec2) -> bool:
        return any(math.dist(place_m, find.place_m) < _NEAR_SIGMAS * self._noise_m for find in self.finds)

    def _sigmas_from(self, place_m: Vec2 | FloatArray) -> FloatArray:
        return np.hypot(*(self._places_m - place_m).T) / self._noise_m


def _widest_useful_radius_m(detector: Detector) -> float:
    """Well past the half-detection radius, what a footprint gains in area it loses in detection chance."""
    camera = detector.camera
    height_m = max(camera.highest_m - camera.surface.lowest_m, 0.0)
    return min(camera.radius_per_height * height_m, 1.5 * detector.settings.half_detection_radius)


def _normalised(weights: FloatArray) -> FloatArray:
    weights = weights + 1e-100  # no cell is ever ruled out for good, and the sum is never 0
    return weights / weights.sum()
