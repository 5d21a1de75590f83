"""A footprint that its user describes by a function from poses to points on the ground."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_SAMPLES, check_cap
from feo_rt.errors import InputError
from feo_rt.jit import kernel
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import Camera
from feo_rt.sensing.scene import Scene

SamplePoints = Callable[[FloatArray], ArrayLike]  # poses (n, 3 or 5) to (n, samples, 2); NaN sees nothing

_OUTLINE_POINTS = 32
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class OwnCamera(Camera):
    sample_points: SamplePoints
    pose_size: int

    def points(self, poses: FloatArray) -> FloatArray:
        given = np.zeros((len(poses), self.pose_size))
        given[:, : poses.shape[1]] = poses[:, : self.pose_size]
        return checked_points(self.sample_points, given)

    def outlines(self, poses: FloatArray) -> FloatArray:
        """The convex hull of the samples: the furthest one in each of many directions."""
        points, angles = self.landings(poses), (np.arange(_OUTLINE_POINTS) + 0.5) * math.tau / _OUTLINE_POINTS
        reach = np.nan_to_num(points @ np.array([np.cos(angles), np.sin(angles)]), nan=-np.inf)
        return np.take_along_axis(points, reach.argmax(axis=1)[..., None], axis=1)


def checked_points(sample_points: SamplePoints, poses: FloatArray) -> FloatArray:
    fix = f"From poses of shape (n, {poses.shape[1]}), return x and y of shape (n, samples, 2)."
    try:
        points = np.asarray(sample_points(poses), dtype=float)
    except Exception as error:
        raise InputError(f"it raised {type(error).__name__} ({error})", fix, place="footprint") from error
    if points.ndim != 3 or points.shape[::2] != (len(poses), 2) or not points.shape[1]:
        raise InputError(f"it returned shape {points.shape} for {len(poses)} poses", fix, place="footprint")
    check_cap(points.shape[1], MAX_SAMPLES, "footprint samples", "Return fewer.")
    return np.where(np.isfinite(points.sum(axis=2, keepdims=True)), points, np.nan)


class PointFootprint(Footprint):
    """The basis is differentiated exactly, and the points by finite differences."""

    def __init__(self, scene: Scene) -> None:
        self._basis, self._camera = scene.basis, scene.camera

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        unit = self._unit_points(poses)
        cosines, _ = self._waves(unit)
        coefficients[:] = (cosines[0].transpose(0, 2, 1) @ cosines[1]).reshape(len(poses), -1) / unit.shape[1]
        overhang[:] = _past_edges(unit).max(axis=1)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        unit = self._unit_points(poses)
        cosines, slopes = self._waves(unit)
        outermost = _past_edges(unit).argmax(axis=1)
        for entry, nudge in enumerate(_NUDGE * np.eye(poses.shape[1])):
            moved = np.nan_to_num((self._unit_points(poses + nudge) - unit) / _NUDGE)
            by_x = (slopes[0] * moved[..., :1]).transpose(0, 2, 1) @ cosines[1]
            by_y = cosines[0].transpose(0, 2, 1) @ (slopes[1] * moved[..., 1:])
            jacobian[:, entry] = (by_x + by_y).reshape(len(poses), -1) / unit.shape[1]
            outwards = moved[np.arange(len(poses))[:, None], outermost, [0, 0, 1, 1]]
            overhang_jacobian[:, :, entry] = outwards * [-1.0, 1.0, -1.0, 1.0]

    def _unit_points(self, poses: FloatArray) -> FloatArray:
        return self._basis.to_unit(self._camera.landings(poses))

    def _waves(self, unit: FloatArray) -> FloatArray:
        """Cosines, then their slopes: each (axis, pose, sample, mode)."""
        waves = np.zeros((2, 2, *unit.shape[:2], self._basis.modes))
        _fill_waves(np.ascontiguousarray(unit), self._basis.gain, waves)
        return waves


def _past_edges(unit: FloatArray) -> FloatArray:
    """(n, samples, 4), in the order of `overhang`."""
    return np.nan_to_num(unit[..., [0, 0, 1, 1]] * [-1.0, 1.0, -1.0, 1.0] - [0.0, 1.0, 0.0, 1.0], nan=-1.0)


@kernel
def _fill_waves(unit: FloatArray, gain: FloatArray, out: FloatArray) -> None:
    for row in range(len(unit)):
        for sample in range(unit.shape[1]):
            for axis in range(0 if math.isnan(unit[row, sample, 0]) else 2):
                phase = math.pi * unit[row, sample, axis]
                wave, turn = 1.0 + 0.0j, complex(math.cos(phase), math.sin(phase))
                for k in range(len(gain)):
                    out[0, axis, row, sample, k] = gain[k] * wave.real
                    out[1, axis, row, sample, k] = -math.pi * k * gain[k] * wave.imag
                    wave *= turn
