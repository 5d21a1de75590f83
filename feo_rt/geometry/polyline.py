"""Paths as rows of points."""

from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import kernel


class GeometricPath(NamedTuple):
    """A way for one vehicle to go, whatever its model."""

    points_m: FloatArray  # (n, 3)
    times_s: FloatArray | None = None  # of each point; None is as fast as the limits allow
    rounding_m: float = 0.0  # without times: over what length a corner may be rounded
    angles_rad: tuple[float, float] | None = None  # a gimbal's tilt and yaw


def distances_m(points_m: FloatArray) -> FloatArray:
    """Along a line, to each of its points."""
    return _distances_m(np.array(points_m, float, order="C"))


def points_at(points_m: FloatArray, along: FloatArray, wanted: FloatArray) -> FloatArray:
    """As `np.interp` on each column. It is quickest if `wanted` is sorted."""
    return _points_at(np.array(points_m, float, order="C"), np.array(along, float), np.array(wanted, float))


def points_along(points_m: FloatArray, spacing_m: float) -> FloatArray:
    """The points of a line, and more between them, so that none is further than this from the next."""
    counts = np.ceil(np.linalg.norm(np.diff(points_m, axis=0), axis=1) / spacing_m).clip(1)
    at_points = np.append(0.0, np.cumsum(counts))
    return points_at(points_m, at_points, np.arange(at_points[-1] + 1))


@kernel
def _distances_m(points_m: FloatArray) -> FloatArray:
    along_m = np.zeros(max(len(points_m), 1))
    for i in range(1, len(points_m)):
        squares = 0.0
        for axis in range(points_m.shape[1]):
            squares += (points_m[i, axis] - points_m[i - 1, axis]) ** 2
        along_m[i] = along_m[i - 1] + np.sqrt(squares)
    return along_m


@kernel
def _points_at(points_m: FloatArray, along: FloatArray, wanted: FloatArray) -> FloatArray:
    out, last, before = np.empty((len(wanted), points_m.shape[1])), len(along) - 1, 0
    for i in range(len(wanted)):
        while before < last and along[before + 1] <= wanted[i]:
            before += 1
        while before and along[before] > wanted[i]:
            before -= 1
        after = min(before + 1, last)
        is_between = along[before] < wanted[i] < along[after]
        share = (wanted[i] - along[before]) / (along[after] - along[before]) if is_between else 0.0
        for axis in range(points_m.shape[1]):
            out[i, axis] = points_m[before, axis] + share * (points_m[after, axis] - points_m[before, axis])
    return out
