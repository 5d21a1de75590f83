"""What a look sees of a grid of places. The figures of a search and the belief both ask here."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.lens import View, rotation_matrix
from feo_rt.sensing.look_kernels import (
    AXIS_X,
    AXIS_Z,
    CONE,
    DISK,
    EARLIER,
    FLOOR,
    FRAME,
    LOOK_COLUMNS,
    RECTANGLE,
    SAMPLES,
    SIDES,
    WEST,
    Cells,
    Optics,
    take_looks,
)
from feo_rt.sensing.samples import cone_pattern, sensor_frames

_SHAPES = {"disk": DISK, "rectangle": RECTANGLE, "cone": CONE}
_EDGE_RAYS = 16


class Looks:
    def __init__(
        self,
        detector: Detector,
        first_m: FloatArray,
        cell_m: FloatArray,
        height_m: FloatArray,
        terrain_m: FloatArray,
        repeats: int = 1,
    ) -> None:
        """`first_m` is the centre of cell [0, 0]. Heights are as in `Ground`. A pose is `repeats` looks."""
        self._camera = camera = detector.camera
        self._cell_m = cell_m
        shape, margin_m = _SHAPES.get(camera.sensor.footprint, SAMPLES), detector.settings.target_size / 2
        half_x, half_y = camera.half_widths.tolist()
        chances = detector.nearest_chance, float(detector.half_radius_m), detector.ramps
        self._optics = Optics(shape, half_x, half_y, camera.radius_per_height, *chances, margin_m, repeats)
        (west_m, south_m), (wide_m, deep_m) = first_m.tolist(), cell_m.tolist()
        heights_m = np.ascontiguousarray(height_m), np.ascontiguousarray(terrain_m)
        self._cells = Cells(west_m, south_m, wide_m, deep_m, *heights_m, float(camera.surface.steepest))
        self._zones = camera.sight.table if camera.sight or camera.surface.steepest else None
        self.take(
            np.zeros((0, 3)), np.zeros(0), *np.zeros((2, 0, 0))
        )  # compiles now, so that no flight waits

    def take(self, poses: FloatArray, earlier: np.ndarray, missed: FloatArray, waited: FloatArray) -> None:
        """By the scenario's footprint. `earlier` counts the looks before each. See `take_looks`."""
        known = np.isfinite(poses).all(axis=1)
        poses, samples_m = poses[known], np.zeros((0, 0, 2))
        looks = np.zeros((len(poses), LOOK_COLUMNS))
        looks[:, POSITION], looks[:, EARLIER] = poses[:, POSITION], earlier[known]
        if self._optics.shape == CONE:
            frames = sensor_frames(poses)
            looks[:, AXIS_X:FLOOR], outline_m = frames[:, 0], self._round_cones(poses, frames)
        elif self._optics.shape == SAMPLES and len(poses):
            samples_m = np.ascontiguousarray(self._camera.points(poses))
            outline_m = np.hstack([samples_m - self._cell_m, samples_m + self._cell_m])
        else:
            above_m = self._camera.heights_m(poses)
            looks[:, FLOOR] = poses[:, 2] - above_m
            looks[:, AXIS_X:AXIS_Z] = self._camera.turned(poses, np.array([[[1.0, 0.0]]]))[:, 0]
            outline_m = poses[:, None, :2] + above_m[:, None, None] * np.outer([-1, 1], self._camera.reach)
        box_m = np.hstack([np.fmin.reduce(outline_m, axis=1), np.fmax.reduce(outline_m, axis=1)])
        looks[:, WEST:EARLIER] = np.where(np.isnan(box_m), [np.inf, np.inf, -np.inf, -np.inf], box_m)
        samples = samples_m if self._optics.shape == SAMPLES else None
        take_looks(self._optics, self._cells, self._zones, looks, samples, missed, waited)

    def take_view(self, view: View, earlier: int, missed: FloatArray, waited: FloatArray) -> None:
        """As `take`, through a real frame."""
        look, (left, right, top, bottom) = np.zeros((1, LOOK_COLUMNS)), view.bounds
        across, down, axis = rotation_matrix(view.quaternion).T
        rays = view.rays(np.array([[left, top], [right, top], [left, bottom], [right, bottom]]))
        drop_m = max(view.position_m[2] - self._camera.surface.lowest_m, 0.0)
        lengths = np.where(rays[:, 2] < -1e-9, drop_m / np.maximum(-rays[:, 2], 1e-9), 1e12)
        outline_m = view.position_m[:2] + np.vstack([lengths[:, None] * rays[:, :2], (0.0, 0.0)])
        look[0, :FLOOR], look[0, EARLIER] = (*view.position_m, *axis), earlier
        look[0, WEST:EARLIER] = *outline_m.min(axis=0), *outline_m.max(axis=0)
        sides = across - left * axis, right * axis - across, down - top * axis, bottom * axis - down
        look[0, SIDES:] = np.ravel(sides)
        take_looks(self._optics._replace(shape=FRAME), self._cells, self._zones, look, None, missed, waited)

    def _round_cones(self, poses: FloatArray, frames: FloatArray) -> FloatArray:
        """(n, m, 2) points whose box holds all that each cone can see, down to the lowest ground."""
        half_angle_deg = math.degrees(math.atan(self._optics.radius / math.cos(math.pi / _EDGE_RAYS)))
        rays = cone_pattern(half_angle_deg, 1, _EDGE_RAYS) @ frames
        drop_m = np.maximum(poses[:, 2] - self._camera.surface.lowest_m, 0.0)
        lengths_m = np.where(rays[..., 2] < -1e-9, drop_m[:, None] / np.maximum(-rays[..., 2], 1e-9), 1e12)
        lengths_m[:, 0] = 0.0  # the axis's row stands for the eye
        return poses[:, None, :2] + lengths_m[..., None] * rays[..., :2]
