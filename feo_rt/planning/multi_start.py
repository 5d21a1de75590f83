"""Solves one open-loop problem from several starts, on every core."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from queue import Empty, SimpleQueue

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.paper import PaperSolver
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.progress import progress
from feo_rt.optimize.solver import Solver
from feo_rt.planning.arrival import PlanCertifier
from feo_rt.planning.formulate import footprint_of, one_shot_problem
from feo_rt.planning.race import Entrant, enter, judge, schedule, survivors
from feo_rt.planning.seeds import Seeder
from feo_rt.sensing.footprint import Footprint

SOLVERS: dict[str, Callable[[Problem], Solver]] = {
    "newton": NewtonSolver,
    "paper": PaperSolver,
    "paper-armijo": lambda problem: PaperSolver(problem, armijo=True),
}
# The most starts, and the number that is scaled down by the root of the size. Tilt and yaw add local minima.
_STARTS = {"disk": (16, 24), "cone": (40, 40)}
_ROUNDS = ((9, 4), (14, 3), (26, 2), (20, 1), (20, 1))  # iterations of each entrant; one in how many goes on
_ONE_SHORTEST_IN = 5  # the other first guesses are roundabout
_FIRST_ORDER_PATIENCE, _ROUGH_PATIENCE = 8, 2  # times as many iterations
_USUAL_SIZE = 100 * 100  # rows x modes² of the built-in scenarios
_THREADS_BYTES = 300e6  # for the arrays of all threads, unless one alone needs more
_STRETCH_SIZE = 1000 * _USUAL_SIZE  # iterations x size, between two looks at the progress and for Ctrl-C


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
    most_starts, usual_starts = _STARTS.get(spec.sensor.footprint, _STARTS["disk"])
    starts = (
        starts
        or int(guess is not None)
        or int(np.clip(usual_starts * (_USUAL_SIZE / size) ** 0.5, 3, most_starts))
    )

    def new_solver() -> Solver:
        return SOLVERS[solver_name](one_shot_problem(scenario, make_footprint(scenario)))

    first = new_solver()
    is_rough = 2 * first.problem.objective.curved < spec.workspace.modes**2  # most modes have no curvature
    patience = _FIRST_ORDER_PATIENCE if solver_name != "newton" else _ROUGH_PATIENCE if is_rough else 1
    rounds = schedule(starts, [(patience * iterations, one_in) for iterations, one_in in _ROUNDS])
    total_iterations, tally = sum(count * iterations for count, iterations in rounds), progress()
    tally.expected = tally.done + total_iterations
    seeder, certifier = Seeder(scenario, first.problem.envelope), PlanCertifier(scenario)
    idle: SimpleQueue[Solver] = SimpleQueue()
    stretch, abandoned = max(_STRETCH_SIZE // size, 1), threading.Event()

    def heat(start: Entrant | int, iterations: int) -> tuple[Entrant, float]:
        try:
            solver = idle.get_nowait()
        except Empty:  # built while the other threads already iterate
            solver = new_solver()
        began_s = time.thread_time()
        try:
            if isinstance(start, Entrant):
                enter(solver, start)
            elif start == 0 and guess is not None:
                enter(solver, guess)
            else:
                rng, roundabout = np.random.default_rng([seed, start]), start % _ONE_SHORTEST_IN > 0
                enter(solver, seed_controls(seeder, solver.problem, rng, roundabout))
            while iterations and not abandoned.is_set():
                solver.advance(count := min(stretch, iterations))
                iterations -= count
                tally.done += count
            return judge(solver, certifier), time.thread_time() - began_s
        finally:
            idle.put(solver)

    idle.put(first)
    untouched = heat(0, 0)[0]
    first.resume()
    first.iterate()  # with that, every kernel is compiled or loaded, off the clock
    threads = int(np.clip(_THREADS_BYTES // (2 * first.problem.jacobian.nbytes), 1, min(_cores(), starts)))
    leaders, total_s = [] if guess is None else [untouched], 0.0  # so the result is never worse than a guess
    entrants: list[Entrant] = []
    with ThreadPoolExecutor(threads) as pool:
        try:
            for count, iterations in rounds:
                field = survivors(entrants, count) if entrants else range(count)
                results = list(pool.map(heat, field, [iterations] * count))
                entrants = [entrant for entrant, _ in results]
                total_s += sum(spent_s for _, spent_s in results)
                leaders.append(min(entrants, key=Entrant.rank))
        finally:
            abandoned.set()
    return Solution(min(leaders, key=Entrant.rank), total_iterations, 1e3 * total_s)


def _cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
