"""First guesses that look ahead: go wherever the way there finds most for its length, and repeat."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.geometry.columns import LEVEL_VELOCITY, POSITION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import distances_m, points_at
from feo_rt.initial_guess.roadmap import Roadmap

_PATIENCE = (1.0, 12.0)  # radii added to each way's length; more looks further ahead
_SHORTEST = 1.2  # way, in radii
_SPARE = 1.1  # the roadmap's ways zigzag, and get shorter when they are flown
_RICH_COST = 0.3  # of a metre over the richest ground, beside 1.3 over none


class Rollouts:
    """Every place on the roadmap is a candidate, so a rollout never strands itself on searched ground."""

    def __init__(self, grid: SearchGrid, envelope: Envelope, roadmap: Roadmap) -> None:
        self._grid, self._envelope, self._roadmap = grid, envelope, roadmap
        self._graph, self._lengths_m = roadmap.graph.copy(), roadmap.graph.data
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
        while min(flown_m) < _SPARE * length_m:
            vehicle = int(np.argmin(flown_m))
            self._refresh(unfound, np.flatnonzero(is_stale), richness, poses)
            noise = 1.0 + wander * rng.random(nodes) if wander else 1.0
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
        noise: FloatArray | float,
    ) -> list[int]:
        graph, envelope, first = self._graph, self._envelope, self._roadmap.nearest(at_m)
        poverty = 1.0 + _RICH_COST - np.sqrt(richness / (richness.max() or 1.0))
        graph.data = self._lengths_m * poverty[graph.indices]
        previous = dijkstra(graph, indices=first, return_predecessors=True)[1]
        previous = np.where(previous < 0, np.arange(len(previous)), previous)
        # Sums along each way, by doubling how far back each node points.
        length_m = np.hypot(self._x_m - self._x_m[previous], self._y_m - self._y_m[previous])
        sums, back = length_m * (richness + 1j), previous
        while (further := back[back]).tobytes() != back.tobytes():
            sums, back = sums + sums[back], further
        gain, length_m = sums.real, sums.imag
        east_m, north_m = self._x_m - at_m[0], self._y_m - at_m[1]
        onward = (heading[0] * east_m + heading[1] * north_m) / (np.hypot(east_m, north_m) + 1e-12)
        turn_m = 0.5 * (1.0 - onward) * envelope.speed_mps**2 / envelope.control[:2].min()
        rates = noise * gain / (length_m + turn_m + patience_m)
        way = [
            int(
                np.where(
                    length_m >= min(_SHORTEST * self._grid.radius_m, length_m.max()), rates, -1.0
                ).argmax()
            )
        ]
        while previous[way[-1]] != way[-1]:
            way.append(int(previous[way[-1]]))
        return way[-2::-1] or [first]
