"""Distances to keep-out zones and between vehicles."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.geometry.polygons import NO_EDGES, depth_inside

ENDLESS_M = 1e9


def zone_distances(points_m: FloatArray, boxes_m: FloatArray, cylinders_m: FloatArray) -> FloatArray:
    """Distance from points (..., 3) to every box, then every cylinder: (..., zones), negative inside."""
    points = points_m[..., None, :]
    past_faces = np.maximum(boxes_m[:, :3] - points, points - boxes_m[:, 3:])
    past_wall = np.linalg.norm(points[..., :2] - cylinders_m[:, :2], axis=-1) - cylinders_m[:, 2]
    past_ends = np.maximum(cylinders_m[:, 3] - points[..., 2], points[..., 2] - cylinders_m[:, 4])
    return np.concatenate([_signed(past_faces), _signed(np.stack([past_wall, past_ends], axis=-1))], axis=-1)


@dataclass(frozen=True, eq=False)
class Zones:
    boxes_m: FloatArray  # (n, 6): lower xyz, upper xyz; includes the occupancy map
    cylinders_m: FloatArray  # (n, 5): x, y, radius, bottom, top; an endless side is +-ENDLESS_M
    margin_m: float
    # (n, 4): the edges of a site's fence. All that is outside it is one zone, at every height.
    fence_m: FloatArray = field(default_factory=NO_EDGES.copy)

    def __len__(self) -> int:
        return len(self.boxes_m) + len(self.cylinders_m) + bool(len(self.fence_m))

    @cached_property
    def table(self) -> FloatArray:
        return zone_table(self.boxes_m, self.cylinders_m)

    def distance(self, points_m: ArrayLike) -> FloatArray:
        """Signed distance from points (..., 3) to the nearest zone, margin left out. Infinite with none."""
        points = np.asarray(points_m, dtype=float)
        nearest_m = zone_distances(points, self.boxes_m, self.cylinders_m).min(axis=-1, initial=np.inf)
        return (
            np.minimum(nearest_m, depth_inside(points[..., :2], self.fence_m))
            if len(self.fence_m)
            else nearest_m
        )


def zone_table(boxes_m: FloatArray, cylinders_m: FloatArray) -> FloatArray:
    """(zones, 8), for kernels: the bounding box, the radius (0 for a box), and the furthest east side so far.

    The rows are sorted by their west sides, so that a search can stop early in both directions.
    """
    x, y, radius, bottom, top = cylinders_m.T
    rounds = np.column_stack([x - radius, y - radius, bottom, x + radius, y + radius, top, radius])
    rows = np.vstack([np.pad(boxes_m, ((0, 0), (0, 1))), rounds]).astype(float)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return np.ascontiguousarray(np.column_stack([rows, np.maximum.accumulate(rows[:, 3])]))


def separation(offsets_m: ArrayLike, semi_axes_m: ArrayLike) -> FloatArray:
    """Offsets (..., 3) between two vehicles, in units of the team's ellipsoid: 1 or more is far enough."""
    return np.linalg.norm(np.divide(offsets_m, semi_axes_m), axis=-1)


def _signed(past_sides_m: FloatArray) -> FloatArray:
    outside_m = np.linalg.norm(np.maximum(past_sides_m, 0.0), axis=-1)
    return outside_m + np.minimum(past_sides_m.max(axis=-1), 0.0)
