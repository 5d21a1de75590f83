"""First guesses of touching lanes, cut to the likeliest ground that there is time for, and joined up."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates, uniform_filter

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
        yield from (partial(self._straight, angle, 0.0) for angle in (0.0, math.pi / 2))
        yield partial(self._spiral, self._middle_m)
        yield from (partial(self._straight, math.pi * sixths / 6, 0.5) for sixths in (0, 3, 1, 2, 4, 5))

    def line(self, pattern: Pattern, start_m: FloatArray) -> FloatArray:
        """(n, 3): from the start along the best of a pattern's lanes."""
        envelope, spacing_m = self._envelope, _STOP_SPACING * self._width_m
        stops_m = pattern()
        values = map_coordinates(
            self._density, ((stops_m - self._lower_m) / self._size_m * self._grid.shape - 0.5).T, order=1
        )
        stops_m = np.clip(stops_m, envelope.lower_m[:2], envelope.upper_m[:2])
        best = np.argsort(-values, kind="stable")[
            : np.count_nonzero(values > _FAINTEST * values.max(initial=0))
        ]
        chosen = best[: min(math.ceil(_LANE_SHARE * self._length_m / spacing_m), _MOST_STOPS)]
        line_m, worth = np.vstack([start_m[:2], stops_m[chosen]]), np.append(0.0, values[chosen])
        if len(chosen):
            is_routed = (
                self._grid.scene.obstacles.zones and len(line_m) * len(self._roadmap.nodes_m) < _MOST_ROUTED
            )
            lengths_m = self._roadmap.routes(start_m, line_m[1:]).lengths_m if is_routed else None
            order = short_tour(line_m, lengths_m, self._width_m)
            line_m = shortened(line_m[order], spacing_m * worth[order] / worth[-1], _ROUNDED * self._length_m)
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
