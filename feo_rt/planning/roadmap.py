"""Shortest ways around keep-out zones, for first guesses. The solver cannot pull a path through a wall."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from feo_rt.arrays import FloatArray
from feo_rt.geometry.envelope import Envelope
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.obstacle_kernels import nearest_zone
from feo_rt.optimize.obstacles import blocking_zones, zone_berth_m

_MOST_CELLS = 160  # along each axis
_LEVELS = 5


class Roadmap:
    """A plan-view grid over the flight box. Each node stands at the height with most room around it."""

    def __init__(self, scenario: Scenario, envelope: Envelope) -> None:
        self.berth_m = zone_berth_m(scenario.obstacles, envelope)
        extent_m = envelope.upper_m - envelope.lower_m
        nx, ny = np.clip(np.ceil(1.5 * extent_m[:2] / self.berth_m), 8, _MOST_CELLS).astype(int)
        axes = [
            np.linspace(envelope.lower_m[i], envelope.upper_m[i], n) for i, n in enumerate((nx, ny, _LEVELS))
        ]
        points_m = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        found = np.empty((len(points_m), 4))
        nearest_zone(points_m, *blocking_zones(scenario.obstacles, envelope), found)
        room_m = found[:, 0].reshape(-1, _LEVELS)
        self._nodes_m = points_m[_LEVELS * np.arange(nx * ny) + room_m.argmax(axis=1)]
        self._is_open = room_m.min(axis=1) >= self.berth_m  # at every height
        self._graph = self._joined(np.arange(nx * ny).reshape(nx, ny), room_m.max(axis=1))
        self._free = np.flatnonzero(np.diff(self._graph.indptr))
        self._part = connected_components(self._graph, directed=False)[1]

    def routes(self, start_m: FloatArray, stops_m: FloatArray) -> "Routes":
        """Between the start and the stops, each moved to the nearest node that the start can reach."""
        if not len(self._free):
            return Routes(np.zeros((1, 1)), np.zeros((1, 1), int), [0], start_m[None], np.ones(1, bool))
        first = self._nearest(start_m, self._free)
        reachable = np.flatnonzero(self._part == self._part[first])
        nodes = [first, *(self._nearest(stop_m, reachable) for stop_m in stops_m)]
        lengths_m, previous = dijkstra(self._graph, indices=nodes, return_predecessors=True)
        return Routes(lengths_m[:, nodes], previous, nodes, self._nodes_m, self._is_open)

    def _nearest(self, point_m: FloatArray, among: np.ndarray) -> int:
        return int(among[((self._nodes_m[among, :2] - point_m[:2]) ** 2).sum(axis=1).argmin()])

    def _joined(self, index: np.ndarray, room_m: FloatArray) -> coo_array:
        sides = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
        sides += [(index[:-1, :-1], index[1:, 1:]), (index[:-1, 1:], index[1:, :-1])]
        first, second = (np.concatenate([pair[end].ravel() for pair in sides]) for end in (0, 1))
        length_m = np.linalg.norm(self._nodes_m[first, :2] - self._nodes_m[second, :2], axis=1)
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
