"""How likely one look is to detect a target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Belief
from feo_rt.geometry.columns import POSITION
from feo_rt.sensing.lens import View
from feo_rt.sensing.samples import Camera, sensor_frames

LOOK_S = 0.1
SIGHT_LINE_PROBES = np.linspace(0.05, 0.95, 16)  # the shares of a line of sight at which terrain may block it

_UNMEASURED = 1.1  # times a table's last height: there the chance has fallen to nothing
_LEAST_CHANCE = 1e-6  # so that what is in view can still be told from what is not
_USEFUL_RADII = 3.5  # half-detection radii: such a footprint finds 92% as fast as an endless one
_LOOKS_IN_A_PASS = 3  # that count as independent, in choosing a height from a table


@dataclass(frozen=True, eq=False)
class Detector:
    """With footprint radius r, the chance is detection_probability / (1 + (r / half_detection_radius)²), or
    what `detection_by_height` gives. A rectangle counts as a disk of its area.
    """

    settings: Belief
    camera: Camera

    def chance(self, radius_m: FloatArray) -> FloatArray:
        """Of a target that is in view."""
        if self.settings.detection_by_height:
            return np.interp(radius_m, *self._table)
        return self.settings.detection_probability / (
            1 + (radius_m / self.settings.half_detection_radius) ** 2
        )

    @cached_property
    def ramps(self) -> FloatArray:
        """The table for kernels: rows of a radius and the change of slope there. Empty with no table."""
        if not self.settings.detection_by_height:
            return np.zeros((0, 2))
        radii_m, chances = self._table
        return np.column_stack(
            [radii_m, np.diff(np.diff(chances) / np.diff(radii_m), prepend=0.0, append=0.0)]
        )

    @property
    def nearest_chance(self) -> float:
        return float(self.chance(np.zeros(1))[0])

    @cached_property
    def half_radius_m(self) -> float:
        """The footprint's radius beyond which the chance is under half of its best."""
        if not self.settings.detection_by_height:
            return self.settings.half_detection_radius
        radii_m = np.linspace(0.0, self._table[0][-1], 256)
        return float(radii_m[self.chance(radii_m) >= self._table[1].max() / 2][-1])

    @cached_property
    def useful_radius_m(self) -> float:
        """A wider footprint searches little faster, or slower."""
        if not self.settings.detection_by_height:
            return _USEFUL_RADII * self.settings.half_detection_radius
        radii_m = np.linspace(0.0, self._table[0][-1], 256)
        return float(radii_m[(radii_m * (1 - (1 - self.chance(radii_m)) ** _LOOKS_IN_A_PASS)).argmax()])

    def probabilities(self, pose: FloatArray | View, places_m: FloatArray) -> FloatArray:
        """The chance that a look reports a target at each of the (n, 2) places, in plain numpy.

        This is the definition, for the simulator and the tests. Figures and the belief use `Looks`.
        """
        camera, eye_m = self.camera, np.array(pose.position_m) if isinstance(pose, View) else pose[POSITION]
        tops_m = camera.sight.top_m(places_m[:, 0], places_m[:, 1])
        is_open = np.isfinite(tops_m)
        sights_m = np.column_stack([places_m, np.where(is_open, tops_m, 0.0)]) - eye_m
        inside_m, range_m = (
            pose.inside(sights_m) if isinstance(pose, View) else self._in_footprint(pose, sights_m)
        )
        in_view = (inside_m >= self.settings.target_size / 2) & is_open & (range_m > 0.0)
        near = np.flatnonzero(in_view)
        in_view[near[self._is_hidden(eye_m, sights_m[near])]] = False
        return in_view * self.chance(camera.radius_per_height * np.maximum(range_m, 0.0))

    @cached_property
    def _table(self) -> tuple[FloatArray, FloatArray]:
        heights_m, chances = np.transpose(self.settings.detection_by_height)
        radii_m = max(self.camera.radius_per_height, 1e-6) * np.append(heights_m, _UNMEASURED * heights_m[-1])
        return radii_m, np.append(chances, 0.0).clip(_LEAST_CHANCE)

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
            offsets_m = camera.turned(pose[None], sights_m[None, :, :2], -1.0)[0]
            return (above_m[:, None] * camera.half_widths - np.abs(offsets_m)).min(axis=1), above_m
        return camera.radius_per_height * above_m - np.hypot(sights_m[:, 0], sights_m[:, 1]), above_m

    def _is_hidden(self, eye_m: FloatArray, sights_m: FloatArray) -> np.ndarray:
        surface, hidden = self.camera.surface, self.camera.sight.hides(eye_m, eye_m + sights_m)
        if surface.steepest:
            lines_m = eye_m + SIGHT_LINE_PROBES[:, None, None] * sights_m
            hidden |= (lines_m[..., 2] < surface.height(lines_m[..., 0], lines_m[..., 1])).any(axis=0)
        return hidden
