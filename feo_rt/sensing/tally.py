"""What a search has seen, and how soon it finds a target drawn from the map. Nothing is sampled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSE_ANGLES
from feo_rt.sensing.detection import LOOK_S
from feo_rt.sensing.lens import View
from feo_rt.sensing.looks import Looks
from feo_rt.sensing.scene import Scene

_LOOKS_AT_ONCE, _MOST_PENDING = 256, 32
_MOST_LOOKS = 400_000  # of one vehicle in a plan; a longer one takes several looks from each pose


class SearchFigures(NamedTuple):
    seen: float  # the share of the map that was in view at least once
    found: float  # the chance that the target has been detected by the end
    mean_time_s: float  # expected, to its first detection; a target never found counts as the whole search


class Tally:
    """Each camera looks ten times a second, from its path interpolated in straight lines."""

    def __init__(self, scene: Scene, repeats: int = 1) -> None:
        self._ground, self._camera, self._period_s = scene.ground, scene.camera, LOOK_S * repeats
        ground = scene.ground
        first_m = ground.lower_m + ground.cell_m / 2
        self._looks = Looks(
            scene.detector, first_m, ground.cell_m, ground.height_m, ground.terrain_m, repeats
        )
        self._missed, self._waited = np.ones(ground.shape), np.zeros(ground.shape)
        self._latest: dict[int, tuple[float, FloatArray]] = {}
        self._pending: list[FloatArray] = []
        self.looks = 0  # of each vehicle

    def add(self, vehicle: int, time_s: float, pose: Sequence[float] | FloatArray) -> None:
        """A vehicle's next pose, at a time since the search began. A team's poses come in time order."""
        now = np.array(pose, dtype=float)
        before_s, before = self._latest.get(vehicle, (time_s, now))
        self._latest[vehicle] = time_s, now
        for look in range(self._looks_by(before_s), self._looks_by(time_s)):
            share = ((look + 1) * self._period_s - before_s) / (time_s - before_s)
            self._pending.append(np.append(before + share * _turned_least(now - before), look))
        self.wait(time_s)
        if len(self._pending) >= _MOST_PENDING:
            self._flush()

    def add_view(self, view: View) -> None:
        """A real frame, taken now. For a vehicle that has those, call `wait` in place of `add`."""
        self._flush()
        self._looks.take_view(view, self.looks, self._missed, self._waited)

    def wait(self, time_s: float) -> None:
        """The search has lasted until then."""
        self.looks = max(self.looks, self._looks_by(time_s))

    def add_paths(self, paths: Sequence[FloatArray], dt_s: float) -> None:
        """The whole search at once. A vehicle whose path is shorter stays at its end."""
        self.looks = round((max(map(len, paths)) - 1) * dt_s / self._period_s)
        paths = [self._camera.headed(path) for path in paths]
        lines = [
            np.cumsum(np.vstack([path[:1], _turned_least(np.diff(path, axis=0))]), 0).T for path in paths
        ]
        at_once = _LOOKS_AT_ONCE * (
            1 if self._camera.sensor.footprint == "own" else 16
        )  # that has many samples
        for first in range(0, self.looks, at_once):
            looks = np.arange(first, min(first + at_once, self.looks))
            rows = (looks + 1) * self._period_s / dt_s
            low, high = int(rows[0]), int(rows[-1]) + 2
            poses = [
                [
                    np.interp(rows - low, np.arange(len(part)), part)
                    for part in line[:, min(low, line.shape[1] - 1) : high]
                ]
                for line in lines
            ]
            if self._camera.sensor.turns:  # Between two rows it flies straight, on the second's heading.
                for pose, path in zip(poses, paths, strict=True):
                    pose[-1] = path[:, -1].take(np.ceil(rows - 1e-9).astype(int), mode="clip")
            self._take(
                np.transpose(poses, (2, 0, 1)).reshape(-1, len(lines[0])), np.repeat(looks, len(paths))
            )

    @property
    def missed(self) -> FloatArray:
        """For each of the ground's cells, the chance that a target there is still unfound: 1 if unseen."""
        self._flush()
        return self._missed

    @property
    def found_at_s(self) -> FloatArray:
        """For each cell, the mean time at which a target there is found, if it is. NaN if it is unseen."""
        return self._period_s * self._waited / np.where(self.missed < 1.0, 1.0 - self.missed, np.nan)

    def figures(self, prior: FloatArray | None = None) -> SearchFigures:
        """So far. `prior` stands in for the ground's own, after a change of map."""
        prior, missed = self._ground.prior if prior is None else prior, self.missed
        seen, found, waited = (
            float(np.einsum("ij,ij", prior, each)) for each in (missed < 1.0, 1.0 - missed, self._waited)
        )
        seen, found = min(seen, 1.0), min(found, 1.0)
        looks = self.looks * (1.0 - found) + waited
        return SearchFigures(seen, found, self._period_s * looks)

    def _looks_by(self, time_s: float) -> int:
        return math.floor(time_s / self._period_s + 1e-6)

    def _flush(self) -> None:
        if self._pending:
            rows = np.array(sorted(self._pending, key=lambda row: row[-1]))
            self._pending.clear()
            self._take(rows[:, :-1], rows[:, -1])

    def _take(self, poses: FloatArray, earlier: np.ndarray) -> None:
        self._looks.take(poses, earlier, self._missed, self._waited)


def tally_of(scene: Scene, paths: Sequence[FloatArray], dt_s: float) -> Tally:
    """Of one path (n, 3 or 5) for each vehicle, with rows `dt_s` apart from the start."""
    tally = Tally(scene, 1 + int(max(map(len, paths)) * dt_s / LOOK_S / _MOST_LOOKS))
    tally.add_paths(paths, dt_s)
    return tally


def measure_search(scene: Scene, paths: Sequence[FloatArray], dt_s: float) -> SearchFigures:
    return tally_of(scene, paths, dt_s).figures()


def _turned_least(changes: FloatArray) -> FloatArray:
    """Changes of pose (..., 3 or 5), with each angle's taken the short way round."""
    changes[..., POSE_ANGLES] = (changes[..., POSE_ANGLES] + np.pi) % math.tau - np.pi
    return changes
