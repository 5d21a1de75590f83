"""First guesses that look ahead: go wherever the way there finds most for its length, and repeat."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.geometry.columns import LEVEL_VELOCITY, POSITION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import distances_m, points_at
from feo_rt.initial_guess.roadmap import Roadmap
from feo_rt.initial_guess.shortest_ways import Graph, shortest_ways
from feo_rt.jit import kernel

_PATIENCE = (1.0, 12.0)  # radii added to each way's length; more looks further ahead
_SHORTEST = 1.2  # way, in radii
_SPARE = 1.1  # the roadmap's ways zigzag, and get shorter when they are flown
_BEGUN_SPARE = 1.02  # other lines only have their corners rounded
_RICH_COST = 0.3  # of a metre over the richest ground, beside 1.3 over none


class Rollouts:
    """Every place on the roadmap is a candidate, so a rollout never strands itself on searched ground."""

    def __init__(self, grid: SearchGrid, envelope: Envelope, roadmap: Roadmap) -> None:
        self._grid, self._envelope, self._roadmap = grid, envelope, roadmap
        heights_m = [grid.cruise_height_m]
        if grid.low_height_m < 0.6 * grid.cruise_height_m:
            heights_m.append(grid.low_height_m)
        self._levels = [roadmap.raised(grid.raised(roadmap.nodes_m[:, :2], each)) for each in heights_m]
        self._x_m, self._y_m = np.ascontiguousarray(roadmap.nodes_m[:, :2].T)

    def lines(
        self,
        unfound: FloatArray,
        starts: FloatArray,
        begun_m: list[FloatArray],
        length_m: float,
        rng: np.random.Generator,
        wander: float = 0.0,
    ) -> list[FloatArray]:
        """For each vehicle, its line from `begun_m` carried on to a length. `wander` adds noise."""
        radius_m, nodes = self._grid.radius_m, len(self._x_m)
        unfound, lines_m = unfound.copy(), [[state[None, POSITION]] for state in starts]
        headings = starts[:, LEVEL_VELOCITY] / self._envelope.speed_mps
        flown_m = [self._fly(unfound, line, way_m) for line, way_m in zip(lines_m, begun_m, strict=True)]
        patience_m = radius_m * math.exp(rng.uniform(*np.log(_PATIENCE)))
        richness, poses, is_stale = np.zeros(nodes), self._levels[0].copy(), np.ones(nodes, bool)
        flown_m = [_SPARE * each_m / _BEGUN_SPARE for each_m in flown_m]
        while min(flown_m) < _SPARE * length_m:
            vehicle = int(np.argmin(flown_m))
            self._refresh(unfound, np.flatnonzero(is_stale), richness, poses)
            noise = 1.0 + wander * rng.random(nodes) if wander else np.ones(nodes)
            way_m = poses[
                self._best_way(lines_m[vehicle][-1][-1], headings[vehicle], richness, patience_m, noise)
            ]
            flown_m[vehicle] += max(self._fly(unfound, lines_m[vehicle], way_m), radius_m)
            last_m = way_m[-1, :2] - way_m[max(len(way_m) - 4, 0), :2]
            headings[vehicle] = last_m / (math.hypot(*last_m) or 1.0)
            west, south, _ = way_m.min(axis=0) - 2.2 * radius_m
            east, north, _ = way_m.max(axis=0) + 2.2 * radius_m
            is_stale = (west < self._x_m) & (self._x_m < east) & (south < self._y_m) & (self._y_m < north)
        return [np.vstack(line)[1:] for line in lines_m]

    def _fly(self, unfound: FloatArray, line: list[FloatArray], way_m: FloatArray) -> float:
        """Add a way to a line, take what it finds out of `unfound`, and return its length."""
        if not len(way_m):
            return 0.0
        line.append(way_m)
        way_m = np.vstack([line[-2][-1], way_m])
        along_m = distances_m(way_m)
        looks = math.ceil(2.0 * along_m[-1] / self._grid.radius_m + 1e-9)
        poses = points_at(way_m, along_m, along_m[-1] * np.arange(1, looks + 1) / looks)
        self._grid.gains(unfound, poses, along_m[-1] / looks / self._envelope.speed_mps, deplete=True)
        return float(along_m[-1])

    def _refresh(
        self, unfound: FloatArray, nodes: np.ndarray, richness: FloatArray, poses: FloatArray
    ) -> None:
        """What a pass over each node finds in a second, from the better height."""
        richness[nodes] = -1.0
        for level, height_m in zip(
            self._levels, (self._grid.cruise_height_m, self._grid.low_height_m), strict=False
        ):
            pass_s = (
                1.5 * self._grid.radius_m * height_m / self._grid.cruise_height_m / self._envelope.speed_mps
            )
            rates = self._grid.gains(unfound, level[nodes], pass_s, deplete=False) / pass_s
            better = nodes[rates > richness[nodes]]
            richness[nodes], poses[better] = np.maximum(rates, richness[nodes]), level[better]

    def _best_way(
        self,
        at_m: FloatArray,
        heading: FloatArray,
        richness: FloatArray,
        patience_m: float,
        noise: FloatArray,
    ) -> np.ndarray:
        roadmap, envelope = self._roadmap, self._envelope
        lengths_m = (
            envelope.speed_mps**2 / envelope.control[:2].min(),
            patience_m,
            _SHORTEST * self._grid.radius_m,
        )
        start = roadmap.nearest(at_m), float(at_m[0]), float(at_m[1]), float(heading[0]), float(heading[1])
        return _richest_way(
            roadmap.graph, self._x_m, self._y_m, richness, noise, start, *map(float, lengths_m)
        )


@kernel
def _richest_way(
    graph: Graph,
    x_m: FloatArray,
    y_m: FloatArray,
    richness: FloatArray,
    noise: FloatArray,
    start: tuple[int, float, float, float, float],
    turning_m: float,
    patience_m: float,
    shortest_m: float,
) -> np.ndarray:
    """The nodes after the first, to where most is found for the length. Ways prefer rich ground.

    `start` is a node, the place itself, and the heading. `turning_m` is what turning right round costs.
    """
    (first, x, y, ahead_x, ahead_y), richest = start, 1e-300
    for node in range(len(x_m)):
        richest = max(richest, richness[node])
    tolls, gains, lengths_m = np.empty(len(x_m)), np.zeros(len(x_m)), np.zeros(len(x_m))
    for node in range(len(x_m)):
        tolls[node] = 1.0 + _RICH_COST - math.sqrt(max(richness[node], 0.0) / richest)
    _, previous, order = shortest_ways(graph, tolls, first, np.zeros(0, np.int64))
    best, best_rate = first, -math.inf
    for node in order[1:]:
        before = previous[node]
        step_m = math.sqrt((x_m[node] - x_m[before]) ** 2 + (y_m[node] - y_m[before]) ** 2)
        lengths_m[node], gains[node] = lengths_m[before] + step_m, gains[before] + step_m * richness[node]
        east, north = x_m[node] - x, y_m[node] - y
        onward = (ahead_x * east + ahead_y * north) / (math.sqrt(east**2 + north**2) + 1e-12)
        rate = gains[node] / (lengths_m[node] + 0.5 * (1.0 - onward) * turning_m + patience_m)
        rate = rate * noise[node] if lengths_m[node] >= shortest_m else lengths_m[node] - shortest_m
        if rate > best_rate:
            best, best_rate = node, rate
    at = len(order) - 1
    order[at] = best
    while previous[order[at]] != first:
        order[at - 1], at = previous[order[at]], at - 1
    return order[at:]
