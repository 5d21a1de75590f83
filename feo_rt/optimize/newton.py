"""Augmented-Lagrangian iLQR with a Gauss-Newton step: the default solver."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from feo_rt.arrays import FloatArray
from feo_rt.optimize.dynamics import NonlinearDynamics
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Snapshot, Solver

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
        self._cholesky, self._factored_rows = np.zeros((0, 0)), 0
        # Damping the controls matters most: a step is spoilt by the bounds it runs into unseen.
        self._stiffness = np.zeros(dynamics.state_size + nu)
        self._stiffness[dynamics.pose_columns] = _DETAIL_RAD**-2
        self._stiffness[dynamics.pose_columns[:3]] = envelope.detail_m**-2
        self._stiffness[-nu:] = _CONTROL_STIFFNESS / envelope.control**2

    def restart(self, controls: FloatArray) -> None:
        self.problem.restart(controls)
        self.pace, self._factored_rows = Pace(damping=_FIRST_DAMPING), 0
        self.problem.evaluate(controls)
        self.merit, self.problem.penalty = self.problem.ergodic_cost, 0.0  # so the multipliers begin at zero
        self._reweigh()

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._factored_rows = 0

    def iterate(self) -> bool:
        problem, pace, rows = self.problem, self.pace, len(self.problem.controls)
        problem.linearize(min(_CAUTION_PER_DAMPING * pace.damping, _MOST_CAUTION))
        self._riccati.factor(problem.hessian, pace.damping * problem.penalty / _PENALTY * self._stiffness)
        self._riccati.whiten_jacobian(problem.jacobian, problem.objective, self._whitened_jacobian[:rows])
        self._factor_ergodic_curvature(self._whitened_jacobian[:rows].reshape(problem.controls.size, -1))
        refused = self._step()
        change = _DAMPING_UP**refused if refused else _DAMPING_DOWN
        pace.damping = min(max(pace.damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        return refused < len(_STEP_SIZES)

    def refine(self) -> bool:
        """A step with a new gradient and the last iteration's curvature.

        It suits a problem that has barely changed. If that curvature no longer fits, this is `iterate`.
        """
        problem = self.problem
        if self._factored_rows != len(problem.controls) or isinstance(problem.dynamics, NonlinearDynamics):
            return self.iterate()
        self.problem.differentiate()
        return self._step() < len(_STEP_SIZES)

    def _step(self) -> int:
        """From the gradient to new controls. Returns how many step sizes were turned down."""
        rows = len(self.problem.controls)
        whitened = self._whitened[:rows]
        self._riccati.whiten(self.problem.gradient, whitened)
        self._apply_ergodic_curvature(
            self._whitened_jacobian[:rows].reshape(whitened.size, -1), whitened.reshape(-1)
        )
        refused = self._line_search(whitened)
        self._factored_rows = rows if refused < len(_STEP_SIZES) else 0
        self.pace.iterations += 1
        if self.pace.iterations % _ITERATIONS_PER_DUAL_STEP == 0:
            self._reweigh()
        return refused

    def _factor_ergodic_curvature(self, w: FloatArray) -> None:
        """The Cholesky factor of I / 2 plus the smaller of W'W and W W'."""
        size = min(w.shape)
        entries = self._system[: size**2]
        system = entries.reshape(size, size).T  # in Fortran order, which BLAS fills without a copy
        dsyrk(1.0, w.T, 0.0, system, trans=size < w.shape[1], lower=True, overwrite_c=True)
        entries[:: size + 1] += 0.5
        self._cholesky = dpotrf(system, lower=True, clean=False, overwrite_a=True)[0]

    def _apply_ergodic_curvature(self, w: FloatArray, y: FloatArray) -> None:
        """In place: y = (I + 2 W W')⁻¹ y."""
        if len(self._cholesky) == w.shape[1]:
            y -= w @ dpotrs(self._cholesky, y @ w, lower=True)[0]
        else:
            y[:] = dpotrs(self._cholesky, 0.5 * y, lower=True)[0]

    def _line_search(self, whitened: FloatArray) -> int:
        """Take the first step size that lowers the merit. Returns how many were turned down."""
        controls = self.problem.controls
        for refused, trial in enumerate(self._trials(whitened)):
            merit = self.problem.evaluate(trial, self.merit)
            if merit < self.merit:  # never true of NaN
                controls[:], self.merit = trial, merit
                return refused
        self.resume()
        return len(_STEP_SIZES)

    def _trials(self, whitened: FloatArray) -> Iterator[FloatArray]:
        """The controls at each step size. A nonlinear model takes feedback, or its errors would add up."""
        problem, dynamics = self.problem, self.problem.dynamics
        controls, trial = problem.controls, self._trial[: len(whitened)]
        if isinstance(dynamics, NonlinearDynamics):
            (offsets, gains), reference = self._riccati.policy(whitened), problem.stages.copy()
            for size in _STEP_SIZES:
                dynamics.steer(problem.starts, np.add(controls, size * offsets, out=trial), gains, reference)
                yield trial
        else:
            direction = self._direction[: len(controls)]
            self._riccati.descend(whitened, direction)
            for size in _STEP_SIZES:
                yield np.add(controls, np.multiply(direction, size, out=trial), out=trial)

    def _reweigh(self) -> None:
        problem = self.problem
        # An iterate that is cheap because it breaks the limits must not soften them further.
        leaning = min(30.0 * (self.merit - problem.ergodic_cost), 100.0 * problem.ergodic_cost)
        cost_per_row = max(problem.ergodic_cost, leaning, _SMALLEST_COST) / len(problem.controls)
        problem.effort = self._effort * cost_per_row
        problem.update_multipliers(_PENALTY * cost_per_row)
        self.merit = problem.merit()
