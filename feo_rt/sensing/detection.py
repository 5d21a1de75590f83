"""How likely one look is to detect a target. The belief filter and the simulator's detector share this."""

import math
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Belief
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.sensing.samples import Camera, sensor_frames

_SIGHT_LINE_SHARES = np.linspace(0.05, 0.95, 16)[:, None, None]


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
        detection_probability / (1 + (r / half_detection_radius)²).
        """
        belief, sensor = self.settings, self.camera.sensor
        if sensor.footprint == "disk":
            off_axis_m = np.hypot(places_m[:, 0] - pose[0], places_m[:, 1] - pose[1])
            radius_m = np.full(len(places_m), max(sensor.radius_per_height * pose[2], 0.0))
        else:
            off_axis_m, radius_m = self._in_cone(pose, places_m, blur_m)
        in_view = np.clip((radius_m - off_axis_m) / blur_m + 0.5, 0.0, 1.0)
        return in_view, belief.detection_probability / (1 + (radius_m / belief.half_detection_radius) ** 2)

    def _in_cone(
        self, pose: FloatArray, places_m: FloatArray, blur_m: float
    ) -> tuple[FloatArray, FloatArray]:
        """Each place's distance from the axis (infinite if it is hidden), and the cone's radius there."""
        surface, axis = self.camera.surface, sensor_frames(pose[None])[0, 0]
        sights_m = (
            np.column_stack([places_m, surface.height(places_m[:, 0], places_m[:, 1])]) - pose[POSITION]
        )
        along_m = np.maximum(sights_m @ axis, 0.0)
        off_axis_m = np.linalg.norm(sights_m - along_m[:, None] * axis, axis=1)
        radius_m = along_m * math.tan(math.radians(self.camera.sensor.half_angle_deg))
        near = np.flatnonzero(off_axis_m < radius_m + blur_m)
        lines_m = pose[POSITION] + _SIGHT_LINE_SHARES * sights_m[near]
        hidden = (lines_m[..., 2] < surface.height(lines_m[..., 0], lines_m[..., 1])).any(axis=0)
        off_axis_m[near[hidden]] = np.inf
        return off_axis_m, radius_m
