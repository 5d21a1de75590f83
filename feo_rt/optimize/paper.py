"""The paper's Algorithms 1 and 2: first-order iLQR with clipped controls and a log-spaced line search."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Solver

# The paper gives no values for these; they are the best that a search over random scenarios found.
STEP_SIZES = np.geomspace(1.0, 2e-3, 6)
ARMIJO_SIZES = 0.5 ** np.arange(11)
ARMIJO_SLOPE = 1e-4
INNER_ITERATIONS = 20
_POSE_WEIGHT, _CONTROL_WEIGHT, _PENALTY, _EFFORT = 0.002, 0.25, 0.15, 1e-7  # each summed over the rows
_SMALL_VIOLATION = 0.05


class PaperSolver(Solver):
    """The Riccati pass sees only the constant `weights` (Q, then R), so its gains are computed once."""

    def __init__(self, problem: Problem, armijo: bool = False) -> None:
        super().__init__(problem)
        self._armijo = armijo
        model, (rows, nu) = problem.model, problem.controls.shape
        self.weights = np.zeros(model.state_size + nu)
        self.weights[model.pose_columns] = [_POSE_WEIGHT * problem.cost.pose_stiffness[0]] * 3 + [
            _POSE_WEIGHT * 10.0
        ] * (nu - 3)
        self.weights[-nu:] = _CONTROL_WEIGHT / model.control_limits**2
        self.weights /= rows
        self._riccati = Riccati(model, rows, len(problem.starts))
        self._riccati.factor(np.zeros_like(problem.hessian), self.weights)
        self._whitened = np.zeros((rows, nu))
        self._sizes: list[float] = STEP_SIZES.tolist()

    def restart(self, controls: FloatArray) -> None:
        problem = self.problem
        problem.restart(controls)
        problem.penalty, problem.effort = _PENALTY / len(controls), _EFFORT / len(controls)
        self.iterations, self.violation = 0, np.inf
        self.resume()

    def iterate(self) -> bool:
        problem, before = self.problem, self.merit
        problem.linearize(with_curvature=False)
        self._riccati.whiten(problem.gradient, self._whitened)
        self._riccati.descend(self._whitened, self._direction)
        if self._armijo:
            self._backtrack()
        else:
            self._search_log_spaced()
        lowered = self.merit < before
        self.iterations += 1
        if self.iterations % INNER_ITERATIONS == 0:
            self._update_duals()
        return lowered

    def _clipped_step(self, size: float) -> FloatArray:
        _step_and_clip(
            self.problem.controls, self._direction, size, self.problem.model.control_limits, self._trial
        )
        return self._trial

    def _search_log_spaced(self) -> None:
        """Every size is tried. The last winner goes last, since the problem keeps what it evaluated last."""
        problem, best = self.problem, None
        for size in self._sizes:
            merit = problem.evaluate(self._clipped_step(size), self.merit)
            if merit <= self.merit:
                self.merit, best = merit, size
        if best is not None:
            problem.controls[:] = self._clipped_step(best)
        if best != self._sizes[-1]:
            self._sizes.sort(key=lambda size: size == best)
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
        if violation <= max(0.5 * self.violation, _SMALL_VIOLATION):
            problem.update_multipliers(problem.penalty)
            self.violation = violation
        else:
            problem.penalty *= 2.0
            for constraint in problem.constraints:
                constraint.shift /= 2.0
        self.merit = problem.merit()


@short_kernel
def _step_and_clip(
    controls: FloatArray, direction: FloatArray, size: float, limit: FloatArray, out: FloatArray
) -> None:
    for j in range(len(limit)):
        most = limit[j]
        for row in range(len(out)):
            out[row, j] = min(max(controls[row, j] + size * direction[row, j], -most), most)
