"""How fast the solvers are on flat ground, beside their rivals and as the problem grows."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.solver import Solver
from feo_tools.bench.measure import (
    Row,
    blind_guess,
    ergodic_problem,
    iteration_ms,
    newton_flops,
    peak_gflops,
    ratio,
    seeded_guess,
    solver_for,
)
from feo_tools.bench.quasi_newton import run_lbfgs

FLAT = ("flat-1", "flat-2", "flat-3", "flat-4")
_GOAL = 1e-3
_SLACK = 0.1  # by how much of its scale a limit may still be broken: 1 cm of position on these maps
_MOST_ITERATIONS = 400

Runner = Callable[[FloatArray, Callable[[], bool]], None]


def iteration_study(quick: bool) -> Iterator[Row]:
    for name in ("flat-2",) if quick else FLAT:
        scenario = load_scenario(name)
        names = {"newton_ms": "newton", "paper_ms": "paper", "jax_ms": "jax"}
        row = iteration_ms(
            scenario,
            {key: solver_for(scenario, solver) for key, solver in names.items()},
            1 if quick else 15,
            40,
        )
        speed_ups = {
            f"{solver}_speed_up": ratio(row["jax_ms"], row[f"{solver}_ms"]) for solver in ("newton", "paper")
        }
        peak, gflops = peak_gflops(), newton_flops(ergodic_problem(scenario)) / row["newton_ms"] / 1e6
        yield {"scenario": name, **row, **speed_ups, "peak_gflops": peak, "share_of_peak": gflops / peak}


def convergence_study(quick: bool) -> Iterator[Row]:
    for name in ("flat-3",) if quick else ("flat-2", "flat-3"):
        scenario = load_scenario(name)
        scorer, rival = ergodic_problem(scenario), ergodic_problem(scenario)
        runners: dict[str, tuple[Problem, Runner]] = {"lbfgs": (rival, partial(run_lbfgs, rival))}
        for solver_name in ("newton", "paper", "jax"):
            if solver := solver_for(scenario, solver_name):
                runners[solver_name] = solver.problem, partial(run_solver, solver)
        for start, guess_of in (("hover", blind_guess), ("tour", seeded_guess)):
            guesses = [guess_of(scenario, scorer, seed) for seed in range(1 if quick else 7)]
            times_ms = {
                key: median_time_to_goal_ms(scorer, *runner, guesses) for key, runner in runners.items()
            }
            yield {
                "scenario": name,
                "start": start,
                **{f"{key}_ms": times_ms.get(key) for key in ("newton", "paper", "lbfgs", "jax")},
                **{
                    f"{key}_over_newton": ratio(times_ms.get(key), times_ms["newton"])
                    for key in ("lbfgs", "jax")
                },
            }


def ablation_study(quick: bool) -> Iterator[Row]:
    variants = {
        "armijo_no_reuse": "jax-armijo",
        "log_no_reuse": "jax",
        "armijo_reuse": "paper-armijo",
        "log_reuse": "paper",
    }
    for name in ("flat-2",) if quick else FLAT:
        scenario = load_scenario(name)
        solvers = {f"{variant}_ms": solver_for(scenario, solver) for variant, solver in variants.items()}
        row = iteration_ms(scenario, solvers, 1 if quick else 3, 20 if quick else 60)
        for search in ("armijo", "log"):
            row[f"{search}_ergodicity"] = _median_cost(
                scenario, solvers[f"{search}_reuse_ms"], 1 if quick else 15
            )
        yield {"scenario": name, **row}


def scaling_study(quick: bool) -> Iterator[Row]:
    base = load_scenario("flat-2")
    for grown, sizes in (
        ("steps", (100, 200, 500, 1000)),
        ("modes", (10, 16, 24, 32)),
        ("vehicles", (1, 2, 5, 10)),
    ):
        for size in sizes[:1] if quick else sizes:
            scenario = with_overrides(base, _grown(grown, size))
            row = iteration_ms(
                scenario,
                {"newton_ms": solver_for(scenario, "newton"), "paper_ms": solver_for(scenario, "paper")},
                1 if quick else 3,
                12,
            )
            yield {"grown": grown, "size": size, **row, "newton_memory_mb": _memory_mb(scenario)}


def _grown(what: str, size: int) -> Row:
    if what != "vehicles":
        return {"planner.steps" if what == "steps" else "workspace.modes": size}
    angles = 2.0 * np.pi * np.arange(size - 1) / max(size - 1, 1)
    ring = [[0.5 + 0.25 * np.cos(angle), 0.5 + 0.25 * np.sin(angle), 0.5] for angle in angles]
    return {"team.other_starts": np.array(ring).tolist(), "team.separation": [0.05, 0.05, 0.1]}


def _memory_mb(scenario: Scenario) -> float:
    """What a solver holds, and the most that an iteration allocates on top."""
    tracemalloc.start()
    try:
        solver = solver_for(scenario, "newton")
        assert solver is not None
        solver.restart(blind_guess(scenario, solver.problem, 0))
        tracemalloc.reset_peak()
        solver.iterate()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _median_cost(scenario: Scenario, solver: Solver | None, seeds: int) -> float:
    assert solver is not None
    costs = []
    for seed in range(seeds):
        solver.restart(seeded_guess(scenario, solver.problem, seed))
        for _ in range(100):
            solver.iterate()
        costs.append(solver.problem.cost.value)
    return median(costs)


def run_solver(solver: Solver, guess: FloatArray, is_done: Callable[[], bool]) -> None:
    solver.restart(guess)
    while not is_done():
        solver.iterate()


def median_time_to_goal_ms(
    scorer: Problem, problem: Problem, run: Runner, guesses: list[FloatArray]
) -> float:
    run(guesses[0], iter([False] * 4 + [True]).__next__)  # a warm-up
    return median(_time_to_goal_ms(scorer, problem, run, guess) for guess in guesses)


def _time_to_goal_ms(scorer: Problem, problem: Problem, run: Runner, guess: FloatArray) -> float:
    """Infinite if it never gets there. The clock stops while `scorer` looks at each iterate."""
    spans_s: list[float] = []
    arrived, resumed_s = False, time.perf_counter()

    def is_done() -> bool:
        nonlocal arrived, resumed_s
        spans_s.append(time.perf_counter() - resumed_s)
        scorer.evaluate(problem.controls)
        arrived = scorer.cost.value <= _GOAL and all(
            each.violation() <= _SLACK for each in scorer.constraints
        )
        resumed_s = time.perf_counter()
        return arrived or len(spans_s) > _MOST_ITERATIONS

    run(guess, is_done)
    return 1e3 * sum(spans_s) if arrived else np.inf
