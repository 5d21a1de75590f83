"""Augmented-Lagrangian iLQR with a damped Gauss-Newton step: the default solver."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.jit.lanes import WIDTH, element, lane_array, set_element
from feo_rt.optimize import woodbury
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Snapshot, Solver

_ITERATIONS_PER_DUAL_STEP = 3  # with fewer, the multipliers outrun the iterate
_CAUTION_PER_DAMPING = 15.0  # caution fades with the damping, or it would slow the last steps


class NewtonSolver(Solver):
    """The Riccati pass factors the curvature that is local in time as L L'.

    A cost's low-rank part 2 J'J is dense in time. With W = L⁻¹ J', the step then needs (I + 2 W W')⁻¹.
    Springs on the poses stand in for the rest of the cost's curvature, and momentum makes up for their being
    too stiff for smooth changes. The gradient is always exact.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model, cost, (rows, nu) = problem.model, problem.cost, problem.controls.shape
        columns = 0 if cost.low_rank is None else len(cost.low_rank.entry)
        blocks, tuning = -(-columns // WIDTH), cost.tuning
        self.gain = math.inf  # the share of the merit that the last step took off
        self._riccati = Riccati(model, rows, len(problem.starts), columns)
        self._whitened, self._whitened_columns = np.zeros((rows, nu)), lane_array(rows * nu, blocks)
        self._factor, self._scratch = (
            (lane_array(WIDTH * blocks, blocks), np.zeros(columns)),
            lane_array(1, blocks),
        )
        self._control_stiffness = tuning.control_damping / model.control_limits**2
        self._moved, self._before = np.zeros_like(problem.stages), np.zeros_like(problem.stages)
        self._diagonal = np.zeros(problem.stages.shape[1])
        self._is_factored = False

    def restart(self, controls: FloatArray) -> None:
        problem = self.problem
        problem.restart(controls)
        self.iterations, self.damping = 0, problem.cost.tuning.first_damping
        self.resume()
        self._begin()
        problem.penalty = 0.0  # so the multipliers begin at zero
        self._reweigh(0.0)

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._begin()

    def drop(self, steps: int) -> None:
        """As `Problem.drop`."""
        rows, self._is_factored = steps * len(self.problem.starts), False
        self.problem.drop(steps)
        self._moved, self._before, self._trial = self._moved[rows:], self._before[rows:], self._trial[rows:]
        self._direction, self._whitened = self._direction[rows:], self._whitened[rows:]
        self._whitened_columns = self._whitened_columns[: self._whitened.size]

    def iterate(self) -> bool:
        problem, cost, tuning = self.problem, self.problem.cost, self.problem.cost.tuning
        problem.linearize(min(_CAUTION_PER_DAMPING * self.damping, tuning.most_caution))
        self._add_springs()
        self._riccati.factor(problem.hessian, self._diagonal)
        if (low_rank := cost.low_rank) is not None:
            self._riccati.whiten_curvature(low_rank, self._whitened_columns)
            woodbury.factorize(self._whitened_columns, *self._factor)
        refused = self._step()
        (least, most), (down, up) = tuning.damping_range, tuning.damping_change
        if refused == len(tuning.step_sizes) and self.damping == most:  # another try would fail alike
            self.gain = 0.0
        self.damping = min(max(self.damping * (up**refused if refused else down), least), most)
        if tuning.pose_momentum:
            np.subtract(problem.stages, self._before, out=self._moved)
        return refused < len(tuning.step_sizes)

    def refine(self) -> bool:
        """A step with a new gradient and the last iteration's curvature.

        It suits a problem that has barely changed. Where the old curvature cannot serve, it is `iterate`.
        """
        problem = self.problem
        if not (self._is_factored and problem.model.is_linear and problem.cost.low_rank):
            return self.iterate()
        problem.linearize(with_curvature=False)
        return self._step() < len(problem.cost.tuning.step_sizes)

    def _begin(self) -> None:
        self.problem.cost.calibrate(self.problem.poses)
        self._moved.fill(0.0)
        self._is_factored = False

    def _add_springs(self) -> None:
        problem, cost, tuning = self.problem, self.problem.cost, self.problem.cost.tuning
        unit = problem.effort / tuning.effort
        _add_springs(
            self.damping,
            unit,
            tuning.pose_damping * unit,
            tuning.pose_momentum,
            tuning.control_momentum,
            cost.row_weights,
            cost.pose_stiffness,
            cost.springs,
            self._control_stiffness,
            problem.model.pose_columns,
            self._moved,
            problem.gradient,
            problem.hessian,
            self._diagonal,
        )
        if tuning.pose_momentum:
            self._before[:] = problem.stages

    def _step(self) -> int:
        """From the gradient and the factors to new controls. Returns how many step sizes were turned down."""
        problem, before = self.problem, self.merit
        self._riccati.whiten(problem.gradient, self._whitened)
        if self._whitened_columns.size:
            woodbury.solve(self._whitened_columns, *self._factor, self._scratch, self._whitened)
        refused = self._search_line()
        self._is_factored = refused < len(problem.cost.tuning.step_sizes)
        self.gain = abs(1.0 - self.merit / before) if self._is_factored and before else math.inf
        self.iterations += 1
        if self.iterations % _ITERATIONS_PER_DUAL_STEP == 0:
            self._reweigh(self.merit - problem.cost_term)
        return refused

    def _search_line(self) -> int:
        """Take the first step size that lowers the merit, and jumps through no wall."""
        problem, model, trial, sizes = (
            self.problem,
            self.problem.model,
            self._trial,
            self.problem.cost.tuning.step_sizes,
        )
        crossings = problem.crossings
        if model.is_linear:
            self._riccati.descend(self._whitened, self._direction)
        else:  # it takes feedback, or its errors would add up
            self._direction[:], gains = self._riccati.policy(self._whitened)
            reference = problem.stages.copy()
        for refused, size in enumerate(sizes):
            _add_scaled(problem.controls, self._direction, size, trial)
            if not model.is_linear:
                model.steer(problem.starts, trial, gains, reference)
            merit = problem.evaluate(trial, self.merit)
            if merit < self.merit and problem.crossings <= crossings:  # never true of NaN
                problem.controls, self._trial, self.merit = trial, problem.controls, merit
                return refused
        self.resume()
        return len(sizes)

    def _reweigh(self, penalized: float) -> None:
        """Penalty, effort and damping follow the cost, so one tuning serves every scale and stage."""
        problem = self.problem
        penalty, unit = problem.cost.scales(penalized, problem.penalty)
        problem.effort = problem.cost.tuning.effort * unit
        problem.update_multipliers(penalty)
        self.merit = problem.merit()


@short_kernel
def _add_springs(
    damping: float,
    unit: float,
    least_weight: float,
    pose_momentum: float,
    control_momentum: float,
    row_weights: FloatArray,
    pose_stiffness: FloatArray,
    springs: FloatArray,
    control_stiffness: FloatArray,
    columns: NDArray[np.intp],
    moved: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    diagonal: FloatArray,
) -> None:
    """Pull each pose and control towards where its last move would carry it. It fills `diagonal`."""
    nx = len(diagonal) - len(control_stiffness)
    for j in range(nx, len(diagonal)):
        diagonal[j] = damping * unit * control_stiffness[j - nx]
    for row in range(len(moved)):
        for j in range(len(columns)):
            spring = damping * (row_weights[row] + least_weight) * pose_stiffness[j] + springs[j]
            hessian[row, columns[j], columns[j]] += spring
            gradient[row, columns[j]] -= pose_momentum * spring * moved[row, columns[j]]
        for j in range(nx, len(diagonal)):
            gradient[row, j] -= control_momentum * diagonal[j] * moved[row, j]


@short_kernel
def _add_scaled(base: FloatArray, change: FloatArray, size: float, out: FloatArray) -> None:
    for i in range(out.size):
        set_element(out, i, element(base, i) + size * element(change, i))
