"""The usual rivals of a search planner: a spiral, a lawnmower and a greedy search, flown at the limits."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.costs.time_to_find import search_cost
from feo_rt.ergodic.maps import grid_image
from feo_rt.geometry.polyline import distances_m
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.initial_guess.search_paths import SearchPaths
from feo_rt.jit import cpu_time_s
from feo_rt.model.scenario import Scenario
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import model_of
from feo_rt.planning.open_loop import Solution
from feo_rt.sensing.coverage import path_ergodicity
from feo_rt.sensing.tally import measure_search

_BOX_SHARES = (0.97, 0.6, 0.8, 0.9, 0.999)  # of the map along each axis, that a lawnmower's box may hold
_SPACINGS = (1.0, 0.7, 0.85, 1.2)  # between lanes, in swaths
_ROUNDINGS = (1.0, 0.5, 0.25, 0.1)  # of corners, beside that of first guesses
_HEIGHTS = 6
_SPIRAL_SPACING = 0.1  # between its points, in lane widths
_MOST_POINTS = 400_000

Line = Callable[[Scenario, float, float, int], FloatArray]  # from a lane's width, a length and a layout


def fly_pattern(scenario: Scenario, name: str) -> Solution:
    """Round any zones, with the layout, height, spacing and corners that serve the scenario's goal best.

    Those are tried one at a time, twice over. A team cuts the one line into equal parts, and its vehicles do
    not avoid each other.
    """
    began_s, planner = cpu_time_s(), scenario.spec.planner
    grid, model, (draw, layouts) = SearchGrid(scenario), model_of(scenario), PATTERNS[name]
    paths, duration_s = SearchPaths(grid, model, planner.dt), planner.steps * planner.dt
    certifier = Certifier(scenario, model)
    length_m = len(model.starts) * duration_s * model.envelope.speed_mps

    def flown(layout: float, height_m: float, spacing: float, rounding: float) -> list[Trajectory]:
        line_m = draw(
            scenario, spacing * grid.swath_m * height_m / grid.cruise_height_m, length_m, int(layout)
        )
        line_m = np.clip(line_m, model.envelope.lower_m[:2], model.envelope.upper_m[:2])
        line_m = line_m[: np.searchsorted(distances_m(line_m), 1.1 * length_m) + 1]
        lines_m = paths.shared(model.starts, np.column_stack([line_m, grid.raised(line_m, height_m)]))
        return model.trajectories(
            model.starts, paths.driven(model.starts, lines_m, planner.steps, rounding), planner.dt
        )

    @cache
    def rank(settings: tuple[float, ...]) -> tuple[float, float]:
        """As a multistart ranks its starts."""
        certificate = certifier.check(team := flown(*settings))
        excess, poses = certificate.excess * (not certificate.feasible), [each.poses for each in team]
        if planner.goal == "ergodic":
            return excess, path_ergodicity(scenario, poses, is_mirrored=False)
        return excess, search_cost(*measure_search(scenario, poses, planner.dt)[1:], duration_s)

    lowest_m, highest_m = np.clip(grid.height_range_m, grid.cruise_height_m / 4, 3 * grid.cruise_height_m)
    heights_m = [grid.cruise_height_m, *np.geomspace(lowest_m, highest_m, _HEIGHTS).tolist()]
    choices: list[Sequence[float]] = [range(layouts), heights_m, _SPACINGS, _ROUNDINGS]
    best = tuple(values[0] for values in choices)
    for which, values in [(3, _ROUNDINGS), *enumerate(choices), *enumerate(choices)]:
        best = min(((*best[:which], value, *best[which + 1 :]) for value in values), key=rank)
    return Solution(flown(*best), rank(best)[1], 0, 1e3 * (cpu_time_s() - began_s))


def _spiral(scenario: Scenario, width_m: float, length_m: float, layout: int) -> FloatArray:
    """Out to the farthest corner, then back in, and so on: from the start, or from the middle of the map."""
    basis, ground = scenario.basis, scenario.ground
    middle_m = np.array([ground.sought.sum(axis=1) @ ground.x_m, ground.sought.sum(axis=0) @ ground.y_m])
    centre_m = middle_m if layout else scenario.starts_m[0, :2]
    farthest_m = math.hypot(*np.maximum(centre_m - basis.lower_m, basis.lower_m + basis.size_m - centre_m))
    squared = min((farthest_m / width_m) ** 2, 1.2 * length_m / (math.pi * width_m))
    turns = np.sqrt(np.arange(0.0, squared + 1.0, max(_SPIRAL_SPACING / math.pi, squared / _MOST_POINTS)))
    places = width_m * turns * np.exp(1j * math.tau * turns)
    return _to_and_fro(centre_m + np.column_stack([places.real, places.imag]), length_m)


def _lawnmower(scenario: Scenario, width_m: float, length_m: float, layout: int) -> FloatArray:
    """It knows the map: over a box round it, along either axis, from either side."""
    ground, start_m = scenario.ground, scenario.starts_m[0, :2]
    share, along, way = list(itertools.product(_BOX_SHARES, (0, 1), (1, -1)))[layout]
    spans_m = [
        np.interp([0.5 - share / 2, 0.5 + share / 2], np.cumsum(ground.sought.sum(axis=1 - axis)), axis_m)
        for axis, axis_m in enumerate((ground.x_m, ground.y_m))
    ]
    (low_m, high_m), ends_m = spans_m[1 - along], spans_m[along]
    ends_m += np.array([1.0, -1.0]) * min(width_m / 4, np.ptp(ends_m) / 2)
    count = min(
        max(math.ceil((high_m - low_m) / width_m - 0.2), 1), _MOST_POINTS
    )  # leave no strip at the sides
    lanes_m = low_m + (high_m - low_m) * (np.arange(count) + 0.5) / count
    first, line_m = int(np.abs(ends_m - start_m[along]).argmin()), np.empty((2 * count, 2))
    line_m[:, along] = ends_m[(first + (np.arange(2 * count) + 1) // 2) % 2]
    line_m[:, 1 - along] = np.repeat(lanes_m[::way], 2)
    return _to_and_fro(line_m, length_m)


def _greedy_walk(scenario: Scenario, width_m: float, length_m: float, layout: int) -> FloatArray:
    """On cells a lane wide: to the neighbour that holds most for its distance, or the nearest left."""
    basis = scenario.basis
    rows, columns = np.clip(np.rint(basis.size_m / width_m), 2, 256).astype(int).tolist()
    chances = grid_image(scenario.ground.sought, (rows, columns)).ravel()
    places_m = np.stack(np.meshgrid(*basis.cell_centres_m((rows, columns)), indexing="ij"), -1).reshape(-1, 2)
    left, line_m, flown_m = chances.copy(), [scenario.starts_m[0, :2]], 0.0
    while flown_m < 1.1 * length_m:
        apart_m = np.hypot(*(places_m - line_m[-1]).T) + 1e-6 * width_m
        left = left if left.max() > 1e-3 else chances.copy()  # all is searched, so begin again
        reach_m = max(1.1 * math.hypot(*basis.size_m / (rows, columns)), apart_m[left > 1e-3].min())
        cell = np.where(apart_m <= reach_m, left / apart_m, 0.0).argmax()
        left[cell], flown_m = 0.0, flown_m + max(apart_m[cell], 0.5 * width_m)
        line_m.append(places_m[cell])
    return np.array(line_m)


def _to_and_fro(line_m: FloatArray, length_m: float) -> FloatArray:
    passes = min(
        math.ceil(2.0 * length_m / (distances_m(line_m)[-1] + 1e-9)), _MOST_POINTS // len(line_m) + 1
    )
    return np.vstack([line_m[:: -1 if each % 2 else 1] for each in range(passes)])


# Each with its number of layouts.
PATTERNS: dict[str, tuple[Line, int]] = {
    "spiral": (_spiral, 2),
    "lawnmower": (_lawnmower, 4 * len(_BOX_SHARES)),
    "greedy": (_greedy_walk, 1),
}
