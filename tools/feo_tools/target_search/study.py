"""The expected time to a first detection, flown and planned, and what freedom in height gains."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feo_rt import load_scenario, plan
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_services.sim.setup import Setup
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.target_search.maps import figures_of

_SEARCHES_S = {"lab": 30.0, "hall": 40.0, "l-room": 30.0, "corridors": 45.0}
_HEIGHTS = 6
_NO_TARGET = Setup(targets_m=((1e3, 1e3),))  # the measure is of the path that is flown while nothing is found


def target_search_study(quick: bool) -> Iterator[dict[str, Any]]:
    for name, duration_s in {"lab": 2.0}.items() if quick else _SEARCHES_S.items():
        scenario = load_scenario(name)
        scenario = with_overrides(scenario, {"planner.steps": round(duration_s / scenario.spec.planner.dt)})
        row: dict[str, Any] = {"scenario": name, "duration_s": duration_s}
        for goal in ("find", "ergodic"):
            for suffix, has_belief in (("", False), ("_belief", True)):
                flown = load_scenario(name, {"planner.goal": goal, "belief.enabled": has_belief})
                row[f"{goal}{suffix}_s"] = fly_simulated(flown, duration_s, setup=_NO_TARGET)["mean_time_s"]
        row["lawnmower_s"] = plan(scenario, goal="find", method="lawnmower").mean_time_s
        yield row | _height_gain(scenario, quick)


def _height_gain(scenario: Scenario, quick: bool) -> dict[str, float]:
    """Plans at the best fixed height, and free to leave it. Both start there, so neither pays for a climb."""
    limits, start_m = scenario.spec.limits, scenario.spec.vehicle.start

    def mean_time_s(height_m: float, is_free: bool = False) -> float:
        level = {"limits.lower": [*limits.lower[:2], height_m], "limits.upper": [*limits.upper[:2], height_m]}
        changed = with_overrides(
            scenario, {"vehicle.start": [*start_m[:2], height_m]} | ({} if is_free else level)
        )
        return figures_of(
            changed, plan(changed, goal="find", starts=1 if quick else None).trajectories
        ).mean_time_s

    heights_m = np.linspace(
        limits.upper[2], limits.lower[2], 1 if quick else _HEIGHTS, endpoint=False
    ).tolist()
    fixed_s, height_m = min((mean_time_s(height_m), height_m) for height_m in heights_m)
    return {
        "best_height_m": height_m,
        "fixed_height_s": fixed_s,
        "free_height_s": mean_time_s(height_m, True),
    }
