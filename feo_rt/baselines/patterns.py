"""The usual rivals of a search planner: a spiral, a lawnmower and a greedy search, flown at the limits."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.maps import grid_image
from feo_rt.finding.driver import distances_m
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.guesses import Guesses
from feo_rt.finding.problem import search_cost
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.formulate import start_states
from feo_rt.sensing.tally import measure_search

PATTERNS = ("spiral", "lawnmower", "greedy")
_BOX_SHARES = (0.8, 0.9, 0.97, 0.999)  # of the map along each axis, that a lawnmower's box may hold
_SPIRAL_SPACING = 0.1  # between its points, in lane widths
_MOST_POINTS = 400_000


def fly_pattern(scenario: Scenario, name: str) -> list[Trajectory]:
    """At the height that `find` cruises at, with lanes that touch, and round any zones.

    A team cuts the one line into equal parts, and its vehicles do not avoid each other. Where a pattern has
    settings, those that cost least by the exact measure are used.
    """
    grid, planner, starts = SearchGrid(scenario), scenario.spec.planner, start_states(scenario)
    guesses, duration_s = Guesses(grid, scenario.envelope, planner.dt), planner.steps * planner.dt
    length_m = len(starts) * duration_s * scenario.envelope.speed_mps
    lines = {"spiral": _spirals, "lawnmower": _lawnmowers, "greedy": _greedy_walks}[name](grid, length_m)

    def flown(line_m: FloatArray) -> list[Trajectory]:
        line_m = np.clip(line_m, scenario.envelope.lower_m[:2], scenario.envelope.upper_m[:2])
        line_m = line_m[: np.searchsorted(distances_m(line_m), 1.1 * length_m) + 1]
        line_m = np.column_stack([line_m, grid.raised(line_m, grid.cruise_height_m)])
        controls = guesses.driven(starts, guesses.shared(starts, line_m), planner.steps)
        return [
            Trajectory.integrate(state, controls[i :: len(starts)], planner.dt)
            for i, state in enumerate(starts)
        ]

    def cost(team: list[Trajectory]) -> float:
        figures = measure_search(scenario, [trajectory.poses for trajectory in team], planner.dt)
        return search_cost(figures.found, figures.mean_time_s, duration_s)

    return min(map(flown, lines), key=cost)


def _spirals(grid: SearchGrid, length_m: float) -> Iterator[FloatArray]:
    """Blind: out from the start to the farthest corner, then back in, and so on."""
    start_m, basis = grid.scenario.starts_m[0, :2], grid.scenario.basis
    farthest_m = math.hypot(*np.maximum(start_m - basis.lower_m, basis.lower_m + basis.size_m - start_m))
    squared = min((farthest_m / grid.swath_m) ** 2, 1.2 * length_m / (math.pi * grid.swath_m))
    turns = np.sqrt(np.arange(0.0, squared + 1.0, max(_SPIRAL_SPACING / math.pi, squared / _MOST_POINTS)))
    places = grid.swath_m * turns * np.exp(1j * math.tau * turns)
    yield _to_and_fro(start_m + np.column_stack([places.real, places.imag]), length_m)


def _lawnmowers(grid: SearchGrid, length_m: float) -> Iterator[FloatArray]:
    """It knows the map: over boxes of several sizes around it, along either axis, from each corner."""
    ground, start_m = grid.scenario.ground, grid.scenario.starts_m[0, :2]
    totals = [np.cumsum(ground.chased.sum(axis=1 - axis)) for axis in (0, 1)]
    for share, along in itertools.product(_BOX_SHARES, (0, 1)):
        spans_m = [
            np.interp([0.5 - share / 2, 0.5 + share / 2], total, axis_m)
            for total, axis_m in zip(totals, (ground.x_m, ground.y_m), strict=True)
        ]
        (low_m, high_m), ends_m = spans_m[1 - along], spans_m[along]
        ends_m += np.array([1.0, -1.0]) * min(grid.swath_m / 4, np.ptp(ends_m) / 2)
        count = min(max(round((high_m - low_m) / grid.swath_m), 1), _MOST_POINTS)
        lanes_m = (low_m + high_m) / 2 + grid.swath_m * (np.arange(count) - (count - 1) / 2)
        first = int(np.abs(ends_m - start_m[along]).argmin())
        for across_m in (lanes_m, lanes_m[::-1]):
            line_m = np.empty((2 * count, 2))
            line_m[:, along] = ends_m[(first + (np.arange(2 * count) + 1) // 2) % 2]
            line_m[:, 1 - along] = np.repeat(across_m, 2)
            yield _to_and_fro(line_m, length_m)


def _greedy_walks(grid: SearchGrid, length_m: float) -> Iterator[FloatArray]:
    """On cells a lane wide: to the neighbour that holds most for its distance, or the nearest left."""
    basis = grid.scenario.basis
    rows, columns = np.clip(np.rint(basis.size_m / grid.swath_m), 2, 256).astype(int).tolist()
    chances = grid_image(grid.scenario.ground.chased, (rows, columns)).ravel()
    places_m = np.stack(np.meshgrid(*basis.cell_centres_m((rows, columns)), indexing="ij"), -1).reshape(-1, 2)
    left, line_m, flown_m = chances.copy(), [grid.scenario.starts_m[0, :2]], 0.0
    while flown_m < 1.1 * length_m:
        apart_m = np.hypot(*(places_m - line_m[-1]).T) + 1e-6 * grid.swath_m
        left = left if left.max() > 1e-3 else chances.copy()  # all is searched, so begin again
        reach_m = max(1.1 * math.hypot(*basis.size_m / (rows, columns)), apart_m[left > 1e-3].min())
        cell = np.where(apart_m <= reach_m, left / apart_m, 0.0).argmax()
        left[cell], flown_m = 0.0, flown_m + max(apart_m[cell], 0.5 * grid.swath_m)
        line_m.append(places_m[cell])
    yield np.array(line_m)


def _to_and_fro(line_m: FloatArray, length_m: float) -> FloatArray:
    passes = min(
        math.ceil(2.0 * length_m / (distances_m(line_m)[-1] + 1e-9)), _MOST_POINTS // len(line_m) + 1
    )
    return np.vstack([line_m[:: -1 if each % 2 else 1] for each in range(passes)])
