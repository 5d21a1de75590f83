"""Augmented-Lagrangian iLQR for the `find` goal. Its cost has no cheap curvature, so steps carry momentum."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.finding.problem import FindProblem
from feo_rt.optimize.binding import Binding
from feo_rt.optimize.constraint import CAUTION, EFFORT, RESCALE
from feo_rt.optimize.dynamics import NonlinearDynamics
from feo_rt.optimize.problem import Routines
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Snapshot, Solver
from feo_rt.routines import Routine, run

_STEP_SIZES = (1.0, 0.3, 0.09)
_PENALTY = 60.0  # times the mean reward of a row, which is what a little more speed would add to
_EFFORT = 0.02  # times the mean stake
_ITERATIONS_PER_DUAL_STEP = 3
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 5.0, 0.05, 1e4
_DAMPING_UP, _DAMPING_DOWN = 2.5, 0.75
_CONTROL_STIFFNESS = 0.1
_LEAST_STAKE = 0.1  # of the mean
_MOMENTUM = 0.9
_CAUTION = 0.03


class _Steps(NamedTuple):
    aim: Routine  # linearise, factor, and whiten the gradient; a linear model then has its direction
    evaluate: Routine  # of the problem's `trial`
    step_duals: Routine  # and give the merit without the reward


class FindSolver(Solver):
    """Each pose is held by a spring as stiff as its looks are worth, so late ones move as freely as early.

    Damping, penalty and effort are all relative to the stakes, so one tuning serves every scale.
    """

    problem: FindProblem

    def __init__(self, problem: FindProblem) -> None:
        super().__init__(problem)
        dynamics, grid = problem.dynamics, problem.grid
        self._riccati = Riccati(dynamics, len(problem.controls), len(problem.starts))
        self._whitened, (self._before, self._moved) = (
            np.zeros_like(problem.controls),
            np.zeros((2, *problem.poses.shape)),
        )
        per_radius = [1.0 / grid.radius_m] * 3 + [1.0 / grid.optics.radius] * 2
        self._pose_stiffness = np.square(per_radius[: len(dynamics.pose_columns)])
        self._per_control = np.append(np.zeros(dynamics.state_size), problem.envelope.control**-2.0)
        self._damping, self._diagonal = np.zeros(1), np.zeros_like(self._per_control)
        self._binding = Binding(problem, self._bind)

    def learn_to_slide(self, drop_one: Callable[[], None]) -> None:
        self._binding.learn_to_slide(drop_one)

    def restart(self, controls: FloatArray) -> None:
        problem = self.problem
        problem.restart(controls)
        self.pace, problem.penalty = Pace(damping=_FIRST_DAMPING), 0.0
        self._moved.fill(0.0)
        problem.evaluate(controls)
        problem.linearize()
        self._reweigh()

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._moved.fill(0.0)

    def resume(self) -> None:
        self.merit = self._evaluate(self.problem.controls)

    def iterate(self) -> bool:
        problem, pace, rows, merit = self.problem, self.pace, len(self.problem.controls), self.merit
        problem.dials[CAUTION], self._damping[0] = _CAUTION, pace.damping
        run(self._binding.steps().aim)
        refused = self._line_search(self._whitened[:rows])
        self.gain = abs(1.0 - self.merit / merit) if merit and refused < len(_STEP_SIZES) else math.inf
        np.subtract(problem.poses, self._before[:rows], out=self._moved[-rows:])
        change = _DAMPING_UP**refused if refused else _DAMPING_DOWN
        pace.damping = min(max(pace.damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        pace.iterations += 1
        if pace.iterations % _ITERATIONS_PER_DUAL_STEP == 0:
            self._reweigh()
        return refused < len(_STEP_SIZES)

    refine = iterate  # there is no curvature to reuse

    def _bind(self, routines: Routines) -> _Steps:
        problem, riccati, rows = self.problem, self._riccati, len(self.problem.controls)
        whitened, moved = self._whitened[:rows], self._moved[-rows:]  # a problem drops its first rows
        stiffness = problem.dials, self._damping, problem.stakes, self._pose_stiffness, self._per_control
        poses = problem.dynamics.pose_columns, problem.poses, moved, self._before[:rows]
        aim = [
            *routines.linearize,
            partial(_hold, *stiffness, *poses, problem.gradient, problem.hessian, self._diagonal),
            partial(riccati.factor, problem.hessian, self._diagonal),
            partial(riccati.whiten, problem.gradient, whitened),
        ]
        if not isinstance(problem.dynamics, NonlinearDynamics):
            aim.append(partial(riccati.descend, whitened, self._direction[:rows]))
        return _Steps(aim, routines.evaluate, routines.step_duals + routines.penalize)

    def _evaluate(self, controls: FloatArray) -> float:
        self.problem.trial[:] = controls
        return run(self._binding.steps().evaluate)

    def _line_search(self, whitened: FloatArray) -> int:
        """Take the first step size that lowers the merit. Returns how many were turned down."""
        for refused, trial in enumerate(self._trials(whitened)):
            merit = self._evaluate(trial)
            if merit < self.merit:  # never true of NaN
                self.problem.controls[:], self.merit = trial, merit
                return refused
        self.resume()
        return len(_STEP_SIZES)

    def _trials(self, whitened: FloatArray) -> Iterator[FloatArray]:
        problem, dynamics = self.problem, self.problem.dynamics
        if isinstance(dynamics, NonlinearDynamics):
            (offsets, gains), reference = self._riccati.policy(whitened), problem.stages.copy()
            for size in _STEP_SIZES:
                dynamics.steer(problem.starts, trial := problem.controls + size * offsets, gains, reference)
                yield trial
        else:
            direction = self._direction[: len(whitened)]
            yield from (problem.controls + size * direction for size in _STEP_SIZES)

    def _reweigh(self) -> None:
        problem = self.problem
        # A path that finds nothing, as after the search's end, must still keep its limits.
        penalty = max(_PENALTY * problem.reward / len(problem.controls), 0.5 * problem.penalty, 1e-12)
        stake = float(problem.stakes.sum()) / len(problem.controls)
        problem.effort = _EFFORT * max(stake, 0.05 * penalty / _PENALTY)
        problem.dials[RESCALE], problem.penalty = problem.penalty / penalty, penalty
        self.merit = run(self._binding.steps().step_duals) - problem.reward


@bare_kernel
def _hold(
    dials: FloatArray,
    damping: FloatArray,
    stakes: FloatArray,
    pose_stiffness: FloatArray,
    per_control: FloatArray,
    columns: NDArray[np.intp],
    poses: FloatArray,
    moved: FloatArray,
    before: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    diagonal: FloatArray,
) -> None:
    """Add springs that pull each pose to where its last move would carry it, and note the poses `before`.

    `diagonal` gets the damping of the controls.
    """
    stake = dials[EFFORT] / _EFFORT
    for j in range(len(diagonal)):
        diagonal[j] = damping[0] * _CONTROL_STIFFNESS * stake * per_control[j]
    for row in range(len(poses)):
        for j in range(len(columns)):
            spring = damping[0] * (stakes[row] + _LEAST_STAKE * stake) * pose_stiffness[j]
            hessian[row, columns[j], columns[j]] += spring
            gradient[row, columns[j]] -= _MOMENTUM * spring * moved[row, j]
            before[row, j] = poses[row, j]
