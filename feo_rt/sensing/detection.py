"""How likely one look is to detect a target. The belief filter and the simulator's detector share this."""

from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Belief
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.sensing.samples import Camera, sensor_frames

SIGHT_LINE_PROBES = np.linspace(0.05, 0.95, 16)  # the shares of a line of sight at which terrain may block it


@dataclass(frozen=True, eq=False)
class Detector:
    settings: Belief
    camera: Camera

    def probabilities(self, pose: FloatArray, places_m: FloatArray) -> FloatArray:
        """The chance that a look from `pose` reports a target at each of the (n, 2) places."""
        in_view, chance = self.view(pose, places_m, 1e-9)
        return in_view * chance

    def view(self, pose: FloatArray, places_m: FloatArray, blur_m: float) -> tuple[FloatArray, FloatArray]:
        """How much of a patch `blur_m` wide at each place is in view, and the chance of detecting what is.

        A camera spreads its pixels over the footprint, so with footprint radius r the chance is
        detection_probability / (1 + (r / half_detection_radius)²). A rectangle counts as a disk of its area.
        """
        belief, camera = self.settings, self.camera
        tops_m = camera.sight.top_m(places_m[:, 0], places_m[:, 1])
        is_open = np.isfinite(tops_m)
        sights_m = np.column_stack([places_m, np.where(is_open, tops_m, 0.0)]) - pose[POSITION]
        inside_m, range_m = self._in_footprint(pose, sights_m)
        in_view = np.clip(inside_m / blur_m + 0.5, 0.0, 1.0) * (is_open & (range_m > 0.0))
        near = np.flatnonzero(in_view)
        in_view[near[self._is_hidden(pose[POSITION], sights_m[near])]] = 0.0
        radius_m = camera.radius_per_height * np.maximum(range_m, 0.0)
        return in_view, belief.detection_probability / (1 + (radius_m / belief.half_detection_radius) ** 2)

    def _in_footprint(self, pose: FloatArray, sights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far inside the footprint's edge each place is, and the range that sets its width there."""
        camera = self.camera
        if camera.sensor.footprint == "cone":
            axis = sensor_frames(pose[None])[0, 0]
            along_m = sights_m @ axis
            off_axis_m = np.linalg.norm(sights_m - along_m[:, None] * axis, axis=1)
            return camera.radius_per_height * along_m - off_axis_m, along_m
        x_m, y_m, top_m = (pose[POSITION] + sights_m).T
        above_m = camera.heights_m(pose[None]) - (top_m - camera.surface.height(x_m, y_m))
        if camera.sensor.footprint == "rectangle":
            return (above_m[:, None] * camera.half_widths - np.abs(sights_m[:, :2])).min(axis=1), above_m
        return camera.radius_per_height * above_m - np.hypot(sights_m[:, 0], sights_m[:, 1]), above_m

    def _is_hidden(self, eye_m: FloatArray, sights_m: FloatArray) -> np.ndarray:
        surface, hidden = self.camera.surface, self.camera.sight.hides(eye_m, eye_m + sights_m)
        if surface.steepest:
            lines_m = eye_m + SIGHT_LINE_PROBES[:, None, None] * sights_m
            hidden |= (lines_m[..., 2] < surface.height(lines_m[..., 0], lines_m[..., 1])).any(axis=0)
        return hidden
