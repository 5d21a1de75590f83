"""How the studies time things: on the wall clock, after a warm-up, as medians over seeds."""

import time
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from statistics import median
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel
from feo_rt.jit.lanes import WIDTH, lane_sum, spread
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.solver import Solver
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import footprint_of, model_of
from feo_rt.planning.open_loop import SOLVERS, whole_problem
from feo_rt.sensing.footprint import Footprint

Row = dict[str, Any]

_PEAK_ROUNDS = 100_000


def ergodic_problem(scenario: Scenario, footprint: Footprint | None = None) -> Problem:
    """As `feo plan` sets it."""
    goal = ErgodicGoal(
        scenario, model_of(scenario), make_footprint=lambda _: footprint or footprint_of(scenario)
    )
    return whole_problem(goal)


def solver_for(scenario: Scenario, name: str) -> Solver | None:
    """One of `feo plan`'s solvers, or "jax" or "jax-armijo", which are None where JAX is not installed."""
    problem = ergodic_problem(scenario)
    if name in SOLVERS:
        return SOLVERS[name](problem)
    if find_spec("jax") is None:
        return None
    from feo_tools.bench.autodiff import AutodiffSolver

    return AutodiffSolver(scenario, problem, armijo=name == "jax-armijo")


def seeded_guess(scenario: Scenario, problem: Problem, seed: int) -> FloatArray:
    """A first guess of `feo plan`: a tour of the map."""
    return next(ErgodicGoal(scenario, model_of(scenario)).first_guesses(problem, seed))()


def blind_guess(_: Scenario, problem: Problem, seed: int) -> FloatArray:
    """Hovering, with a little noise to break the symmetry."""
    return (
        0.01 * problem.model.control_limits * np.random.default_rng(seed).normal(size=problem.controls.shape)
    )


def iteration_ms(
    scenario: Scenario, solvers: Mapping[str, Solver | None], seeds: int, iterations: int
) -> Row:
    """Each solver's mean time for an iteration. They take turns, so that a busy spell hits them all."""
    ready = {name: solver for name, solver in solvers.items() if solver is not None}
    times_ms: dict[str, list[float]] = {name: [] for name in ready}
    for seed in range(seeds):
        guess = seeded_guess(scenario, next(iter(ready.values())).problem, seed)
        for name, solver in ready.items():
            if seed == 0:
                _run(solver, guess, min(iterations, 4))
            times_ms[name].append(_run(solver, guess, iterations) / iterations)
    return {name: median(times_ms[name]) if name in ready else None for name in solvers}


def call_ms(function: Callable[[], object], repeats: int) -> float:
    times_ms = []
    for _ in range(repeats + 1):
        began_s = time.perf_counter()
        function()
        times_ms.append(1e3 * (time.perf_counter() - began_s))
    return median(times_ms[1:])


def ratio(first: float | None, second: float | None) -> float | None:
    return first / second if first is not None and second else None


def peak_gflops() -> float:
    """Of one core in double precision: the best of several bursts of multiply-adds that touch no memory."""
    _multiply_add(1, 0.5)
    best_ms = min(call_ms(lambda: _multiply_add(_PEAK_ROUNDS, 0.5), 1) for _ in range(30))
    return 2 * 12 * WIDTH * _PEAK_ROUNDS / best_ms / 1e6


def newton_flops(problem: Problem) -> float:
    """A lower bound for one iteration: its matrix products, without the footprint, limits and padding."""
    (rows, nu), nx, low_rank = problem.controls.shape, problem.model.state_size, problem.cost.low_rank
    columns = len(low_rank.entry) if low_rank else 0
    whitening, products = 2 * rows * (nu + nx) * nx * columns, rows * nu * columns * (columns + 1)
    return whitening + products + columns**3 / 3 + 4 * rows * nu * columns + 2 * columns**2


@bare_kernel
def _multiply_add(rounds: int, factor: float) -> float:
    """Twelve chains of lanes hide the latency of each."""
    x = spread(factor)
    a, b, c, d, e, f = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0
    g, h, i, j, k, m = x + 6.0, x + 7.0, x + 8.0, x + 9.0, x + 10.0, x + 11.0
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


def _run(solver: Solver, guess: FloatArray, iterations: int) -> float:
    solver.restart(guess)
    began_s = time.perf_counter()
    for _ in range(iterations):
        solver.iterate()
    return 1e3 * (time.perf_counter() - began_s)
