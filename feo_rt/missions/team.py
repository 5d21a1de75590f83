"""From a team's plan to its missions: as few waypoints as find as much, with the vehicles kept apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.geometry.mission import Mission
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.missions.checks import crossings, least_separation, search_figures, violations
from feo_rt.missions.legs import Fineness, Reduction
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.detection import LOOK_S
from feo_rt.sensing.tally import measure_search

# The tolerance and the share of `Fineness`. The attempts after the finest leave more items for the limits.
_ATTEMPTS = ((0.1, 0.9), (0.04, 0.9), (0.015, 1.0), (0.015, 0.8), (0.015, 0.55), (0.015, 0.3))
_FINEST = 2
_MOST_LOSS, _MOST_LOSS_TO_PASS = 0.003, 0.007  # of the chance to find; the second buys fewer crossings
_SURE_PASS = 0.995  # a chance of detection in one pass, above which flying slowly gains nothing
# Where two vehicles would meet: for how many seconds one holds, and by how many it must then land sooner.
_SHIFTS_S = ((0, 3), (3, None), (6, None), (6, 6), (0, 12), (12, None), (15, 15), (30, None), (30, 30))


class _Attempt(NamedTuple):
    broken: int  # limits
    loss: float  # the worst excess if there are any, or else of the chance to find
    fineness: Fineness
    missions: list[Mission]


def to_missions(scenario: Scenario, trajectories: Sequence[Trajectory], most_items: int) -> list[Mission]:
    """With few waypoints, as an autopilot slows at each, but enough to find as much as the plan does.

    If no attempt keeps every limit, this is the one that breaks the fewest.
    """
    planned = measure_search(scenario, [each.poses for each in trajectories], trajectories[0].dt_s).found
    attempts, keeps_pace = list[_Attempt](), _pace_matters(scenario)
    for number, (tolerance, share) in enumerate(_ATTEMPTS):
        fineness, team = Fineness(most_items, tolerance, share, keeps_pace), dict[int, Mission]()
        for vehicle, trajectory in enumerate(trajectories):
            team[vehicle] = _clear_of(team, scenario, vehicle, trajectory, fineness)
        missions = list(team.values())
        broken = violations(scenario, missions, most_items)
        loss = max(broken.values()) if broken else planned - search_figures(scenario, missions).found
        attempts.append(_Attempt(len(broken), loss, fineness, missions))
        best = min(attempts, key=lambda attempt: attempt[:2])
        if not best.broken and (best.loss <= _MOST_LOSS or number >= _FINEST):
            break
    return _with_fewer_crossings(
        scenario, trajectories, best.missions, best.fineness, planned - _MOST_LOSS_TO_PASS
    )


def _clear_of(
    others: dict[int, Mission], scenario: Scenario, vehicle: int, trajectory: Trajectory, fineness: Fineness
) -> Mission:
    """Where it cannot pass over or under another vehicle, it is there at another time."""
    reduction = Reduction(scenario, vehicle, trajectory, others, fineness)
    mission = unshifted = reduction.mission()
    for hold_s, sooner_s in _SHIFTS_S:
        if all(least_separation(scenario, mission, other) >= 1.0 for other in others.values()):
            break
        mission = reduction.mission(hold_s, unshifted.flight[0][-1] - sooner_s if sooner_s else np.inf)
    return mission


def _with_fewer_crossings(
    scenario: Scenario,
    trajectories: Sequence[Trajectory],
    missions: list[Mission],
    fineness: Fineness,
    least_found: float,
) -> list[Mission]:
    """Each vehicle gave way only to those before it. Now it may give way to those after it too."""

    def faults(team: list[Mission]) -> tuple[int, float, int]:
        lost = max(least_found - search_figures(scenario, team).found, 0.0)
        return len(violations(scenario, team, fineness.most_items)), lost, crossings(scenario, team)

    limits = scenario.spec.limits
    can_pass = (limits.ceiling or 0.0) - (limits.clearance or 0.0) > scenario.spec.team.separation[2]
    for vehicle in range(len(missions) - 1) if can_pass else ():
        others = {each: mission for each, mission in enumerate(missions) if each != vehicle}
        if any(crossings(scenario, [missions[vehicle], other]) for other in others.values()):
            changed = missions.copy()
            changed[vehicle] = _clear_of(others, scenario, vehicle, trajectories[vehicle], fineness)
            missions = min(missions, changed, key=faults)
    return missions


def _pace_matters(scenario: Scenario) -> bool:
    """Whether the legs must be as slow as the plan, because lingering is part of the search."""
    radius_m = scenario.camera.radius_per_height * (scenario.spec.limits.ceiling or 0.0)
    once = float(scenario.detector.chance(np.array(radius_m)))
    looks = radius_m / scenario.envelope.speed_mps / LOOK_S
    return scenario.spec.planner.goal == "ergodic" or 1 - (1 - once) ** looks < _SURE_PASS
