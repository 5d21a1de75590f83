"""Paths as rows of points."""

from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray


class GeometricPath(NamedTuple):
    """A way for one vehicle to go, whatever its model."""

    points_m: FloatArray  # (n, 3)
    times_s: FloatArray | None = None  # of each point; None is as fast as the limits allow
    rounding_m: float = 0.0  # without times: over what length a corner may be rounded
    angles_rad: tuple[float, float] | None = None  # with times: a gimbal's tilt and yaw


def distances_m(points_m: FloatArray) -> FloatArray:
    """Along a line, to each of its points."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points_m, axis=0), axis=1)))


def points_at(points_m: FloatArray, along: FloatArray, wanted: FloatArray) -> FloatArray:
    return np.column_stack([np.interp(wanted, along, axis_m) for axis_m in points_m.T])


def points_along(points_m: FloatArray, spacing_m: float) -> FloatArray:
    """The points of a line, and more between them, so that none is further than this from the next."""
    counts = np.ceil(np.linalg.norm(np.diff(points_m, axis=0), axis=1) / spacing_m).clip(1)
    at_points = np.append(0.0, np.cumsum(counts))
    return points_at(points_m, at_points, np.arange(at_points[-1] + 1))
