"""One plan for a whole scenario."""

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.jit import cpu_time_s
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.paper import PaperSolver
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.solver import Solver
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import build_problem
from feo_rt.planning.goal import Goal
from feo_rt.planning.multistart import Candidate, Multistart, adapted
from feo_rt.sensing.tally import SearchFigures

SOLVERS: dict[str, Callable[[Problem], Solver]] = {
    "newton": NewtonSolver,
    "paper": PaperSolver,
    "paper-armijo": lambda problem: PaperSolver(problem, armijo=True),
}


class Solution(NamedTuple):
    trajectories: list[Trajectory]
    objective: float  # what was minimised
    iterations: int
    solve_ms: float
    best: Candidate | None = None  # the start that it came from, if there were any
    figures: SearchFigures | None = None  # if they were measured on the way


def whole_problem(goal: Goal) -> Problem:
    """The scenario as written, with its own steps and starts."""
    knots, model = math.ceil(goal.scenario.spec.planner.steps / goal.stride), goal.model
    return build_problem(
        goal.scenario,
        model,
        lambda space: goal.whole_cost(space, knots),
        model.starts,
        knots,
        goal.dt_s,
        is_whole=True,
    )


def solve(
    goal: Goal,
    solver_name: str = "newton",
    starts: int | None = None,
    seed: int = 0,
    guess: FloatArray | None = None,
) -> Solution:
    """A `guess` (controls, in the solver's rows) is the first start, and by default the only one.

    The result is never worse than that guess, or than staying at the start.
    """

    def new_solver() -> Solver:
        return SOLVERS[solver_name](whole_problem(goal))

    model, solver, certifier = goal.model, new_solver(), Certifier(goal.scenario, goal.model, is_whole=True)
    problem = solver.problem
    budget = model.budget(goal.budget(problem, solver_name != "newton"), len(problem.controls))
    budget = budget._replace(starts=starts or int(guess is not None) or budget.starts)
    guesses = itertools.chain([] if guess is None else [guess.copy], goal.first_guesses(problem, seed))
    multistart = Multistart(solver, model, certifier, guesses, budget)
    solver.restart(adapted(solver, _staying(goal, problem.steps) if guess is None else guess))
    finalists = [multistart.assess(solver)]

    began_s = cpu_time_s()
    threads = min(goal.most_threads(problem), _cores(), budget.starts) if model.is_compiled else 1
    others_s = multistart.run(threads, new_solver)
    finalists += [min(each, key=Candidate.rank) for each in (multistart.rounds[0], multistart.rounds[-1])]
    finished = []
    for candidate in dict.fromkeys([*finalists, multistart.best or finalists[0]]):
        plans = [_at_every_step(goal, plan) for plan in candidate.trajectories]
        certificate = candidate.certificate if goal.stride == 1 else certifier.check(plans)
        finished.append(replace(candidate, trajectories=plans, certificate=certificate))
    excess, cost = min(map(Candidate.rank, finished))
    close = [
        each
        for each in finished
        if each.rank()
        <= (excess, math.inf if guess is not None and each is finished[0] else cost + goal.cost_error)
    ]
    (score, figures), best = min(
        ((goal.score(each.trajectories, each.cost), each) for each in close), key=lambda pair: pair[0][0]
    )
    solve_ms = 1e3 * (cpu_time_s() - began_s + others_s)
    return Solution(best.trajectories, score, multistart.iterations, solve_ms, best, figures)


def _staying(goal: Goal, knots: int) -> FloatArray:
    model = goal.model
    paths = [
        GeometricPath(np.array([at_m, at_m]), np.arange(2.0))
        for at_m in model.poses(model.starts)[:, POSITION]
    ]
    return model.follow_all(model.starts, paths, knots, goal.dt_s)


def _at_every_step(goal: Goal, plan: Trajectory) -> Trajectory:
    planner = goal.scenario.spec.planner
    if goal.stride == 1:
        return plan
    return goal.model.trajectory(
        plan.states[0], plan.controls.repeat(goal.stride, axis=0)[: planner.steps], planner.dt
    )


def _cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
