"""A real camera's geometry: between pixels and rays, and what one frame has in view."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Quaternion, Vec2, Vec3
from feo_rt.config.camera import LOOKING_DOWN, VehicleCamera
from feo_rt.geometry.rotations import multiply, normalised, rotate
from feo_rt.geometry.vectors import moved

_WIDEST_SLOPE = 3.0  # 72 degrees off the axis; the pinhole model says little beyond
_TABLE_ROWS = 2048
_EDGE_POINTS = 17


def rotation_matrix(quaternion: Quaternion) -> FloatArray:
    axes: tuple[Vec3, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    return np.array([rotate(quaternion, axis) for axis in axes]).T


def mounted(camera: VehicleCamera, position_m: Vec3, attitude: Quaternion) -> tuple[Vec3, Quaternion]:
    """The camera's pose in the arena, from the vehicle's."""
    eye_m = moved(position_m, rotate(attitude, camera.offset_m), 1.0)
    return eye_m, normalised(multiply(attitude, camera.rotation))


@dataclass(frozen=True)
class Lens:
    """A ray's slopes are x/z and y/z in the camera's frame. Pixel (0, 0) is the top left one's centre."""

    size_px: tuple[int, int]
    focal_px: float
    centre_px: Vec2
    distortion: Vec2 = (0.0, 0.0)

    @staticmethod
    def of(camera: VehicleCamera) -> "Lens | None":
        """None until the camera has been calibrated."""
        if camera.focal_px is None:
            return None
        width, height = camera.size_px
        centre_px = camera.centre_px or ((width - 1) / 2, (height - 1) / 2)
        return Lens(camera.size_px, camera.focal_px, centre_px, camera.distortion)

    def pixels(self, slopes: FloatArray) -> FloatArray:
        """(..., 2) columns and rows of rays (..., 2)."""
        return self.centre_px + self.focal_px * slopes * self._swell((slopes**2).sum(axis=-1, keepdims=True))

    def slopes(self, pixels: FloatArray) -> FloatArray:
        """The reverse of `pixels`. Where the model folds back on itself, it gives the ray at the fold."""
        bent = (pixels - self.centre_px) / self.focal_px
        radius = np.maximum(np.linalg.norm(bent, axis=-1, keepdims=True), 1e-12)
        return bent * np.interp(radius, *self._unbending) / radius

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, right, top and bottom slope of the largest upright rectangle that is wholly in the frame."""
        (width, height), shares = self.size_px, np.linspace(0.0, 1.0, _EDGE_POINTS)
        columns, rows = np.meshgrid(shares * (width - 1), shares * (height - 1))
        x, y = self.slopes(np.dstack([columns, rows])).transpose(2, 0, 1)
        return float(x[:, 0].max()), float(x[:, -1].min()), float(y[0].max()), float(y[-1].min())

    @cached_property
    def _unbending(self) -> tuple[FloatArray, FloatArray]:
        straight = np.linspace(0.0, _WIDEST_SLOPE, _TABLE_ROWS)
        bent = straight * self._swell(straight**2)
        rising = np.append(True, np.minimum.accumulate(np.diff(bent)) > 0)
        return bent[rising], straight[rising]

    def _swell(self, squared: FloatArray) -> FloatArray:
        return 1.0 + squared * (self.distortion[0] + squared * self.distortion[1])


class View(NamedTuple):
    """What one frame shows: a pyramid from the camera's pose at the exposure."""

    position_m: Vec3
    quaternion: Quaternion
    bounds: tuple[float, float, float, float]  # as `Lens.bounds`

    @staticmethod
    def downward(position_m: Vec3) -> "View":
        """Any will do to load the kernels, which would otherwise take seconds at the first detection."""
        return View(position_m, LOOKING_DOWN, (-0.5, 0.5, -0.5, 0.5))

    def inside(self, sights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of offsets (n, 3) from the eye: how far inside the edge each is, and how far along the axis."""
        (left, right, top, bottom), (x, y, z) = self.bounds, (sights_m @ rotation_matrix(self.quaternion)).T
        inside_m = np.minimum(
            np.minimum(x - left * z, right * z - x), np.minimum(y - top * z, bottom * z - y)
        )
        return inside_m, z

    def rays(self, slopes: FloatArray) -> FloatArray:
        """(n, 3) directions in the arena, each one unit long along the axis."""
        return np.column_stack([slopes, np.ones(len(slopes))]) @ rotation_matrix(self.quaternion).T

    @property
    def is_sound(self) -> bool:
        """A message may hold anything."""
        numbers = (*self.position_m, *self.bounds)
        return all(abs(number) < 1e9 for number in numbers) and abs(math.hypot(*self.quaternion) - 1) < 0.01
