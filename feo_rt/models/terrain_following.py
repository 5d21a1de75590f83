"""Fits a first guess between the clearance and a ceiling. The solver cannot lift a whole path over a hill."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.polyline import GeometricPath, distances_m, points_at

_INSET = 0.04  # of the room between the two, for the rounding of corners
_LEAST_KEPT = 0.75  # of the wished height: rather than fly lower than this, the vehicle slows down on a slope
_MOST_POINTS = 200_000


def draped(path: GeometricPath, obstacles: Obstacles, envelope: Envelope) -> GeometricPath:
    """Between its points, the path keeps its height above the ground, and not its z.

    It flies lower before a rise and after a crest, where that lets it climb and descend at full speed.
    """
    if obstacles.ceiling_m == np.inf:
        return path
    surface, room_m = obstacles.surface, obstacles.ceiling_m - obstacles.clearance_m
    lowest_m, highest_m = obstacles.clearance_m + _INSET * room_m, obstacles.ceiling_m - _INSET * room_m
    points_m = path.points_m.copy()
    points_m[:, 2] = np.clip(points_m[:, 2] - surface.height(*points_m.T[:2]), lowest_m, highest_m)
    lengths_m = np.diff(distances_m(points_m))
    counts = np.ceil(lengths_m / max(min(surface.detail_m, room_m / 8), lengths_m.sum() / _MOST_POINTS))
    at_points = np.append(0.0, np.cumsum(counts.clip(1)))
    wanted = np.arange(at_points[-1] + 1)
    points_m = points_at(points_m, at_points, wanted)
    ground_m, along_m = surface.height(*points_m.T[:2]), distances_m(points_m[:, :2])
    z_m = ground_m + points_m[:, 2]
    up_m, down_m = (min(rate / envelope.speed_mps, 1e3) * along_m for rate in envelope.vertical_mps)
    z_m = np.minimum.accumulate(z_m - up_m) + up_m
    z_m = np.minimum.accumulate((z_m + down_m)[::-1])[::-1] - down_m
    points_m[:, 2] = np.maximum(z_m, ground_m + np.maximum(_LEAST_KEPT * points_m[:, 2], lowest_m))
    if path.times_s is None:
        return path._replace(points_m=points_m)
    steps_s = np.maximum(
        np.diff(np.interp(wanted, at_points, path.times_s)), vertical_times_s(points_m, envelope)
    )
    return path._replace(points_m=points_m, times_s=path.times_s[0] + np.append(0.0, np.cumsum(steps_s)))


def vertical_times_s(points_m: FloatArray, envelope: Envelope) -> FloatArray:
    """The least time from each point to the next that the limits on climb and descent allow."""
    rises_m, (climb_mps, descent_mps) = np.diff(points_m[:, 2]), envelope.vertical_mps
    return np.maximum(rises_m / climb_mps, -rises_m / descent_mps)
