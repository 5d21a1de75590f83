"""First guesses of touching lanes, cut to the likeliest ground that there is time for, and joined up."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates, uniform_filter
from scipy.optimize import linear_sum_assignment

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import distances_m, points_at
from feo_rt.initial_guess.roadmap import Roadmap
from feo_rt.initial_guess.shortest_tour import short_tour, shortened

_STOP_SPACING = 0.5  # along a lane, in lane widths: so the shortest tour keeps to the lanes
_LANE_SHARE = 1.03  # of the flight's length, before the ways between lanes are added and poor lanes dropped
_ROUNDED = 1.02  # rounding the corners saves a little
_MOST_STOPS = 6000  # a longer search is finished by a rollout
_FAINTEST = 0.02  # of the density at the richest stops: poorer ground gets no lane
_MOST_ROUTED = 600_000  # stops x roadmap nodes, for a tour by the true ways round zones
_BEARINGS = 36

Pattern = Callable[[], FloatArray]  # (n, 2) stops along the lanes


class LanePatterns:
    """For one map and one length of flight, in all."""

    def __init__(
        self, grid: SearchGrid, envelope: Envelope, roadmap: Roadmap, unfound: FloatArray, length_m: float
    ) -> None:
        self._grid, self._envelope, self._roadmap, self._length_m = grid, envelope, roadmap, length_m
        self._lower_m, self._size_m = grid.scene.basis.lower_m, grid.scene.basis.size_m
        self._axes_m = grid.scene.basis.cell_centres_m(grid.shape)
        self._width_m = grid.swath_m
        self._cells = self._width_m / grid.cell_m
        self._density = uniform_filter(unfound[:, : grid.shape[1]], max(round(self._cells), 1)).clip(0.0)
        weights = self._density / self._density.sum()
        self._middle_m = np.array([weights.sum(axis=1 - axis) @ self._axes_m[axis] for axis in (0, 1)])

    def patterns(self, start_m: FloatArray) -> Iterator[Pattern]:
        yield partial(self._spiral, start_m[:2])
        yield from (partial(self._contours, blur) for blur in (0.5, 2.0))
        yield partial(self._spiral, self._middle_m)
        yield from (partial(self._straight, angle, 0.0) for angle in (0.0, math.pi / 2))
        yield from (partial(self._straight, math.pi * sixths / 6, 0.5) for sixths in (0, 3, 1, 2, 4, 5))

    def line(self, pattern: Pattern, start_m: FloatArray) -> FloatArray:
        """(n, 3): from the start along the best of a pattern's lanes."""
        return self._tour(*self._best_stops(pattern, self._length_m), start_m, self._length_m, False)

    def sectors(
        self, pattern: Pattern, turn: float, starts_m: FloatArray, shares: FloatArray, returns: bool
    ) -> list[FloatArray]:
        """A line for each vehicle of a team that starts together, through its own sector round the start.

        No vehicle then crosses another's ground to reach its own. Each line takes its share of a flight.
        The first border is where the stops are fewest, moved on by `turn` of a sector.
        """
        length_m, middle_m, count = self._length_m, starts_m[:, :2].mean(axis=0), len(starts_m)
        stops_m, values = self._best_stops(pattern, length_m)
        bearings = np.arctan2(*(stops_m - middle_m).T[::-1])
        fewest = np.histogram(bearings, _BEARINGS, (-math.pi, math.pi))[0].argmin()
        bearings = (bearings + math.pi - math.tau * (fewest + 0.5) / _BEARINGS) % math.tau
        around = np.roll(np.argsort(bearings, kind="stable"), round(turn * len(bearings) / count))
        parts = [np.sort(part) for part in np.array_split(around, count)]
        centres_m = np.array([stops_m[part].mean(axis=0) if len(part) else middle_m for part in parts])
        own = linear_sum_assignment(np.linalg.norm(starts_m[:, None, :2] - centres_m, axis=2))[1]
        return [
            self._tour(stops_m[parts[i]], values[parts[i]], start_m, share * length_m / count, returns)
            for i, start_m, share in zip(own, starts_m, shares, strict=True)
        ]

    def spiral_arms(self, starts_m: FloatArray, shares: FloatArray, returns: bool) -> list[FloatArray]:
        """For vehicles that start together: one spiral with an arm for each. It has no corners.

        A vehicle that `returns` has the next arm too, for its way back.
        """
        count, middle_m = len(starts_m) * (1 + returns), starts_m[:, :2].mean(axis=0)
        pitch_m = count * self._width_m
        squared = _ROUNDED * shares.min() * self._length_m / count / (math.pi * pitch_m)
        turns = np.sqrt(
            np.linspace(0.0, squared, 2 + min(int(4 * self._length_m / pitch_m), 4 * _MOST_STOPS))
        )
        arms = pitch_m * turns * np.exp(1j * math.tau * (turns + np.arange(count)[:, None] / count))
        arms_m = middle_m + np.stack([arms.real, arms.imag], axis=-1)[:, 1:]
        if returns:
            arms_m = np.hstack([arms_m[::2], arms_m[1::2, ::-1]])
        own = linear_sum_assignment(np.linalg.norm(starts_m[:, None, :2] - arms_m[:, 0], axis=2))[1]
        return [
            np.column_stack([arm_m, self._grid.raised(arm_m, self._grid.cruise_height_m)])
            for arm_m in arms_m[own]
        ]

    def _best_stops(self, pattern: Pattern, length_m: float) -> tuple[FloatArray, FloatArray]:
        """As many as there is time for, the richest first, and the density at each."""
        envelope, stops_m = self._envelope, pattern()
        values = map_coordinates(
            self._density, ((stops_m - self._lower_m) / self._size_m * self._grid.shape - 0.5).T, order=1
        )
        stops_m = np.clip(stops_m, envelope.lower_m[:2], envelope.upper_m[:2])
        values *= self._roadmap.is_inside_fence(stops_m)
        best = np.argsort(-values, kind="stable")[
            : np.count_nonzero(values > _FAINTEST * values.max(initial=0))
        ]
        chosen = best[: min(math.ceil(_LANE_SHARE * length_m / (_STOP_SPACING * self._width_m)), _MOST_STOPS)]
        return stops_m[chosen], values[chosen]

    def _tour(
        self, stops_m: FloatArray, values: FloatArray, start_m: FloatArray, length_m: float, returns: bool
    ) -> FloatArray:
        line_m, worth = np.vstack([start_m[:2], stops_m]), np.append(0.0, values)
        if len(stops_m):
            is_routed = (
                self._grid.scene.obstacles.zones and len(line_m) * len(self._roadmap.nodes_m) < _MOST_ROUTED
            )
            lengths_m = self._roadmap.routes(start_m, line_m[1:]).lengths_m if is_routed else None
            order = short_tour(line_m, lengths_m, self._width_m, returns)
            if returns:  # Either way round is as long, so it takes the one that finds sooner.
                is_late = worth[order] @ np.linspace(-1.0, 1.0, len(order)) > 0.0
                order = np.append(order, 0)[:: -1 if is_late else 1]
            worth_m = _STOP_SPACING * self._width_m * worth[order] / worth[-1]
            line_m = shortened(line_m[order], worth_m, _ROUNDED * length_m)
        return np.column_stack([line_m, self._grid.raised(line_m, self._grid.cruise_height_m)])

    def _straight(self, angle_rad: float, shift: float) -> FloatArray:
        reach = math.hypot(*self._size_m) / self._width_m + 1.0
        along, across = np.meshgrid(np.arange(-reach, reach, _STOP_SPACING), np.arange(-int(reach), reach))
        places = self._width_m * (along + 1j * (across + 0.5 + shift)).ravel() * np.exp(1j * angle_rad)
        return self._lower_m + np.column_stack([places.real, places.imag])

    def _spiral(self, centre_m: FloatArray) -> FloatArray:
        turns = math.hypot(*self._size_m) / self._width_m + 1.0
        turned = np.sqrt(np.arange(0.0, turns**2, _STOP_SPACING / math.pi))
        places = self._width_m * turned * np.exp(1j * math.tau * turned)
        return centre_m + np.column_stack([places.real, places.imag])

    def _contours(self, blur: float) -> FloatArray:
        """Rings inward from the edge of the likely region, which is smoothed over `blur` lane widths."""
        swept = round(self._length_m * self._width_m / self._grid.cell_m**2)
        least = np.sort(self._density, axis=None)[-min(max(swept, 1), self._density.size)]
        likely = (self._density >= max(least, _FAINTEST * self._density.max())).astype(float)
        region = np.pad(gaussian_filter(likely, blur * self._cells) > 0.5, 1)
        if not region.any():
            return np.zeros((0, 2))
        depth = distance_transform_edt(region) - distance_transform_edt(~region) - (region - 0.5)
        tracer = contour_generator(self._axes_m[1], self._axes_m[0], depth[1:-1, 1:-1] / self._cells)
        stops_m = [np.zeros((0, 2))]
        for ring_m in itertools.chain(*tracer.multi_lines(np.arange(-2.5, depth.max() / self._cells))):
            along_m = distances_m(line_m := np.asarray(ring_m)[:, ::-1])
            stops_m.append(
                points_at(line_m, along_m, np.arange(0.0, along_m[-1], _STOP_SPACING * self._width_m))
            )
        return np.vstack(stops_m)
