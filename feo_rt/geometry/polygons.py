"""A region of the plane, given by its edges. This is the definition that the kernel must match."""

import numpy as np

from feo_rt.arrays import FloatArray

NO_EDGES = np.zeros((0, 4))

_PAIRS_AT_ONCE = 200_000


def depth_inside(points_m: FloatArray, edges_m: FloatArray) -> FloatArray:
    """From points (..., 2) to the nearest edge (n, 4): positive inside the region, negative outside."""
    flat_m, size = points_m.reshape(-1, 2), max(_PAIRS_AT_ONCE // len(edges_m), 1)
    blocks = [_depth(flat_m[first : first + size], edges_m) for first in range(0, len(flat_m), size)]
    return np.concatenate([np.zeros(0), *blocks]).reshape(points_m.shape[:-1])


def _depth(points_m: FloatArray, edges_m: FloatArray) -> FloatArray:
    east, north = points_m[:, :1] - edges_m[:, 0], points_m[:, 1:] - edges_m[:, 1]
    along_x, along_y = (edges_m[:, 2:] - edges_m[:, :2]).T
    share = np.clip((east * along_x + north * along_y) / (along_x**2 + along_y**2), 0.0, 1.0)
    distance_m = np.hypot(east - share * along_x, north - share * along_y).min(axis=1)
    # A point is inside if a ray from it to the east crosses an odd number of edges.
    straddles = (north < 0.0) != (points_m[:, 1:] < edges_m[:, 3])
    crossings = (straddles & ((east * along_y < north * along_x) == (along_y > 0.0))).sum(axis=1)
    return np.where(crossings % 2, distance_m, -distance_m)
