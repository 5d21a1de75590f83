"""One open-loop plan for the `find` goal."""

import itertools
import math
import time
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.guesses import Guesses
from feo_rt.finding.itinerary import find_stride
from feo_rt.finding.memory import UnfoundMemory
from feo_rt.finding.problem import FindProblem, no_objective, search_cost
from feo_rt.finding.race import race
from feo_rt.finding.solver import FindSolver
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.arrival import PlanCertifier
from feo_rt.planning.formulate import NOBODY_PARKED, build_problem, footprint_of, start_states
from feo_rt.planning.race import Entrant, judge
from feo_rt.sensing.tally import measure_search

_FINALISTS = 2  # of the first round, and of the last


class FindSolution(NamedTuple):
    trajectories: list[Trajectory]
    cost: float  # `search_cost`, by the exact measure
    iterations: int
    solve_ms: float


def solve_find(
    scenario: Scenario, starts: int | None, seed: int, guess: FloatArray | None = None
) -> FindSolution:
    """A `guess` (controls, in the solver's rows) is the first start, and by default the only one.

    The solver's soft edge can spoil touching lanes, so the exact measure picks from early and late leaders.
    """
    grid, planner, envelope = SearchGrid(scenario), scenario.spec.planner, scenario.envelope
    stride = find_stride(grid, envelope) if guess is None else 1
    knots, dt_s, states = math.ceil(planner.steps / stride), stride * planner.dt, start_states(scenario)
    objective, duration_s = no_objective(knots * len(states)), planner.steps * planner.dt
    plain = build_problem(
        scenario, envelope, footprint_of(scenario), objective, states, dt_s, NOBODY_PARKED, is_whole=True
    )
    solver = FindSolver(problem := FindProblem(plain, grid, UnfoundMemory(grid).unfound()))
    problem.weigh(duration_s)
    certifier, maker = PlanCertifier(scenario), Guesses(grid, envelope, dt_s)
    guesses = maker.every_kind(problem.unfound, states, knots, np.random.default_rng(seed))

    solver.restart(0.0 * problem.controls if guess is None else guess)  # hovering is always feasible
    finalists, rounds = [judge(solver, certifier)], list[list[Entrant]]()
    solver.iterate()  # compiles or loads the kernels, off the clock
    began_s = time.thread_time()
    if guess is not None:
        guesses, starts = itertools.chain([guess], guesses), starts or 1
    *_, best = yielded = list(race(solver, certifier, guesses, maker.is_small(knots), starts, rounds))
    finalists += [entrant for at in (0, -1) for entrant in sorted(rounds[at], key=Entrant.rank)[:_FINALISTS]]
    results = []
    for entrant in dict.fromkeys([*finalists, best or finalists[0]]):
        plans = [
            Trajectory.integrate(
                plan.states[0], plan.controls.repeat(stride, axis=0)[: planner.steps], planner.dt
            )
            for plan in entrant.trajectories
        ]
        _, found, mean_time_s = measure_search(scenario, [plan.poses for plan in plans], planner.dt)
        certificate = certifier.check(plans)
        results.append(
            (
                certificate.excess * (not certificate.feasible),
                search_cost(found, mean_time_s, duration_s),
                plans,
            )
        )
    _, cost, plans = min(results, key=lambda result: result[:2])
    iterations = len(yielded) - sum(map(len, rounds))
    return FindSolution(plans, cost, iterations, 1e3 * (time.thread_time() - began_s))
