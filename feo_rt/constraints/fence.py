"""The distance from a site's fence, which is the nearest zone wherever it is nearer than the others."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel

_GROUP = 8  # neighbouring edges that share a bounding box, so that most are never looked at


class Fence:
    """With no edges, it does nothing."""

    def __init__(self, edges_m: FloatArray) -> None:
        self._edges_m = np.ascontiguousarray(edges_m, dtype=float)
        groups = (edges_m[first : first + _GROUP].reshape(-1, 2) for first in range(0, len(edges_m), _GROUP))
        self._boxes_m = np.reshape([(*ends.min(axis=0), *ends.max(axis=0)) for ends in groups], (-1, 4))

    def __bool__(self) -> bool:
        return bool(len(self._edges_m))

    def tighten(self, points_m: FloatArray, out: FloatArray) -> None:
        """`out` (n, 4) has each point's distance from the other zones, and its gradient."""
        if len(self._edges_m):
            _tighten(points_m, self._edges_m, self._boxes_m, out)


@bare_kernel
def _tighten(points: FloatArray, edges: FloatArray, boxes: FloatArray, out: FloatArray) -> None:
    """As `depth_inside`. Each point begins with the group that was nearest to the one before it."""
    begin = 0
    for i in range(len(points)):
        x, y, first = points[i, 0], points[i, 1], begin
        least, away_x, away_y, is_inside = math.inf, 0.0, 0.0, False
        for turn in range(len(boxes)):
            group = first + turn - len(boxes) * (first + turn >= len(boxes))
            past_x = max(max(boxes[group, 0] - x, x - boxes[group, 2]), 0.0)
            past_y = max(max(boxes[group, 1] - y, y - boxes[group, 3]), 0.0)
            if past_x * past_x + past_y * past_y >= least and (past_y > 0.0 or x > boxes[group, 2]):
                continue
            for edge in range(_GROUP * group, min(_GROUP * (group + 1), len(edges))):
                east, north = x - edges[edge, 0], y - edges[edge, 1]
                along_x, along_y = edges[edge, 2] - edges[edge, 0], edges[edge, 3] - edges[edge, 1]
                if (north < 0.0) != (y < edges[edge, 3]):
                    is_inside ^= (east * along_y < north * along_x) == (along_y > 0.0)
                share = min(max((east * along_x + north * along_y) / (along_x**2 + along_y**2), 0.0), 1.0)
                east, north = east - share * along_x, north - share * along_y
                if east * east + north * north < least:
                    least, away_x, away_y, begin = east * east + north * north, east, north, group
        depth = math.sqrt(least) + 1e-12
        depth = depth if is_inside else -depth
        if depth < out[i, 0]:
            out[i, 0], out[i, 1], out[i, 2], out[i, 3] = depth, away_x / depth, away_y / depth, 0.0
