"""Augmented-Lagrangian iLQR with a Gauss-Newton step: the default solver."""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from feo_rt.arrays import FloatArray
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Solver

_STEP_SIZES = (1.0, 0.3, 0.09, 0.027)  # log-spaced; damping keeps the first one good most of the time
_SMALLEST_COST = 1e-9
_PENALTY = 50.0  # times the cost per row
_ITERATIONS_PER_DUAL_STEP = 3  # with fewer, the multipliers outrun the iterate
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.15, 1e-5, 1e3
_DAMPING_UP, _DAMPING_DOWN = 3.0, 0.4  # for each step size turned down; for a full step
_CONTROL_STIFFNESS = 30.0
_CAUTION_PER_DAMPING, _MOST_CAUTION = 15.0, 0.1  # it fades with the damping, or it would slow the last steps
_DETAIL_RAD = 0.3  # an angle that counts as much as the envelope's `detail_m`


class NewtonSolver(Solver):
    """The ergodic cost is a sum of squares, so its Hessian is about 2 J'J: dense in time, but of low rank.

    The Riccati pass factors the rest as L L'. With W = L⁻¹ J', the step needs (I + 2 W W')⁻¹, which is
    solved as it stands or through the Woodbury identity, whichever system is smaller. Damping, penalty and
    `effort` are all relative to the cost, so one tuning serves every scale and every stage of convergence.
    """

    def __init__(self, problem: Problem, effort: float = 0.003) -> None:
        super().__init__(problem)
        self._effort = effort
        dynamics, envelope = problem.dynamics, problem.envelope
        (rows, nu), columns = problem.controls.shape, len(problem.objective.mode)
        self._riccati = Riccati(dynamics, rows, len(problem.starts), columns)
        self._whitened_jacobian = np.empty((rows, nu, columns))
        self._whitened = np.zeros((rows, nu))
        self._system = np.zeros(min(rows * nu, columns) ** 2)
        # Damping the controls matters most: a step is spoilt by the bounds it runs into unseen.
        self._stiffness = np.zeros(dynamics.state_size + nu)
        self._stiffness[dynamics.pose_columns] = [envelope.detail_m**-2] * 3 + [_DETAIL_RAD**-2] * (nu - 3)
        self._stiffness[-nu:] = _CONTROL_STIFFNESS / envelope.control**2

    def restart(self, controls: FloatArray) -> None:
        self.problem.restart(controls)
        self.pace = Pace(damping=_FIRST_DAMPING)
        self.problem.evaluate(controls)
        self.merit, self.problem.penalty = self.problem.ergodic_cost, 0.0  # so the multipliers begin at zero
        self._reweigh()

    def iterate(self) -> bool:
        problem, pace, rows = self.problem, self.pace, len(self.problem.controls)
        whitened, whitened_jacobian = self._whitened[:rows], self._whitened_jacobian[:rows]
        problem.linearize(min(_CAUTION_PER_DAMPING * pace.damping, _MOST_CAUTION))
        self._riccati.factor(problem.hessian, pace.damping * problem.penalty / _PENALTY * self._stiffness)
        self._riccati.whiten(problem.gradient, whitened)
        self._riccati.whiten_jacobian(problem.jacobian, problem.objective, whitened_jacobian)
        self._add_ergodic_curvature(whitened_jacobian.reshape(whitened.size, -1), whitened.reshape(-1))
        self._riccati.descend(whitened, self._direction[:rows])
        refused = self._line_search()
        change = _DAMPING_UP**refused if refused else _DAMPING_DOWN
        pace.damping = min(max(pace.damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        pace.iterations += 1
        if pace.iterations % _ITERATIONS_PER_DUAL_STEP == 0:
            self._reweigh()
        return refused < len(_STEP_SIZES)

    def _add_ergodic_curvature(self, w: FloatArray, y: FloatArray) -> None:
        """In place: y = (I + 2 W W')⁻¹ y."""
        size, woodbury = min(w.shape), w.shape[1] <= w.shape[0]
        entries = self._system[: size**2]
        system = entries.reshape(size, size).T  # in Fortran order, which BLAS fills without a copy
        dsyrk(1.0, w.T, 0.0, system, trans=not woodbury, lower=True, overwrite_c=True)
        entries[:: size + 1] += 0.5
        if woodbury:
            y -= w @ dposv(system, y @ w, lower=True, overwrite_a=True)[1]
        else:
            y[:] = dposv(system, 0.5 * y, lower=True, overwrite_a=True)[1]

    def _line_search(self) -> int:
        """Take the first step size that lowers the merit. Returns how many were turned down."""
        controls = self.problem.controls
        direction, trial = self._direction[: len(controls)], self._trial[: len(controls)]
        for refused, size in enumerate(_STEP_SIZES):
            np.add(controls, np.multiply(direction, size, out=trial), out=trial)
            merit = self.problem.evaluate(trial, self.merit)
            if merit < self.merit:  # never true of NaN
                controls[:], self.merit = trial, merit
                return refused
        self.resume()
        return len(_STEP_SIZES)

    def _reweigh(self) -> None:
        problem = self.problem
        # An iterate that is cheap because it breaks the limits must not soften them further.
        leaning = min(30.0 * (self.merit - problem.ergodic_cost), 100.0 * problem.ergodic_cost)
        cost_per_row = max(problem.ergodic_cost, leaning, _SMALLEST_COST) / len(problem.controls)
        problem.effort = self._effort * cost_per_row
        problem.update_multipliers(_PENALTY * cost_per_row)
        self.merit = problem.merit()
