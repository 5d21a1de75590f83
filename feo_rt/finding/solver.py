"""Augmented-Lagrangian iLQR for the `find` goal. Its cost has no cheap curvature, so steps carry momentum."""

from collections.abc import Iterator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.finding.problem import FindProblem
from feo_rt.optimize.dynamics import NonlinearDynamics
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Snapshot, Solver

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


class FindSolver(Solver):
    """Each pose is held by a spring as stiff as its looks are worth, so late ones move as freely as early.

    Damping, penalty and effort are all relative to the stakes, so one tuning serves every scale.
    """

    problem: FindProblem

    def __init__(self, problem: FindProblem) -> None:
        super().__init__(problem)
        dynamics, grid = problem.dynamics, problem.grid
        self._riccati = Riccati(dynamics, len(problem.controls), len(problem.starts))
        self._whitened, self._moved = np.zeros_like(problem.controls), np.zeros_like(problem.poses)
        per_radius = [1.0 / grid.radius_m] * 3 + [1.0 / grid.optics.radius] * 2
        self._pose_stiffness = np.square(per_radius[: len(dynamics.pose_columns)])
        self._per_control = np.append(np.zeros(dynamics.state_size), problem.envelope.control**-2.0)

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

    def iterate(self) -> bool:
        problem, pace, columns = self.problem, self.pace, self.problem.dynamics.pose_columns
        rows, stake = len(problem.controls), problem.effort / _EFFORT
        problem.linearize(_CAUTION)
        moved, whitened = self._moved[-rows:], self._whitened[:rows]  # a problem drops its first rows
        springs = np.outer(pace.damping * (problem.stakes + _LEAST_STAKE * stake), self._pose_stiffness)
        problem.hessian[:, columns, columns] += springs
        problem.gradient[:, columns] -= _MOMENTUM * springs * moved
        stiffness = problem.effort + pace.damping * _CONTROL_STIFFNESS * stake
        self._riccati.factor(problem.hessian, stiffness * self._per_control)
        self._riccati.whiten(problem.gradient, whitened)
        before = problem.poses.copy()
        refused = self._line_search(whitened)
        np.subtract(problem.poses, before, out=moved)
        change = _DAMPING_UP**refused if refused else _DAMPING_DOWN
        pace.damping = min(max(pace.damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        pace.iterations += 1
        if pace.iterations % _ITERATIONS_PER_DUAL_STEP == 0:
            self._reweigh()
        return refused < len(_STEP_SIZES)

    refine = iterate  # there is no curvature to reuse

    def _line_search(self, whitened: FloatArray) -> int:
        """Take the first step size that lowers the merit. Returns how many were turned down."""
        for refused, trial in enumerate(self._trials(whitened)):
            merit = self.problem.evaluate(trial)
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
            self._riccati.descend(whitened, direction := self._direction[: len(whitened)])
            yield from (problem.controls + size * direction for size in _STEP_SIZES)

    def _reweigh(self) -> None:
        problem = self.problem
        # A path that finds nothing, as after the search's end, must still keep its limits.
        penalty = max(_PENALTY * problem.reward / len(problem.controls), 0.5 * problem.penalty, 1e-12)
        problem.effort = _EFFORT * max(float(problem.stakes.mean()), 0.05 * penalty / _PENALTY)
        problem.update_multipliers(penalty)
        self.merit = problem.merit()
