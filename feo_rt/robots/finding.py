"""The `find` goal for a robot: as one plan and replanned. First guesses chase a double integrator's."""

from collections.abc import Callable, Sequence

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
from feo_rt.robots.receding import RobotSearch
from feo_rt.robots.robot import Robot
from feo_rt.robots.seeds import Chaser

_WANDER = 0.1  # so that the first guesses of a race differ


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


class RobotFinding(RobotSearch):
    """It plans from what is still unfound. `memory` is kept only to tell the ergodicity as driven."""

    _solver: FindSolver

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        grid = SearchGrid(robot.scenario)
        self._unfound, self._guesses = UnfoundMemory(grid), Guesses(grid, robot.envelope, robot.dt_s)
        self.image_shape = grid.shape

    def remember(self, poses: Sequence[Sequence[float]]) -> None:
        super().remember(poses)
        self._unfound.add(np.array(poses))

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> None:
        super().retarget(target, keep_coverage, image)
        self._unfound.retarget(image, keep_coverage)

    def _new_solver(self, states: FloatArray, rows: int) -> Solver:
        plain = robot_problem(self._robot, self._footprint, no_objective(rows), states)
        return FindSolver(FindProblem(plain, self._unfound.grid, self._unfound.unfound()))

    def _aim(self, unmeasured_poses: FloatArray | None) -> None:
        self._solver.problem.unfound = unfound = self._unfound.unfound()
        if unmeasured_poses is not None:
            self._unfound.take_looks(unfound, unmeasured_poses)

    def _weigh(self) -> None:
        """A search whose end is far off, or unknown, is planned as one that ends a lap after the plan."""
        problem, dt_s = self._solver.problem, self._robot.dt_s
        left = max(min(self._end_step - self._step, problem.steps + self._lap), 1)
        problem.weigh(left * dt_s, max(min(self._end_step, 3 * self._lap), left) * dt_s)

    def _laps(self, states: FloatArray) -> FloatArray:
        return self._rollout(self._solver.problem.unfound, states, self._solver.problem.steps)

    def _next_lap(self, ends: FloatArray, steps: int) -> FloatArray:
        return self._rollout(self._solver.problem.left, ends, steps)

    def _rollout(self, unfound: FloatArray, states: FloatArray, steps: int) -> FloatArray:
        tours = self._guesses.rollout(unfound, self._chaser.leaders(states), steps, self._rng, _WANDER)
        return self._chaser.chase_tours(states, tours)
