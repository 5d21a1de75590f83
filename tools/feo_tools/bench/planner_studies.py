"""Benchmarks of how good the plans are: open loop against long runs, and closed loop over long flights."""

from collections.abc import Iterator

import numpy as np
import psutil

from feo_rt.api.one_shot import plan
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.coverage import running_ergodicity
from feo_services.log.track import TrackSampler
from feo_services.messages.base import Message
from feo_services.messages.planner import Replan
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.bench.measure import Row
from feo_tools.bench.random_scenarios import random_scenario

_FLAT = ("flat-1", "flat-2", "flat-3", "flat-4", "lab")
_FIRST_UNTUNED_SEED = 2000  # the solver's constants were chosen on random scenarios with smaller seeds
_LONG_STARTS = 256
_PARKED_M = 0.1


def quality_study(quick: bool) -> Iterator[Row]:
    """Default plans for five seeds, beside the best of a run with many more starts."""
    names, count, seeds = (_FLAT[:1], 1, 1) if quick else (_FLAT, 20, 5)
    randoms = (random_scenario(_FIRST_UNTUNED_SEED + index) for index in range(count))
    for scenario in (*map(load_scenario, names), *randoms):
        results = [plan(scenario, seed=seed) for seed in range(seeds)]
        values = np.array([result.ergodicity for result in results])
        best = min(values.min(), plan(scenario, starts=2 if quick else _LONG_STARTS, seed=seeds).ergodicity)
        yield {
            "scenario": scenario.name,
            "median_ergodicity": float(np.median(values)),
            "long_run_ergodicity": float(best),
            "seeds_within_1.5x": int((values <= 1.5 * best).sum()),
            "feasible": sum(result.status == "feasible" for result in results),
            "most_outside": max(result.outside for result in results),
            "median_solve_ms": float(np.median([result.solve_ms for result in results])),
        }


def closed_loop_study(quick: bool) -> Iterator[Row]:
    """Simulated flights: a known end, a team, and half an hour with all or part of the map in reach."""
    lab = load_scenario("lab")
    team = with_overrides(lab, {"team.other_starts": [[0.6, 0.0, 0.5], [-0.6, 0.0, 0.5]]})
    fenced = with_overrides(lab, {"limits.upper": [0.4, 1.8, 1.0]})
    flights = [("lab", lab, 60), ("lab", lab, 30), ("lab, 3 vehicles", team, 15)]
    flights += [("lab", lab, 1800), ("lab, two peaks fenced off", fenced, 1800)]
    for name, scenario, duration_s in [("lab", lab, 3)] if quick else flights:
        yield from (
            {"flight": name, "duration_s": duration_s} | row for row in _stretches(scenario, duration_s)
        )


def _stretches(scenario: Scenario, duration_s: float) -> Iterator[Row]:
    """One row for a short flight from the scenario's horizon on, or for each third of a long one."""
    dt_s, vehicles = scenario.spec.planner.dt, scenario.vehicle_count
    sampler, process = TrackSampler(vehicles, dt_s, gimbal=False), psutil.Process()
    poses: list[tuple[float, ...]] = []
    memory_mb: list[float] = []
    replan_ms: list[float] = []

    def watch(message: Message) -> None:
        if isinstance(message, Replan) and message.status != "idle":
            memory_mb.append(process.memory_info().rss / 1e6)
            replan_ms.append(message.solve_ms)
        elif (point := sampler.feed(message)) is not None and point.step > 0:
            poses.append(point.pose)

    result = fly_simulated(scenario, duration_s, watch=watch)
    running = running_ergodicity(scenario, np.array([poses[0], *poses]))
    settled = min(scenario.spec.planner.steps * dt_s / duration_s, 0.5)
    for first, last in [(settled, 1.0)] if duration_s <= 60 else [(0.0, 1 / 3), (1 / 3, 2 / 3), (2 / 3, 1.0)]:
        part, ticks = (
            slice(round(first * len(each)), round(last * len(each))) for each in (poses, replan_ms)
        )
        yield {
            "from_s": round(first * duration_s),
            "outcome": str(result["outcome"]),
            "mean_ergodicity": float(running[part].mean()),
            "final_ergodicity": float(running[part][-1]),
            "longest_stay_s": _longest_stay_steps(np.array(poses[part])) * dt_s if vehicles == 1 else None,
            "replan_p50_ms": float(np.median(replan_ms[ticks])),
            "memory_mb": memory_mb[ticks][-1],
        }


def _longest_stay_steps(positions_m: np.ndarray) -> int:
    """The longest run of steps that keeps within 10 cm of where it began."""
    longest = began = 0
    for step, position_m in enumerate(positions_m):
        if np.linalg.norm(position_m - positions_m[began]) > _PARKED_M:
            began = step
        longest = max(longest, step - began)
    return longest
