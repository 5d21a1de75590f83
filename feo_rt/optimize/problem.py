"""One trajectory optimisation: its parts, its arrays, and its merit function."""

import math
from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.jit.lanes import clear
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.cost import Cost
from feo_rt.optimize.state_space import StateSpace


class Problem:
    """Minimise the cost + effort x |u / u_max|² / 2 + the constraints' augmented Lagrangian.

    Arrays have one row per step and vehicle (see `StateSpace`), and describe the controls last evaluated.
    """

    def __init__(
        self, model: StateSpace, cost: Cost, constraints: Sequence[Constraint], starts: FloatArray, steps: int
    ) -> None:
        """`starts` has the model's own state for each vehicle."""
        rows, size = steps * len(starts), model.state_size + model.control_size
        self.model, self.cost, self.starts = model, cost, model.extended(starts)
        self._on_stages, self.constraints = list(constraints), [*cost.constraints, *constraints]
        self.controls, self.poses = (
            np.zeros((rows, model.control_size)),
            np.zeros((rows, len(model.pose_columns))),
        )
        self.stages, self.gradient = np.zeros((rows, size)), np.zeros((rows, size))
        self.hessian = np.empty((rows, size, size))
        self.penalty, self.effort = 1.0, 0.0
        self.cost_term = math.inf  # the part of the merit that the cost gave

    @property
    def steps(self) -> int:
        return len(self.controls) // len(self.starts)

    @property
    def start_states(self) -> FloatArray:
        """The model's own."""
        return self.starts[:, self.model.own]

    @property
    def end_states(self) -> FloatArray:
        return self.stages[-len(self.starts) :, self.model.own]

    @property
    def crossings(self) -> int:
        """See `Constraint.crossings`."""
        return sum(each.crossings() for each in self._on_stages)

    def drop(self, steps: int) -> None:
        """Start from where the first steps lead, and keep the others' controls and multipliers."""
        rows = steps * len(self.starts)
        self.starts[:] = self.stages[rows - len(self.starts) : rows, : self.model.state_size]
        self.controls, self.poses, self.stages = self.controls[rows:], self.poses[rows:], self.stages[rows:]
        self.gradient, self.hessian = self.gradient[rows:], self.hessian[rows:]
        self.model.drop(rows)
        self.cost.drop(rows)
        for constraint in self.constraints:
            constraint.drop(rows)

    def evaluate(self, controls: FloatArray, ceiling: float = math.inf) -> float:
        """Roll `controls` out and return their merit.

        It stops once the merit must exceed `ceiling`, and the cost, which is the dear part, comes last. The
        merit is then only a lower bound, and the arrays are out of date until the next full evaluation.
        """
        stages, penalty, cost = self.stages, self.penalty, self.cost
        self.model.roll_out(self.starts, controls, stages, self.poses)
        merit = self.effort * _effort(stages, self.model.control_limits)
        for constraint in self._on_stages:
            constraint.evaluate(stages)
            merit += penalty * constraint.cost()
            if merit + cost.least > ceiling or merit == math.inf:
                return merit
        self.cost_term = cost.evaluate(self.starts, self.poses)
        for constraint in cost.constraints:
            merit += penalty * constraint.cost()
        return merit + self.cost_term

    def merit(self) -> float:
        """Of the controls last evaluated, under the weights and multipliers now in force."""
        merit = self.effort * _effort(self.stages, self.model.control_limits)
        for constraint in self.constraints:
            merit += self.penalty * constraint.cost()
        return merit + self.cost_term

    def linearize(self, caution: float = 0.0, with_curvature: bool = True) -> None:
        """Fill the merit's `gradient` by stage, the cost's curvature, and the `hessian` of the rest."""
        gradient, hessian = self.gradient, self.hessian
        _expand_effort(self.stages, self.model.control_limits, self.effort, gradient, hessian)
        self.model.linearize(self.starts, self.stages)
        self.cost.linearize(self.poses, gradient, with_curvature)
        for constraint in self.constraints:
            constraint.expand(self.penalty, caution, gradient, hessian)

    def update_multipliers(self, penalty: float) -> None:
        """Take a dual step and move to a new penalty."""
        rescale, self.penalty = self.penalty / penalty, penalty
        for constraint in self.constraints:
            constraint.step_duals(rescale)

    def restart(self, controls: FloatArray) -> None:
        self.controls[:] = controls
        for constraint in self.constraints:
            constraint.shift.fill(0.0)


@short_kernel
def _effort(stages: FloatArray, limit: FloatArray) -> float:
    total, nx = 0.0, stages.shape[1] - len(limit)
    for j in range(len(limit)):
        squares = 0.0
        for row in range(len(stages)):
            squares += stages[row, nx + j] ** 2
        total += squares / limit[j] ** 2
    return 0.5 * total


@short_kernel
def _expand_effort(
    stages: FloatArray, limit: FloatArray, effort: float, gradient: FloatArray, hessian: FloatArray
) -> None:
    """It comes first, so it clears both."""
    nx = stages.shape[1] - len(limit)
    clear(gradient)
    clear(hessian)
    for j in range(len(limit)):
        stiffness = effort / limit[j] ** 2
        for row in range(len(stages)):
            hessian[row, nx + j, nx + j], gradient[row, nx + j] = stiffness, stiffness * stages[row, nx + j]
