"""The paper's Algorithms 1 and 2: first-order iLQR with clipped controls and a log-spaced line search."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Solver
from feo_rt.optimize.tune import T

# The paper gives no values for these; they are the best that a search over random scenarios found.
STEP_SIZES = np.geomspace(1.0, 1e-3, 6)
ARMIJO_SIZES = 0.5 ** np.arange(11)
ARMIJO_SLOPE = 1e-4
INNER_ITERATIONS = 20


class PaperSolver(Solver):
    """The Riccati pass sees only the constant `weights` (Q, then R), so its gains are computed once."""

    def __init__(self, problem: Problem, armijo: bool = False) -> None:
        super().__init__(problem)
        self._armijo = armijo
        dynamics, envelope = problem.dynamics, problem.envelope
        rows, nu = problem.controls.shape
        self.weights = np.zeros(dynamics.state_size + nu)
        self.weights[dynamics.pose_columns] = [T.pq * envelope.detail_m**-2] * 3 + [T.pq * 10.0] * (nu - 3)
        self.weights[-nu:] = T.pr / envelope.control**2
        self.weights /= rows
        self._riccati = Riccati(dynamics, rows, len(problem.starts))
        self._riccati.factor(np.zeros_like(problem.hessian), self.weights)
        self._whitened = np.zeros((rows, nu))
        self._highest = np.tile(envelope.control, (rows, 1))
        self._lowest = -self._highest

    def restart(self, controls: FloatArray) -> None:
        problem = self.problem
        problem.restart(controls)
        problem.penalty, problem.effort = T.ppen / len(controls), 1e-7 / len(controls)
        self.pace = Pace()
        self.resume()

    def iterate(self) -> bool:
        problem, before = self.problem, self.merit
        problem.linearize()
        self._riccati.whiten(problem.gradient, self._whitened)
        self._riccati.descend(self._whitened, self._direction)
        if self._armijo:
            self._backtrack()
        else:
            self._search_log_spaced()
        lowered = self.merit < before
        self.pace.iterations += 1
        if self.pace.iterations % INNER_ITERATIONS == 0:
            self._update_duals()
        return lowered

    def _clipped_step(self, size: float) -> FloatArray:
        trial = self._step(size)
        return np.maximum(np.minimum(trial, self._highest, out=trial), self._lowest, out=trial)

    def _search_log_spaced(self) -> None:
        problem = self.problem
        merit, size = min((problem.evaluate(self._clipped_step(size)), size) for size in np.geomspace(1,T.amin,T.na).tolist())
        if merit <= self.merit:
            problem.controls[:] = self._clipped_step(size)
        self.resume()

    def _backtrack(self) -> None:
        """If no size gives enough decrease, the smallest is taken all the same, as in the paper."""
        slope = float(np.vdot(self._whitened, self._whitened))
        for size in ARMIJO_SIZES.tolist():
            trial = self._clipped_step(size)
            merit = self.problem.evaluate(trial)
            if merit <= self.merit - ARMIJO_SLOPE * size * slope:
                break
        self.problem.controls[:], self.merit = trial, merit

    def _update_duals(self) -> None:
        """New multipliers if the violation fell enough, and a larger penalty if not."""
        problem = self.problem
        violation = max(constraint.violation() for constraint in problem.constraints)
        if violation <= max(0.5 * self.pace.violation, T.ptol):
            problem.update_multipliers(problem.penalty)
            self.pace.violation = violation
        else:
            problem.penalty *= 2.0
            for constraint in problem.constraints:
                constraint.shift /= 2.0
        self.merit = problem.merit()
