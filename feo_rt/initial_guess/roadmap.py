"""Shortest ways around keep-out zones, for first guesses. The solver cannot pull a path through a wall."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from feo_rt.arrays import FloatArray
from feo_rt.constraints.fence import Fence
from feo_rt.constraints.zones import blocking_zones, nearest_zone, zone_berth_m
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles

_MOST_CELLS = 160  # along each axis
_LEVELS = 5


class Roadmap:
    """A plan-view grid over the flight box. Each node stands at the height with most room around it."""

    def __init__(self, obstacles: Obstacles, envelope: Envelope, spacing_m: float = np.inf) -> None:
        """Nodes lie at most `spacing_m` apart, and closer where a way between zones needs it."""
        self.berth_m = zone_berth_m(obstacles, envelope)
        self._zones, self._fence = blocking_zones(obstacles, envelope), Fence(obstacles.zones.fence_m)
        self._spacing_m = min(spacing_m, self.berth_m / 1.5) if obstacles.zones else spacing_m
        extent_m = envelope.upper_m - envelope.lower_m
        nx, ny = np.clip(np.ceil(extent_m[:2] / self._spacing_m), 8, _MOST_CELLS).astype(int)
        axes = [
            np.linspace(envelope.lower_m[i], envelope.upper_m[i], n) for i, n in enumerate((nx, ny, _LEVELS))
        ]
        points_m = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        room_m = self._room_m(points_m).reshape(-1, _LEVELS)
        self.nodes_m = points_m[_LEVELS * np.arange(nx * ny) + room_m.argmax(axis=1)]
        self._is_open = room_m.min(axis=1) >= self.berth_m  # at every height
        self.graph = self._joined(np.arange(nx * ny).reshape(nx, ny), room_m.max(axis=1))
        self._free = np.flatnonzero(np.diff(self.graph.indptr))
        self._free_m = np.ascontiguousarray(self.nodes_m[self._free, :2].T)
        self._part = connected_components(self.graph, directed=False)[1]

    def routes(self, start_m: FloatArray, stops_m: FloatArray) -> "Routes":
        """Between the start and the stops, each moved to the nearest node that the start can reach."""
        if not len(self._free):
            return Routes(np.zeros((1, 1)), np.zeros((1, 1), int), [0], start_m[None], np.ones(1, bool))
        first = self.nearest(start_m)
        reachable = np.flatnonzero(self._part == self._part[first])
        nodes = [first, *(self._nearest(stop_m, reachable) for stop_m in stops_m)]
        lengths_m, previous = dijkstra(self.graph, indices=nodes, return_predecessors=True)
        return Routes(lengths_m[:, nodes], previous, nodes, self.nodes_m, self._is_open)

    def nearest(self, point_m: FloatArray) -> int:
        """Of the nodes that lead anywhere."""
        x_m, y_m = self._free_m
        return (
            int(self._free[((x_m - point_m[0]) ** 2 + (y_m - point_m[1]) ** 2).argmin()]) if len(x_m) else 0
        )

    def raised(self, heights_m: FloatArray) -> FloatArray:
        """Every node, at the z given for it if that has room."""
        points_m = np.column_stack([self.nodes_m[:, :2], heights_m])
        return np.where(self._room_m(points_m)[:, None] >= self.berth_m, points_m, self.nodes_m)

    def is_inside_fence(self, places_m: FloatArray) -> np.ndarray:
        """Of places (n, 2), with room to spare. All are, unless this is a site."""
        found = np.full((len(places_m), 4), np.inf)
        self._fence.tighten(np.ascontiguousarray(places_m), found)
        return found[:, 0] >= self.berth_m

    def detoured(self, start_m: FloatArray, line_m: FloatArray) -> FloatArray:
        """A line (n, 3) from a start, led round the zones in its way and cut to where the start can reach."""
        if not ((self._fence or any(map(len, self._zones))) and len(self._free)):
            return line_m
        reachable, ways_m = np.flatnonzero(self._part == self._part[self.nearest(start_m)]), [start_m[None]]
        for point_m in line_m:
            last_m = ways_m[-1][-1]
            probes_m = np.linspace(last_m, point_m, 2 + int(math.dist(last_m, point_m) / self.berth_m))
            if self._room_m(probes_m)[1:].min() >= 0.9 * self.berth_m:
                ways_m.append(point_m[None])
            elif self._nearest(last_m, reachable) != self._nearest(point_m, reachable):
                ways_m.append(self.routes(last_m, point_m[None]).between(0, 1, (last_m[2], point_m[2])))
        return np.vstack(ways_m[1:] or ways_m)

    def _room_m(self, points_m: FloatArray) -> FloatArray:
        found = np.empty((len(points_m), 4))
        nearest_zone(points_m, *self._zones, found)
        self._fence.tighten(points_m, found)
        return found[:, 0]

    def _nearest(self, point_m: FloatArray, among: np.ndarray) -> int:
        return int(among[((self.nodes_m[among, :2] - point_m[:2]) ** 2).sum(axis=1).argmin()])

    def _joined(self, index: np.ndarray, room_m: FloatArray) -> coo_array:
        sides = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
        sides += [(index[:-1, :-1], index[1:, 1:]), (index[:-1, 1:], index[1:, :-1])]
        first, second = (np.concatenate([pair[end].ravel() for pair in sides]) for end in (0, 1))
        length_m = np.linalg.norm(self.nodes_m[first, :2] - self.nodes_m[second, :2], axis=1)
        least_m = np.minimum(room_m[first], room_m[second])
        clear = least_m >= np.maximum(self.berth_m, 0.5 * length_m)
        cost_m = (length_m * np.where(least_m < 2.0 * self.berth_m, 1.5, 1.0))[clear]  # keep off the walls
        graph = coo_array((cost_m, (first[clear], second[clear])), shape=(index.size, index.size))
        return (graph + graph.T).tocsr()


class Routes:
    def __init__(
        self,
        lengths_m: FloatArray,
        previous: np.ndarray,
        nodes: list[int],
        nodes_m: FloatArray,
        is_open: np.ndarray,
    ) -> None:
        self.lengths_m = lengths_m
        self._previous, self._nodes, self._nodes_m, self._is_open = previous, nodes, nodes_m, is_open

    def between(self, first: int, second: int, heights_m: tuple[float, float]) -> FloatArray:
        """(n, 3) from one stop to another, going from one height to the other wherever zones allow it."""
        way = [self._nodes[first]]
        while way[-1] != self._nodes[second]:
            way.append(self._previous[second, way[-1]])
        points_m = self._nodes_m[way]
        points_m[:, 2] = np.where(self._is_open[way], np.linspace(*heights_m, len(way)), points_m[:, 2])
        return points_m
