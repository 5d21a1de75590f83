"""Time to find a hidden target, for four ways to search. All fly the same vehicle, sensor and limits."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from feo_rt.baselines import lawnmower
from feo_rt.config.rig import Rig
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.planning.receding import TRACKING_MARGIN_M
from feo_services.messages.base import Message
from feo_services.messages.payload import Look, TargetFound
from feo_services.messages.planner import MapUpdate
from feo_services.planner.core import PlannerCore
from feo_services.runtime.core import Core
from feo_services.sim.setup import Setup
from feo_services.sim.stepped.flight import SimulatedFlight
from feo_tools.target_search import priors
from feo_tools.target_search.pattern_core import LawnmowerCore

LIMIT_S = 60.0  # a search that takes longer counts as this long

_HALLS, _SEARCHES_PER_PRIOR = 4, 25
_HIT_M = 0.25  # a report this near the target is of the target
_HEIGHT_BAND_M = TRACKING_MARGIN_M + 0.005
_STATIC_STEPS = 15  # the horizon that serves a search on the unchanged prior best


class Times(NamedTuple):
    """From the start of the search."""

    detected_s: float  # the first true detection
    found_s: float  # the belief filter names the right place


class Searcher(NamedTuple):
    scenario: Scenario
    make_planner: Callable[[Scenario, Rig], Core]


def target_search_study(quick: bool) -> Iterator[dict[str, Any]]:
    """Each method meets the same targets."""
    arenas = [priors.lab(), *map(priors.peaked_hall, range(0 if quick else _HALLS))]
    count = 2 if quick else _SEARCHES_PER_PRIOR
    patterns = [
        lawnmower.Pattern(0, (0, 1)) if quick else lawnmower.tune(arena, LIMIT_S / 2) for arena in arenas
    ]
    line_ups = [searchers(arena, pattern) for arena, pattern in zip(arenas, patterns, strict=True)]
    for method in line_ups[0]:
        seeds = range(len(arenas) * count)
        yield summarise(method, [search(line_ups[seed // count][method], seed) for seed in seeds])


def searchers(scenario: Scenario, pattern: lawnmower.Pattern) -> dict[str, Searcher]:
    """The fixed altitude is the one that suits the lawnmower best, and all methods start there."""
    height_m = pattern.height_m(scenario)
    scenario = with_overrides(scenario, {"vehicle.start[2]": height_m})
    level = {
        "limits.lower[2]": height_m - _HEIGHT_BAND_M,
        "limits.upper[2]": height_m + _HEIGHT_BAND_M,
    }
    return {
        "belief-driven FEO": Searcher(scenario, PlannerCore),
        "belief-driven, fixed altitude": Searcher(with_overrides(scenario, level), PlannerCore),
        "static-map FEO": Searcher(scenario, _static_planner),
        "lawnmower": Searcher(scenario, partial(_lawnmower, pattern)),
    }


def search(searcher: Searcher, seed: int) -> Times:
    """The belief filter judges every method's looks, whether or not the method listens to it."""
    flight = SimulatedFlight(searcher.scenario, LIMIT_S, Setup(seed=seed), make_planner=searcher.make_planner)
    target_m, first_s = flight.payload.targets_m[0].tolist(), dict[type[Message], float]()

    def watch(message: Message) -> None:
        if isinstance(message, Look | TargetFound):
            places_m = message.detections_m if isinstance(message, Look) else (message.place_m,)
            if any(math.dist(place_m, target_m) < _HIT_M for place_m in places_m):
                first_s.setdefault(type(message), max(flight.now_s - flight.search_began_s, 0.0))

    flight.watchers.append(watch)
    flight.run(until=lambda: TargetFound in first_s)
    return Times(*(min(first_s.get(schema, LIMIT_S), LIMIT_S) for schema in (Look, TargetFound)))


def summarise(method: str, times: list[Times]) -> dict[str, Any]:
    detected_s, found_s = np.array(times).T
    return {
        "method": method,
        "searches": len(times),
        "not_found": int((found_s >= LIMIT_S).sum()),
        "found_median_s": float(np.median(found_s)),
        "found_p90_s": float(np.percentile(found_s, 90)),
        "found_mean_s": float(found_s.mean()),
        "detected_median_s": float(np.median(detected_s)),
        "detected_p90_s": float(np.percentile(detected_s, 90)),
    }


def _static_planner(scenario: Scenario, rig: Rig) -> Core:
    core = PlannerCore(
        with_overrides(scenario, {"belief.enabled": False, "planner.steps": _STATIC_STEPS}), rig
    )
    core.subscriptions = tuple(schema for schema in core.subscriptions if schema is not MapUpdate)
    return core


def _lawnmower(pattern: lawnmower.Pattern, scenario: Scenario, _rig: Rig) -> Core:
    return LawnmowerCore(scenario, pattern, LIMIT_S)
