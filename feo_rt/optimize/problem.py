"""One trajectory optimisation: its parts, its preallocated arrays, and its merit function."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.geometry.envelope import Envelope
from feo_rt.lanes import clear
from feo_rt.optimize.constraint import (
    CAUTION,
    DIALS,
    EFFORT,
    ERGODIC_COST,
    PENALTY,
    RESCALE,
    Constraint,
    cost,
    expand,
    step_duals,
)
from feo_rt.optimize.dynamics import Dynamics, NonlinearDynamics
from feo_rt.optimize.limits import Overhang
from feo_rt.optimize.objective import Objective
from feo_rt.routines import Routine, run
from feo_rt.sensing.footprint import Footprint, Pull, SummingFootprint, as_routines

_BY_ROW = ("controls", "trial", "stages", "poses", "coefficients", "jacobian", "gradient", "hessian")


class Routines(NamedTuple):
    """The work behind a problem's methods, bound to its arrays."""

    evaluate: Routine  # of `trial`
    penalize: Routine  # the merit without the ergodic cost
    linearize: Routine
    differentiate: Routine  # the gradient alone
    step_duals: Routine


class _Dial:
    """An attribute that lives in `dials`, where routines read it."""

    def __init__(self, entry: int) -> None:
        self._entry = entry

    def __get__(self, problem: "Problem", _: type) -> float:
        return problem.dials.item(self._entry)

    def __set__(self, problem: "Problem", value: float) -> None:
        problem.dials[self._entry] = value


