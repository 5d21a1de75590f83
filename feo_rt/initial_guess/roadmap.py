"""Shortest ways around keep-out zones, for first guesses. The solver cannot pull a path through a wall."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from feo_rt.arrays import FloatArray
from feo_rt.constraints.zones import blocking_zones, zone_berth_m
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.polyline import distances_m, points_at
from feo_rt.initial_guess.shortest_ways import Graph, nearest_node, shortest_ways

_MOST_CELLS = 160  # along each axis
_LEVELS = 5


class Roadmap:
    """A plan-view grid over the flight box. Each node stands at the height with most room around it."""

    def __init__(self, obstacles: Obstacles, envelope: Envelope, spacing_m: float = np.inf) -> None:
        """Nodes lie at most `spacing_m` apart, and closer where a way between zones needs it."""
        self.berth_m = zone_berth_m(obstacles, envelope)
        self._zones = blocking_zones(obstacles, envelope)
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
        room_m = self._make_room(room_m.max(axis=1), float((extent_m[:2] / (nx - 1, ny - 1)).max()))
        edges = self._joined(np.arange(nx * ny).reshape(nx, ny), room_m)
        self.graph = Graph(edges.indptr.astype(np.int32), edges.indices.astype(np.int32), edges.data)
        self._has_ways, self._rows, self._no_tolls = bool(edges.nnz), int(nx), np.ones(nx * ny)
        self._part = connected_components(edges, directed=False)[1].astype(np.int32)
        self._part[np.diff(edges.indptr) == 0] = -1  # it leads nowhere

    def routes(self, start_m: FloatArray, stops_m: FloatArray) -> "Routes":
        """Between the start and the stops, each moved to the nearest node that the start can reach."""
        first = self.nearest(start_m)
        return self._routes([first, *(self.nearest(stop_m, first) for stop_m in stops_m if self._has_ways)])

    def nearest(self, point_m: FloatArray, joined_to: int = -1) -> int:
        """Of the nodes that lead anywhere, or of those with a way to a given one."""
        part = int(self._part[joined_to]) if joined_to >= 0 else -1
        return nearest_node(self.nodes_m, self._rows, self._part, part, float(point_m[0]), float(point_m[1]))

    def raised(self, heights_m: FloatArray) -> FloatArray:
        """Every node, at the z given for it if that has room."""
        points_m = np.column_stack([self.nodes_m[:, :2], heights_m])
        return np.where(self._room_m(points_m)[:, None] >= self.berth_m, points_m, self.nodes_m)

    def is_inside_fence(self, places_m: FloatArray) -> np.ndarray:
        """Of places (n, 2), with room to spare. All are, unless this is a site."""
        found = np.full((len(places_m), 4), np.inf)
        self._zones.fence.tighten(np.ascontiguousarray(places_m), found)
        return found[:, 0] >= self.berth_m

    def detoured(self, start_m: FloatArray, line_m: FloatArray) -> FloatArray:
        """A line (n, 3) from a start, led round the zones in its way and cut to where the start can reach."""
        if not (self._zones and self._has_ways):
            return line_m
        first, ways_m, line_m = self.nearest(start_m), [start_m[None]], np.vstack([start_m, line_m])
        probes = np.append(0, np.cumsum(1 + np.diff(distances_m(line_m)) // self.berth_m)).astype(int)
        is_tight = self._room_m(points_at(line_m, probes, np.arange(probes[-1] + 1))) < 0.9 * self.berth_m
        is_tight[0] = False  # the start may be
        tight_before = np.append(0, np.cumsum(is_tight))
        for point_m, is_blocked in zip(
            line_m[1:], tight_before[probes[1:] + 1] > tight_before[probes[:-1]], strict=True
        ):
            last_m = ways_m[-1][-1]
            if not is_blocked:
                ways_m.append(point_m[None])
            elif (source := self.nearest(last_m, first)) != (target := self.nearest(point_m, first)):
                ways_m.append(self._routes([source, target]).between(0, 1, (last_m[2], point_m[2])))
        return np.vstack(ways_m[1:] or ways_m)

    def _routes(self, nodes: list[int]) -> "Routes":
        """Ways are as long in both directions, so each search need only reach the nodes before its own."""
        lengths_m, previous = np.zeros((len(nodes), len(nodes))), [np.zeros(0, np.int32)]
        for i in range(1, len(nodes)):
            away_m, before, _ = shortest_ways(self.graph, self._no_tolls, nodes[i], np.unique(nodes[:i]))
            lengths_m[i, :i] = lengths_m[:i, i] = away_m[nodes[:i]]
            previous.append(before)
        return Routes(lengths_m, previous, nodes, self.nodes_m, self._is_open)

    def _make_room(self, room_m: FloatArray, spacing_m: float) -> FloatArray:
        """Move nodes that are a little too near a zone away from it, or a door could fall between them."""
        tight = np.flatnonzero((room_m < self.berth_m) & (room_m > max(self.berth_m - spacing_m / 2, 0.0)))
        found = self._zones(points_m := self.nodes_m[tight])
        points_m[:, :2] += (1.001 * self.berth_m - found[:, :1]) * found[:, 1:3]
        moved_m = self._room_m(
            points_m := np.clip(points_m, self.nodes_m.min(axis=0), self.nodes_m.max(axis=0))
        )
        fits = moved_m >= self.berth_m
        self.nodes_m[tight[fits]], room_m[tight[fits]] = points_m[fits], moved_m[fits]
        return room_m

    def _room_m(self, points_m: FloatArray) -> FloatArray:
        return self._zones(points_m)[:, 0]

    def _joined(self, index: np.ndarray, room_m: FloatArray) -> csr_array:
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
        previous: list[np.ndarray],
        nodes: list[int],
        nodes_m: FloatArray,
        is_open: np.ndarray,
    ) -> None:
        self.lengths_m = lengths_m
        self._previous, self._nodes, self._nodes_m, self._is_open = previous, nodes, nodes_m, is_open

    def between(self, first: int, second: int, heights_m: tuple[float, float]) -> FloatArray:
        """(n, 3) from one stop to another, going from one height to the other wherever zones allow it."""
        way, later = [self._nodes[min(first, second)]], max(first, second)
        while way[-1] != self._nodes[later]:
            way.append(self._previous[later][way[-1]])
        points_m = self._nodes_m[way := way if first < second else way[::-1]]
        points_m[:, 2] = np.where(self._is_open[way], np.linspace(*heights_m, len(way)), points_m[:, 2])
        return points_m
