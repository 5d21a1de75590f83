"""What a search has seen, and how soon it finds a target drawn from the map. Nothing is sampled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSE_ANGLES, POSITION
from feo_rt.sensing.look_kernels import (
    AXIS_X,
    CONE,
    DISK,
    EARLIER,
    FLOOR,
    LOOK_COLUMNS,
    RECTANGLE,
    SAMPLES,
    WEST,
    Cells,
    Optics,
    take_looks,
)
from feo_rt.sensing.samples import cone_pattern, sensor_frames
from feo_rt.sensing.scene import Scene
from feo_rt.sensing.sight_kernels import zone_table

LOOK_S = 0.1

_SHAPES = {"disk": DISK, "rectangle": RECTANGLE, "cone": CONE}
_LOOKS_AT_ONCE = 256
_MOST_LOOKS = 400_000  # of one vehicle in a plan; a longer one takes several looks from each pose
_EDGE_RAYS = 16


class SearchFigures(NamedTuple):
    seen: float  # the share of the map that was in view at least once
    found: float  # the chance that the target has been detected by the end
    mean_time_s: float  # expected, to its first detection; a target never found counts as the whole search


class Tally:
    """Each camera looks ten times a second, from its path interpolated in straight lines."""

    def __init__(self, scene: Scene, repeats: int = 1) -> None:
        self._ground, self._camera = ground, camera = scene.ground, scene.camera
        belief, shape = scene.detector.settings, _SHAPES.get(camera.sensor.footprint, SAMPLES)
        half_x, half_y = camera.half_widths.tolist()
        chances = float(belief.detection_probability), float(belief.half_detection_radius)
        self._optics = Optics(shape, half_x, half_y, camera.radius_per_height, *chances, repeats)
        grid_m = float(ground.x_m[0]), float(ground.y_m[0]), float(ground.cell_m[0]), float(ground.cell_m[1])
        height_m, terrain_m = map(np.ascontiguousarray, (ground.height_m, ground.terrain_m))
        self._cells = Cells(*grid_m, height_m, terrain_m, float(camera.surface.steepest))
        self._zones, self._period_s = zone_table(ground.sight), LOOK_S * repeats
        self._is_open = not len(self._zones) and not self._cells.steepest
        self._missed, self._waited = np.ones(ground.shape), np.zeros(ground.shape)
        self._latest: dict[int, tuple[float, FloatArray]] = {}
        self._pending: list[FloatArray] = []
        self.looks = 0  # of each vehicle
        self._take(np.zeros((0, 3)), np.zeros(0))  # compiles now, so that no flight waits for it later

    def add(self, vehicle: int, time_s: float, pose: Sequence[float] | FloatArray) -> None:
        """A vehicle's next pose, at a time since the search began. A team's poses come in time order."""
        now = np.array(pose, dtype=float)
        before_s, before = self._latest.get(vehicle, (time_s, now))
        self._latest[vehicle] = time_s, now
        for look in range(self._looks_by(before_s), self._looks_by(time_s)):
            share = ((look + 1) * self._period_s - before_s) / (time_s - before_s)
            self._pending.append(np.append(before + share * _turned_least(now - before), look))
        self.looks = max(self.looks, self._looks_by(time_s))
        if len(self._pending) >= _LOOKS_AT_ONCE // 8:
            self._flush()

    def add_paths(self, paths: Sequence[FloatArray], dt_s: float) -> None:
        """The whole search at once. A vehicle whose path is shorter stays at its end."""
        self.looks = round((max(map(len, paths)) - 1) * dt_s / self._period_s)
        lines = [
            np.cumsum(np.vstack([path[:1], _turned_least(np.diff(path, axis=0))]), 0).T for path in paths
        ]
        for first in range(0, self.looks, _LOOKS_AT_ONCE):
            looks = np.arange(first, min(first + _LOOKS_AT_ONCE, self.looks))
            rows = (looks + 1) * self._period_s / dt_s
            low, high = int(rows[0]), int(rows[-1]) + 2
            poses = [
                [
                    np.interp(rows - low, np.arange(len(part)), part)
                    for part in line[:, min(low, line.shape[1] - 1) : high]
                ]
                for line in lines
            ]
            self._take(
                np.transpose(poses, (2, 0, 1)).reshape(-1, len(lines[0])), np.repeat(looks, len(paths))
            )

    @property
    def missed(self) -> FloatArray:
        """For each of the ground's cells, the chance that a target there is still unfound: 1 if unseen."""
        self._flush()
        return self._missed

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
        known = np.isfinite(poses).all(axis=1)
        poses, samples_m = poses[known], np.zeros((0, 0, 2))
        looks = np.zeros((len(poses), LOOK_COLUMNS))
        looks[:, POSITION], looks[:, EARLIER] = poses[:, POSITION], earlier[known]
        if self._optics.shape == CONE:
            frames = sensor_frames(poses)
            looks[:, AXIS_X:FLOOR], outline_m = frames[:, 0], self._round_cones(poses, frames)
        elif self._optics.shape == SAMPLES and len(poses):
            samples_m = np.ascontiguousarray(self._camera.points(poses))
            outline_m = np.hstack([samples_m - self._ground.cell_m, samples_m + self._ground.cell_m])
        else:
            above_m = self._camera.heights_m(poses)
            looks[:, FLOOR] = poses[:, 2] - above_m
            outline_m = poses[:, None, :2] + above_m[:, None, None] * np.outer(
                [-1, 1], self._camera.half_widths
            )
        box_m = np.hstack([np.fmin.reduce(outline_m, axis=1), np.fmax.reduce(outline_m, axis=1)])
        looks[:, WEST:EARLIER] = np.where(np.isnan(box_m), [np.inf, np.inf, -np.inf, -np.inf], box_m)
        zones, samples = (
            None if self._is_open else self._zones,
            samples_m if self._optics.shape == SAMPLES else None,
        )
        take_looks(self._optics, self._cells, zones, looks, samples, self._missed, self._waited)

    def _round_cones(self, poses: FloatArray, frames: FloatArray) -> FloatArray:
        """(n, m, 2) points whose box holds all that each cone can see, down to the lowest ground."""
        half_angle_deg = math.degrees(math.atan(self._optics.radius / math.cos(math.pi / _EDGE_RAYS)))
        rays = cone_pattern(half_angle_deg, 1, _EDGE_RAYS) @ frames
        drop_m = np.maximum(poses[:, 2] - self._camera.surface.lowest_m, 0.0)
        lengths_m = np.where(rays[..., 2] < -1e-9, drop_m[:, None] / np.maximum(-rays[..., 2], 1e-9), 1e12)
        lengths_m[:, 0] = 0.0  # the axis's row stands for the eye
        return poses[:, None, :2] + lengths_m[..., None] * rays[..., :2]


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