class Problem:
    """Minimise the ergodic cost + effort x |u / u_max|² / 2 + the constraints' augmented Lagrangian.

    Arrays have one row per step and vehicle (see `Dynamics`), and describe the controls last evaluated.
    If the footprint can sum the plain metric, `coefficients` stay unfilled, and `jacobian` has only the modes
    of the objective's curvature. Change arrays in place only: routines are bound to them.
    """

    penalty, effort, ergodic_cost = _Dial(PENALTY), _Dial(EFFORT), _Dial(ERGODIC_COST)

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
        self.controls, self.trial = np.zeros((2, rows, nu))
        self.stages = np.zeros((rows, nx + nu))
        self.poses = np.zeros((rows, len(dynamics.pose_columns)))
        self.coefficients = np.zeros((rows, len(objective.target)))
        self.jacobian = np.zeros((*self.poses.shape, len(objective.target)))
        self.gradient = np.zeros_like(self.stages)
        self.hessian = np.zeros((rows, nx + nu, nx + nu))
        self._whole = {name: getattr(self, name) for name in _BY_ROW}
        self.overhang = Overhang(rows, dynamics)
        self.constraints = [self.overhang, *constraints]
        self.dials = np.zeros(DIALS)
        self.penalty, self.ergodic_cost = 1.0, np.inf
        self._routines: Routines | None = None
        self._bound_for: tuple[int, int, bool] | None = None

    @property
    def steps(self) -> int:
        return len(self.controls) // len(self.starts)

    @property
    def routines(self) -> Routines:
        shape = len(self.controls), len(self.objective.share), self.objective.is_plain
        if self._routines is None or shape != self._bound_for:
            self._routines, self._bound_for = self._bind(), shape
        return self._routines

    def drop(self, steps: int) -> None:
        """Leave out the first steps, keeping the others' controls and multipliers where they are.

        A negative number takes back steps that were dropped, with whatever they then held.
        """
        rows = len(self.controls) - steps * len(self.starts)
        for name, whole in self._whole.items():
            setattr(self, name, whole[-rows:])
        for constraint in self.constraints:
            constraint.keep_last(rows)

    def evaluate(self, controls: FloatArray, ceiling: float = np.inf) -> float:
        """Roll `controls` out and return their merit.

        It stops once the merit exceeds `ceiling`, and the footprint, which is the dear part, comes last. The
        merit is then only a lower bound, and the arrays are out of date until the next full evaluation.
        """
        self.trial[:] = controls
        return run(self.routines.evaluate, ceiling)

    def merit(self) -> float:
        """The merit of the controls last evaluated, under the weights and multipliers now in force."""
        return run(self.routines.penalize) + self.ergodic_cost

    def linearize(self, caution: float = 0.0) -> None:
        """Fill `jacobian`, the merit's `gradient` by stage, and the `hessian` of all but the objective."""
        self.dials[CAUTION] = caution
        run(self.routines.linearize)

    def differentiate(self) -> None:
        """Fill `gradient` as `linearize` does, but leave nothing of use in `jacobian` and `hessian`."""
        self.dials[CAUTION] = 0.0
        run(self.routines.differentiate)

    def update_multipliers(self, penalty: float) -> None:
        """Take a dual step and move to a new penalty."""
        self.dials[RESCALE], self.penalty = self.penalty / penalty, penalty
        for constraint in self.constraints:
            constraint.bind(step_duals)(self.dials)

    def restart(self, controls: FloatArray) -> None:
        self.controls[:] = controls
        for constraint in self.constraints:
            constraint.shift.fill(0.0)

    def _bind(self) -> Routines:
        dynamics, stages, dials, limit = self.dynamics, self.stages, self.dials, self.envelope.control
        effort, costs = (
            partial(_effort, stages, limit, dials),
            [each.bind(cost, dials) for each in self.constraints],
        )
        evaluate: Routine = [partial(dynamics.roller(), self.starts, self.trial, stages, self.poses), effort]
        for constraint, its_cost in zip(self.constraints[1:], costs[1:], strict=True):
            evaluate += [*constraint.evaluation(stages), its_cost]
        first: Routine = [partial(_expand_effort, stages, limit, dials, self.gradient, self.hessian)]
        if isinstance(dynamics, NonlinearDynamics):
            first.append(partial(dynamics.linearize, self.starts, stages))
        last = [
            each.bind(expand, dials, each.jacobian, each.columns, self.gradient, self.hessian)
            for each in self.constraints
        ]
        look, linearize, differentiate = self._bind_objective()
        return Routines(
            evaluate=[*evaluate, *look, costs[0]],
            penalize=[effort, *costs],
            linearize=first + linearize + last,
            differentiate=first + differentiate + last,
            step_duals=[each.bind(step_duals, dials) for each in self.constraints],
        )

    def _bind_objective(self) -> tuple[Routine, Routine, Routine]:
        """Its value, its Jacobian and gradient, and its gradient alone."""
        footprint, objective, poses, overhang = self.footprint, self.objective, self.poses, self.overhang
        sums = isinstance(footprint, SummingFootprint) and objective.is_plain
        modes = (
            objective.curved if sums and objective.curved == len(objective.mode) else len(objective.target)
        )
        if modes != self.jacobian.shape[2]:
            self.jacobian = self._whole["jacobian"] = np.zeros((*poses.shape, modes))
        values, slopes = (
            (poses, self.coefficients, overhang.values),
            (poses, self.jacobian, overhang.jacobian),
        )
        compiled = as_routines(footprint)
        look, linearize = compiled.evaluation(*values), compiled.linearization(*slopes)
        add = objective.gradient_adder(
            self.coefficients, self.jacobian, self.dynamics.pose_columns, self.gradient
        )
        if not (sums and isinstance(footprint, SummingFootprint)):
            return (
                [*look, objective.cost_of_rows(self.coefficients, self.dials)],
                [*linearize, add],
                [*linearize, add],
            )
        look = [
            *footprint.summation(poses, objective.total, overhang.values),
            objective.cost_of_total(self.dials),
        ]
        pull = Pull(objective.pull, self.dynamics.pose_columns, self.gradient)
        both, gradient_alone = (
            footprint.pulling_back(poses, pull, jacobian, overhang.jacobian)
            for jacobian in (self.jacobian, np.zeros((*poses.shape, 0)))
        )
        return look, both if modes < len(objective.target) else [*linearize, add], gradient_alone


@bare_kernel
def _effort(stages: FloatArray, limit: FloatArray, dials: FloatArray) -> float:
    total, nx = 0.0, stages.shape[1] - len(limit)
    for j in range(len(limit)):
        squares = 0.0
        for row in range(len(stages)):
            squares += stages[row, nx + j] ** 2
        total += squares / limit[j] ** 2
    return 0.5 * dials[EFFORT] * total


@bare_kernel
def _expand_effort(
    stages: FloatArray, limit: FloatArray, dials: FloatArray, gradient: FloatArray, hessian: FloatArray
) -> None:
    """It comes first, so it clears both."""
    nx = stages.shape[1] - len(limit)
    clear(gradient)
    clear(hessian)
    for j in range(len(limit)):
        stiffness = dials[EFFORT] / limit[j] ** 2
        for row in range(len(stages)):
            hessian[row, nx + j, nx + j], gradient[row, nx + j] = stiffness, stiffness * stages[row, nx + j]
