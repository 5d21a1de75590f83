"""Whether robots keep their limits and keep moving, in random places. It does not use the certificate."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import feo_rt
from feo_rt.arrays import FloatArray
from feo_tools.bench.measure import Row
from feo_tools.bench.random_robots import PythonRobot, random_case

_CASES, _QUICK_CASES = 300, 2
_LOOP_STEPS = 150
_SAMPLES_PER_STEP = 25
_TOLERANCE_M = 1e-6


class Outcome(NamedTuple):
    name: str
    is_refused: bool  # by `Planner`, since no circle fits
    is_feasible: bool  # the open-loop plan
    excess_m: float = 0.0  # the furthest past the fence or into a zone, by that plan or the loop
    is_stuck: bool = False  # it stood still for the loop's last third
    is_cornered: bool = False  # so it had to: it cannot reverse, and from its start it cannot turn round
    not_searching: int = 0  # steps
    seen: float = 0.0  # by the loop


def robot_campaign(quick: bool) -> Iterator[Row]:
    counts: dict[str, Counter[str]] = {}
    for outcome in map(run_case, range(_QUICK_CASES if quick else _CASES)):
        counts.setdefault(outcome.name.partition(" in a ")[0], Counter()).update(
            cases=1,
            refused=int(outcome.is_refused),
            infeasible=int(not (outcome.is_feasible or outcome.is_refused)),
            outside=int(outcome.excess_m > _TOLERANCE_M),
            stuck=int(outcome.is_stuck and not outcome.is_cornered),
            cornered=int(outcome.is_cornered),
            steps_not_searching=outcome.not_searching,
        )
    return ({"model": name, **counts[name]} for name in sorted(counts))


def run_case(seed: int, steps: int = _LOOP_STEPS) -> Outcome:
    """One plan from two starts, and a `Planner` loop in which the model applies each plan's first control."""
    name, scenario, model = random_case(seed)
    result, dt_s = feo_rt.plan(scenario, dynamics=model, starts=2), scenario.spec.planner.dt
    is_feasible, plan = result.status == "feasible", result.trajectory
    excess_m = _excess_m(scenario, _dense_m(model, plan.states, plan.controls, dt_s)) if is_feasible else 0.0
    try:
        planner = feo_rt.Planner(scenario, dynamics=model, prepare=False)
    except feo_rt.InputError:
        return Outcome(name, True, is_feasible, excess_m)
    states, controls, statuses = [plan.states[0]], [], []
    for step in range(steps):
        controls.append(planner.step(step * dt_s, states[-1]).sample(step * dt_s)[1])
        states.append(np.array(model.step(states[-1].copy(), controls[-1], dt_s), dtype=float))
        statuses.append(planner.status)
    path_m = _dense_m(model, np.array(states), np.array(controls), dt_s)
    is_stuck = bool(np.ptp(path_m[-len(path_m) // 3 :], axis=0).max() < 0.1 * scenario.zones.margin_m)
    seen = feo_rt.evaluate(scenario, path_m[::_SAMPLES_PER_STEP]).seen
    excess_m = max(excess_m, _excess_m(scenario, path_m))
    return Outcome(
        name,
        False,
        is_feasible,
        excess_m,
        is_stuck,
        is_stuck and _is_cornered(scenario, model),
        steps - statuses.count("searching"),
        seen,
    )


def _is_cornered(scenario: feo_rt.Scenario, model: feo_rt.Dynamics) -> bool:
    """A car is, if a boat with the same turn would be refused."""
    if not (isinstance(model, PythonRobot) and model.kind == "car"):
        return False
    boat: Any = replace(model, kind="boat")
    try:
        feo_rt.Planner(scenario, dynamics=boat, prepare=False)
    except feo_rt.InputError:
        return True
    return False


def _dense_m(model: feo_rt.Dynamics, states: FloatArray, controls: FloatArray, dt_s: float) -> FloatArray:
    times_s = dt_s * np.arange(_SAMPLES_PER_STEP) / _SAMPLES_PER_STEP
    pairs = zip(states, controls, strict=False)
    dense = [
        np.array(model.step(state.copy(), control, t), float) for state, control in pairs for t in times_s
    ]
    return np.array([model.pose(state) for state in [*dense, states[-1]]])[:, :3]


def _excess_m(scenario: feo_rt.Scenario, path_m: FloatArray) -> float:
    limits = scenario.spec.limits
    past_fence_m = np.maximum(limits.lower - path_m, path_m - limits.upper).max()
    return float(max(past_fence_m, -scenario.zones.distance(path_m).min(), 0.0))
