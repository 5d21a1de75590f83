"""The `find` goal for a robot: its solver, and first guesses that chase a double integrator's."""

from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.guesses import Guesses
from feo_rt.finding.memory import UnfoundMemory
from feo_rt.finding.problem import FindProblem, no_objective
from feo_rt.finding.solver import FindSolver
from feo_rt.optimize.solver import Solver
from feo_rt.planning.formulate import footprint_of
from feo_rt.robots.problem import robot_problem
from feo_rt.robots.robot import Robot
from feo_rt.robots.seeds import Chaser


def find_solver(robot: Robot, seed: int) -> tuple[Solver, Callable[[int], FloatArray]]:
    """With a function that gives another first guess at each call."""
    scenario, chaser = robot.scenario, Chaser(robot)
    grid, steps = SearchGrid(scenario), scenario.spec.planner.steps
    plain = robot_problem(
        robot, footprint_of(scenario), no_objective(steps * len(robot.starts)), robot.starts
    )
    problem = FindProblem(plain, grid, UnfoundMemory(grid).unfound())
    tours = Guesses(grid, robot.envelope, robot.dt_s).every_kind(
        problem.unfound, chaser.leaders(robot.starts), steps, np.random.default_rng(seed)
    )
    return FindSolver(problem), lambda _: chaser.chase_tours(robot.starts, next(tours))
