"""One trajectory optimisation: its parts, its preallocated arrays, and its merit function."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import kernel
from feo_rt.geometry.envelope import Envelope
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.dynamics import Dynamics
from feo_rt.optimize.limits import Overhang
from feo_rt.optimize.objective import Objective
from feo_rt.sensing.footprint import Footprint, SummingFootprint


class Problem:
    """Minimise the ergodic cost + effort x |u / u_max|² / 2 + the constraints' augmented Lagrangian.

    Arrays have one row per step and vehicle (see `Dynamics`), and describe the controls last evaluated.
    The plain metric leaves `coefficients` unfilled if the footprint can sum them.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        envelope: Envelope,
        footprint: Footprint,
        objective: Objective,
        starts: FloatArray,
        steps: int,
        constraints: Sequence[Constraint],
    ) -> None:
        rows, nx, nu = steps * len(starts), dynamics.state_size, dynamics.control_size
        self.dynamics, self.envelope, self.footprint, self.objective = (
            dynamics,
            envelope,
            footprint,
            objective,
        )
        self.starts = np.array(starts, dtype=float)  # (vehicles, nx)
        self.controls = np.zeros((rows, nu))
        self.stages = np.zeros((rows, nx + nu))
        self.poses = np.zeros((rows, len(dynamics.pose_columns)))
        self.coefficients = np.zeros((rows, len(objective.target)))
        self.jacobian = np.zeros((*self.poses.shape, len(objective.target)))
        self.gradient = np.zeros_like(self.stages)
        self.hessian = np.zeros((rows, nx + nu, nx + nu))
        self._summing = footprint if isinstance(footprint, SummingFootprint) else None
        self._total, self._by_pose = np.zeros_like(objective.target), np.zeros_like(self.poses)
        self.overhang = Overhang(rows, dynamics)
        self._path_constraints = list(constraints)
        self.constraints = [self.overhang, *constraints]
        self.penalty = 1.0
        self.effort = 0.0
        self.ergodic_cost = np.inf
        self._rollout = dynamics.roller()

    @property
    def steps(self) -> int:
        return len(self.controls) // len(self.starts)

    def drop(self, steps: int) -> None:
        """Leave out the first steps, keeping the others' controls and multipliers where they are."""
        rows = steps * len(self.starts)
        self.controls, self.stages, self.poses = self.controls[rows:], self.stages[rows:], self.poses[rows:]
        self.coefficients, self.jacobian = self.coefficients[rows:], self.jacobian[rows:]
        self.gradient, self.hessian = self.gradient[rows:], self.hessian[rows:]
        for constraint in self.constraints:
            constraint.drop(rows)

    def evaluate(self, controls: FloatArray, ceiling: float = np.inf) -> float:
        """Roll `controls` out and return their merit.

        The footprint is the dear part, so it is skipped if the rest already exceeds `ceiling`. The merit is
        then only a lower bound, and the arrays are out of date until the next full evaluation.
        """
        self._rollout(self.starts, controls, self.stages, self.poses)
        for constraint in self._path_constraints:
            constraint.evaluate(self.stages)
        merit = self._path_cost()
        if merit > ceiling:
            return merit
        if self._summing and self.objective.is_plain:
            self._summing.evaluate_sum(self.poses, self._total, self.overhang.values)
            self.ergodic_cost = self.objective.evaluate_sum(self._total)
        else:
            self.footprint.evaluate(self.poses, self.coefficients, self.overhang.values)
            self.ergodic_cost = self.objective.evaluate(self.coefficients)
        return merit + self.ergodic_cost + self.penalty * self.overhang.cost()

    def merit(self) -> float:
        """The merit of the controls last evaluated, under the weights and multipliers now in force."""
        return self._path_cost() + self.ergodic_cost + self.penalty * self.overhang.cost()

    def _path_cost(self) -> float:
        cost = self.effort * _effort(self.stages, self.envelope.control)
        for constraint in self._path_constraints:
            cost += self.penalty * constraint.cost()
        return cost

    def linearize(self, caution: float = 0.0) -> None:
        """Fill `jacobian`, the merit's `gradient` by stage, and the `hessian` of all but the objective."""
        self.dynamics.linearize(self.starts, self.stages)
        self.footprint.linearize(self.poses, self.jacobian, self.overhang.jacobian)
        self.hessian.fill(0.0)
        _expand_effort(self.stages, self.envelope.control, self.effort, self.gradient, self.hessian)
        self.objective.add_gradient(
            self.coefficients, self.jacobian, self.dynamics.pose_columns, self.gradient
        )
        for constraint in self.constraints:
            constraint.expand(self.penalty, caution, self.gradient, self.hessian)

    def differentiate(self) -> None:
        """Fill `gradient` as `linearize` does, but leave nothing of use in `jacobian` and `hessian`."""
        if not (self._summing and self.objective.is_plain):
            self.linearize()
            return
        self._summing.pull_back(self.poses, self.objective.pull(), self._by_pose, self.overhang.jacobian)
        _expand_effort(self.stages, self.envelope.control, self.effort, self.gradient, self.hessian)
        _scatter(self._by_pose, self.dynamics.pose_columns, self.gradient)
        for constraint in self.constraints:
            constraint.expand(self.penalty, 0.0, self.gradient, self.hessian)

    def update_multipliers(self, penalty: float) -> None:
        """Take a dual step and move to a new penalty."""
        rescale, self.penalty = self.penalty / penalty, penalty
        for constraint in self.constraints:
            constraint.update_multipliers(rescale)

    def restart(self, controls: FloatArray) -> None:
        self.controls[:] = controls
        for constraint in self.constraints:
            constraint.shift.fill(0.0)


@kernel
def _effort(stages: FloatArray, limit: FloatArray) -> float:
    total, nx = 0.0, stages.shape[1] - len(limit)
    for j in range(len(limit)):
        squares = 0.0
        for row in range(len(stages)):
            squares += stages[row, nx + j] ** 2
        total += squares / limit[j] ** 2
    return 0.5 * total


@kernel
def _expand_effort(
    stages: FloatArray, limit: FloatArray, effort: float, gradient: FloatArray, hessian: FloatArray
) -> None:
    nx = stages.shape[1] - len(limit)
    for row in range(len(stages)):
        for i in range(nx):
            gradient[row, i] = 0.0
        for j in range(len(limit)):
            hessian[row, nx + j, nx + j] = effort / limit[j] ** 2
            gradient[row, nx + j] = hessian[row, nx + j, nx + j] * stages[row, nx + j]


@kernel
def _scatter(by_pose: FloatArray, pose_columns: NDArray[np.intp], gradient: FloatArray) -> None:
    for j, column in enumerate(pose_columns):
        for row in range(len(gradient)):
            gradient[row, column] = by_pose[row, j]
