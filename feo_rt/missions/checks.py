"""The limits and the scores of missions. It looks at the straight legs alone, not at the plan."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra
from feo_rt.geometry.mission import Mission
from feo_rt.geometry.polyline import points_along, points_at
from feo_rt.geometry.site import Site
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import SearchFigures, measure_search

SCORING_STEP_S = 0.2

_TOLERANCE = 1e-6


def site_of(scenario: Scenario) -> Site:
    if scenario.site is None:
        raise ValueError("a mission needs a scenario with a site")
    return scenario.site


def probe_spacing_m(site: Site) -> float:
    """Between the places under a leg at which the ground is looked up."""
    return min(1.0, max(site.ground_cell_m / 4, 0.1))


def heights_above_ground_m(site: Site, mission: Mission) -> FloatArray:
    points_m = points_along(mission.waypoints_m, 0.7 * probe_spacing_m(site))
    return points_m[:, 2] - site.ground_m(points_m[:, 0], points_m[:, 1])


def paths_m(scenario: Scenario, missions: Sequence[Mission], step_s: float) -> list[FloatArray]:
    """From the first waypoint, and for the whole flight time, so that their figures compare with a plan's."""
    planner = scenario.spec.planner
    times_s = step_s * np.arange(round(planner.steps * planner.dt / step_s) + 1.0)
    return [points_at(each.waypoints_m, each.times_s, times_s) for each in missions]


def search_figures(scenario: Scenario, missions: Sequence[Mission]) -> SearchFigures:
    return measure_search(scenario, paths_m(scenario, missions, SCORING_STEP_S), SCORING_STEP_S)


def violations(scenario: Scenario, missions: Sequence[Mission], most_items: int) -> dict[str, float]:
    """The worst excess over each limit that is broken, in that limit's own unit."""
    found = [entry for mission in missions for entry in _of_one(scenario, mission, most_items)]
    found += [entry for pair in combinations(missions, 2) for entry in _of_pair(scenario, *pair)]
    worst: dict[str, float] = {}
    for limit, excess in found:
        if not excess <= _TOLERANCE:  # NaN too
            worst[limit] = max(float(excess), worst.get(limit, 0.0))
    return worst


def least_separation(scenario: Scenario, first: Mission, second: Mission) -> float:
    """In units of the team's ellipsoid, if both lift off at once and keep time."""
    scaled = _offsets_m(first, second) / scenario.spec.team.separation
    changes = np.diff(scaled, axis=0)
    shares = np.clip(-(scaled[:-1] * changes).sum(axis=1) / ((changes**2).sum(axis=1) + 1e-30), 0.0, 1.0)
    return float(np.linalg.norm(scaled[:-1] + shares[:, None] * changes, axis=1).min())


def crossings(scenario: Scenario, missions: Sequence[Mission]) -> int:
    """The stretches in which two vehicles are kept apart only by flying them at different times."""
    semi_axes_m, count = np.array(scenario.spec.team.separation), 0
    paths = [points_along(mission.flight[1] / semi_axes_m, 0.1) for mission in missions]
    for first, second in combinations(paths, 2):
        is_near = KDTree(second).query(first, distance_upper_bound=1.0)[0] < 1.0
        count += int((np.diff(is_near.astype(int), prepend=0) == 1).sum())
    return count


def _of_one(scenario: Scenario, mission: Mission, most_items: int) -> Iterator[tuple[str, float]]:
    shapely, site, spec = import_extra("shapely", "geo"), site_of(scenario), scenario.spec
    limits, line = spec.limits, shapely.LineString(mission.waypoints_m[:, :2])
    room_m = line.distance(site.flyable.boundary) * (1 if site.flyable.intersects(line) else -1)
    yield "keep-out margin", spec.keep_out.margin - room_m
    heights_m = heights_above_ground_m(site, mission)
    yield "clearance", (limits.clearance or 0.0) - heights_m.min()
    yield "ceiling", heights_m.max() - (limits.ceiling or np.inf)
    rates_mps = np.diff(mission.waypoints_m[:, 2]) / np.maximum(np.diff(mission.times_s), 1e-9)
    yield "climb", rates_mps.max() - (limits.climb or np.inf)
    yield "descent", -rates_mps.min() - (limits.descent or np.inf)
    yield "speed", np.hypot(mission.speeds_mps, rates_mps).max() - (limits.speed or np.inf)
    yield "home", np.abs(mission.waypoints_m[[0, -1], :2] - mission.pad_m[:2]).max()
    yield "flight time", mission.flight[0][-1] - spec.planner.steps * spec.planner.dt
    yield "waypoints", mission.item_count - most_items


def _of_pair(scenario: Scenario, first: Mission, second: Mission) -> Iterator[tuple[str, float]]:
    yield "separation", 1.0 - least_separation(scenario, first, second)
    farthest_m = np.linalg.norm(_offsets_m(first, second), axis=1).max()
    yield "communication range", farthest_m - (scenario.spec.team.communication_range or np.inf)


def _offsets_m(first: Mission, second: Mission) -> FloatArray:
    """If both lift off at once, at the corners of either. In between, it changes along a straight line."""
    times_s = np.union1d(first.flight[0], second.flight[0])
    return points_at(*first.flight[::-1], times_s) - points_at(*second.flight[::-1], times_s)
