"""Solves one open-loop problem from several starts, on several cores when that pays."""

import os
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from queue import SimpleQueue

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.paper import PaperSolver
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.solver import Solver
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import footprint_of, one_shot_problem
from feo_rt.planning.race import Entrant, run_heat, survivors
from feo_rt.planning.seeds import Seeder
from feo_rt.sensing.footprint import Footprint

SOLVERS: dict[str, Callable[[Problem], Solver]] = {
    "newton": NewtonSolver,
    "paper": PaperSolver,
    "paper-armijo": lambda problem: PaperSolver(problem, armijo=True),
}
_STARTS = {"disk": 32, "cone": 48}  # tilt and yaw add local minima
_ROUNDS = ((11, 4), (16, 3), (30, 3), (39, 1), (39, 1))  # iterations of each entrant; one in how many goes on
_ONE_SHORTEST_IN = 5  # the other first guesses are roundabout
_FIRST_ORDER_PATIENCE = 8  # times as many iterations
_USUAL_SIZE = 100 * 100  # rows x modes² of the built-in scenarios
_MOST_THREADED_SIZE = 200 * _USUAL_SIZE  # each thread has its own arrays


@dataclass(frozen=True, eq=False)
class Solution:
    best: Entrant
    iterations: int
    solve_ms: float


def seed_controls(
    seeder: Seeder, problem: Problem, rng: np.random.Generator, roundabout: bool = False
) -> FloatArray:
    modes = round(len(problem.objective.target) ** 0.5)
    wanted = problem.objective.target.reshape(modes, modes)
    return seeder.controls(wanted, problem.starts, problem.steps, problem.dynamics.dt_s, rng, roundabout)


def solve(
    scenario: Scenario,
    solver_name: str,
    starts: int | None,
    seed: int,
    make_footprint: Callable[[Scenario], Footprint] = footprint_of,
    guess: FloatArray | None = None,
) -> Solution:
    """Work is counted in iterations, never in time, so a seed gives the same plan on any number of cores.

    A `guess` (controls, in the solver's rows) is the first start, and by default the only one.
    """
    spec = scenario.spec
    size = scenario.vehicle_count * spec.planner.steps * spec.workspace.modes**2
    usual_starts = _STARTS.get(spec.sensor.footprint, _STARTS["disk"])
    starts = (
        starts
        or int(guess is not None)
        or int(np.clip(usual_starts * (_USUAL_SIZE / size) ** 0.5, 3, usual_starts))
    )
    # Python holds its lock for much of a small disk iteration, and a second thread then only gets in the way.
    is_threaded = (spec.sensor.footprint == "cone" or size > 3 * _USUAL_SIZE) and size < _MOST_THREADED_SIZE
    threads = min(os.cpu_count() or 1, starts, 8) if is_threaded else 1
    idle: SimpleQueue[Solver] = SimpleQueue()
    for _ in range(threads):
        problem = one_shot_problem(scenario, make_footprint(scenario))
        idle.put(SOLVERS[solver_name](problem))
    seeder, certifier = Seeder(scenario, problem.envelope), Certifier(scenario)

    def heat(start: Entrant | int, iterations: int) -> tuple[Entrant, float]:
        solver, began_s = idle.get(), time.thread_time()
        try:
            if isinstance(start, Entrant):
                entrant = _finish(run_heat(solver, certifier, start, iterations))
            elif start == 0 and guess is not None:
                entrant = _finish(run_heat(solver, certifier, guess, iterations))
            else:
                rng, roundabout = np.random.default_rng([seed, start]), start % _ONE_SHORTEST_IN > 0
                controls = seed_controls(seeder, solver.problem, rng, roundabout)
                entrant = _finish(run_heat(solver, certifier, controls, iterations))
        finally:
            idle.put(solver)
        return entrant, time.thread_time() - began_s

    heat(0, 1)  # compiles or loads every kernel, off the clock
    patience = 1 if solver_name == "newton" else _FIRST_ORDER_PATIENCE
    field: list[Entrant | int] = list(range(starts))
    leaders, total_iterations, total_s = [], 0, 0.0
    if guess is not None:
        leaders.append(heat(0, 0)[0])  # untouched, so that the result is never worse
    with ThreadPoolExecutor(threads) as pool:
        for iterations, one_in in _ROUNDS:
            results = list(pool.map(heat, field, [patience * iterations] * len(field)))
            entrants = [entrant for entrant, _ in results]
            total_iterations += patience * iterations * len(field)
            total_s += sum(spent_s for _, spent_s in results)
            leaders.append(min(entrants, key=Entrant.rank))
            field = list(survivors(entrants, -(-len(entrants) // one_in)))
    return Solution(min(leaders, key=Entrant.rank), total_iterations, 1e3 * total_s)


def _finish(heat: Generator[None, None, Entrant]) -> Entrant:
    try:
        while True:
            next(heat)
    except StopIteration as finished:
        return finished.value
