"""One open-loop plan for a robot, by successive halving of first guesses."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.progress import progress
from feo_rt.optimize.solver import Snapshot, Solver
from feo_rt.planning.certificate import Certificate
from feo_rt.planning.formulate import footprint_of
from feo_rt.robots.certificate import RobotCertifier
from feo_rt.robots.problem import robot_problem
from feo_rt.robots.protocol import RobotTrajectory
from feo_rt.robots.robot import Robot
from feo_rt.robots.seeds import Chaser

_ROUNDS = ((12, 4), (18, 3), (30, 3), (30, 1), (30, 1))  # iterations of each entrant; one in how many goes on
_COMPILED_STARTS, _PYTHON_STARTS = 32, 4
_USUAL_ROWS = 100
_OVERHANG_COST = 300.0  # per unit of mean overhang: credit earned through the mirror must not win a race


@dataclass(frozen=True, eq=False)
class Finisher:
    snapshot: Snapshot
    trajectories: list[RobotTrajectory]
    certificate: Certificate
    cost: float

    def rank(self) -> tuple[float, float]:
        """Any feasible plan beats every infeasible one."""
        return (0.0 if self.certificate.feasible else self.certificate.excess), self.cost


def ergodic_problem(robot: Robot) -> Problem:
    """The scenario as written: its own steps and starts, and the plain ergodic metric."""
    scenario = robot.scenario
    rows = scenario.spec.planner.steps * len(robot.starts)
    objective = Objective(scenario.basis.weights, scenario.map.coefficients(), rows)
    return robot_problem(robot, footprint_of(scenario), objective, robot.starts)


def solve_robot(
    robot: Robot, starts: int | None, seed: int, guess: FloatArray | None
) -> tuple[Finisher, int, float]:
    """The best plan, and the iterations and milliseconds of processor time that all of them took."""
    if robot.scenario.spec.planner.goal == "find":
        from feo_rt.robots.finding import find_solver  # an ergodic plan never pays for loading it

        solver, own_guess = find_solver(robot, seed)
    else:
        solver, own_guess = _ergodic_solver(robot, seed)
    usual = _COMPILED_STARTS if robot.motion.is_compiled else _PYTHON_STARTS
    count = int(np.clip(usual * (_USUAL_ROWS / len(solver.problem.controls)) ** 0.5, 3, usual))

    def first_guess(start: int) -> FloatArray:
        return guess if guess is not None and start == 0 else own_guess(start)

    race(robot, solver, first_guess, 1, ((1, 1),))  # compiles or loads every kernel, off the clock
    began_s = time.thread_time()
    best, iterations = race(robot, solver, first_guess, starts or (count if guess is None else 1), _ROUNDS)
    if guess is not None:
        solver.restart(guess)
        best = min(best, _judge(robot, solver), key=Finisher.rank)
    return best, iterations, 1e3 * (time.thread_time() - began_s)


def _ergodic_solver(robot: Robot, seed: int) -> tuple[Solver, Callable[[int], FloatArray]]:
    """With a function from a start's number to its first guess."""
    problem, chaser, wanted = ergodic_problem(robot), Chaser(robot), robot.scenario.map.coefficients()

    def first_guess(start: int) -> FloatArray:
        rng = np.random.default_rng([seed, start])
        return chaser.controls(wanted, robot.starts, problem.steps, rng, roundabout=start % 5 > 0)

    return NewtonSolver(problem), first_guess


def race(
    robot: Robot,
    solver: Solver,
    first_guess: Callable[[int], FloatArray],
    starts: int,
    rounds: Sequence[tuple[int, int]],
) -> tuple[Finisher, int]:
    field: Sequence[Finisher | int] = range(starts)
    leaders, total = [], 0
    for iterations, one_in in rounds:
        finishers = []
        for entrant in field:
            if isinstance(entrant, Finisher):
                solver.restore(entrant.snapshot)
            else:
                solver.restart(first_guess(entrant))
            for _ in range(iterations):
                solver.iterate()
                progress().done += 1
            finishers.append(_judge(robot, solver))
        total += iterations * len(field)
        leaders.append(min(finishers, key=Finisher.rank))
        field = _survivors(robot, finishers, -(-len(field) // one_in))
    return min(leaders, key=Finisher.rank), total


def _survivors(robot: Robot, finishers: list[Finisher], count: int) -> list[Finisher]:
    """Early iterates are seldom feasible, so a small excess only adds to the cost."""
    detail_m = robot.envelope.detail_m
    return sorted(finishers, key=lambda f: f.cost * (1.0 + (20.0 * f.certificate.excess / detail_m) ** 2))[
        :count
    ]


def _judge(robot: Robot, solver: Solver) -> Finisher:
    problem, snapshot = solver.problem, solver.save()
    starts, controls = problem.starts[:, -robot.motion.state_size :], problem.controls.copy()
    trajectories = robot.trajectories(starts, controls, robot.motion.drive(starts, controls, robot.dt_s))
    overhang = float(np.maximum(problem.overhang.values, 0.0).max(axis=1).mean())
    cost = problem.ergodic_cost * (1.0 + _OVERHANG_COST * overhang)
    certificate = RobotCertifier(robot).check(trajectories)
    return Finisher(snapshot, trajectories, certificate, cost if math.isfinite(cost) else math.inf)
