"""Augmented-Lagrangian iLQR with a Gauss-Newton step: the default solver."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel, inlined, uncompiled
from feo_rt.lanes import WIDTH, element, lane_array, set_element
from feo_rt.optimize import woodbury
from feo_rt.optimize.binding import Binding
from feo_rt.optimize.constraint import CAUTION, EFFORT, ERGODIC_COST, PENALTY, RESCALE
from feo_rt.optimize.dynamics import NonlinearDynamics
from feo_rt.optimize.problem import Problem, Routines
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Pace, Snapshot, Solver
from feo_rt.routines import run

_STEP_SIZES = (1.0, 0.3, 0.09, 0.027)  # log-spaced; damping keeps the first one good most of the time
_SMALLEST_COST = 1e-9
_PENALTY = 50.0  # times the cost per row
_ITERATIONS_PER_DUAL_STEP = 3  # with fewer, the multipliers outrun the iterate
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.15, 1e-5, 1e3
_DAMPING_UP, _DAMPING_DOWN = 3.0, 0.4  # for each step size turned down; for a full step
_CONTROL_STIFFNESS = 30.0
_CAUTION_PER_DAMPING, _MOST_CAUTION = 15.0, 0.1  # it fades with the damping, or it would slow the last steps
_DETAIL_RAD = 0.3  # an angle that counts as much as the envelope's `detail_m`
_MOMENTUM = 0.85
_SPRING, _SPRING_POSES = 4.0, 24

_NOTHING = np.zeros(1)  # as the size of a step, it makes a copy

_MERIT, _DAMPING, _STEP_SIZE, _EFFORT_PER_COST, _PER_ROW = range(_STATE_SIZE := 5)  # entries of a `state`


class _Steps(NamedTuple):
    """The routines of an iteration, as they are or linked."""

    curve: Any  # linearise, and factor the curvature
    aim: Any  # from the gradient to a direction
    attempt: Any  # evaluate a step of `_STEP_SIZE`
    accept: Any
    retreat: Any  # evaluate the controls again
    step_duals: Any  # and give the merit without the ergodic cost


class _Gradient(NamedTuple):
    fill: Any  # in place of `curve`, where the curvature is reused


class NewtonSolver(Solver):
    """The ergodic cost is a sum of squares, so its Hessian is about 2 J'J: dense in time, but of low rank.

    The Riccati pass factors the rest as L L'. With W = L⁻¹ J', the step needs (I + 2 W W')⁻¹. Damping,
    penalty and `effort` are relative to the cost, so one tuning serves every scale and stage of convergence.

    Of a large basis, J has only the lowest modes. A spring on each pose stands in for the others' curvature,
    and momentum makes up for its being too stiff for smooth changes. The gradient is always exact.
    """

    def __init__(self, problem: Problem, effort: float = 0.003) -> None:
        super().__init__(problem)
        dynamics, envelope, objective = problem.dynamics, problem.envelope, problem.objective
        (rows, nu), columns = problem.controls.shape, len(objective.mode)
        self._state, blocks = np.zeros(_STATE_SIZE), -(-columns // WIDTH)
        self._state[_EFFORT_PER_COST] = effort
        self._riccati = Riccati(dynamics, rows, len(problem.starts), columns)
        self._whitened_jacobian, self._whitened = lane_array(rows * nu, blocks), np.zeros((rows, nu))
        self._factor, self._scratch = (
            (lane_array(WIDTH * blocks, blocks), np.zeros(columns)),
            lane_array(1, blocks),
        )
        self._stiffness, self._springs, self._diagonal = np.zeros((3, dynamics.state_size + nu))
        self._stiffness[dynamics.pose_columns] = _DETAIL_RAD**-2
        self._stiffness[dynamics.pose_columns[:3]] = envelope.detail_m**-2
        # Damping the controls matters most: a step is spoilt by the bounds it runs into unseen.
        self._stiffness[-nu:] = _CONTROL_STIFFNESS / envelope.control**2
        self._stages_before = np.zeros_like(problem.stages)
        self._factored_rows = 0
        self._binding = Binding(problem, self._bind)
        self._gradient = Binding(problem, lambda routines: _Gradient(routines.differentiate))

    def learn_to_slide(self, drop_one: Callable[[], None]) -> None:
        self._binding.learn_to_slide(partial(self._gradient.learn_to_slide, drop_one))

    def restart(self, controls: FloatArray) -> None:
        problem = self.problem
        problem.restart(controls)
        self.pace, self._factored_rows = Pace(damping=_FIRST_DAMPING), 0
        self.resume()
        self._fit_springs()
        self._binding.link()
        self._state[_MERIT], problem.penalty = problem.ergodic_cost, 0.0  # so the multipliers begin at zero
        _reweigh(self._steps(), self._state, problem.dials)
        self.merit = self._state.item(_MERIT)

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._fit_springs()
        self._factored_rows = 0

    def resume(self) -> None:
        self.merit = run(self._steps().retreat)
        self._stages_before[: len(self.problem.stages)] = self.problem.stages

    def iterate(self) -> bool:
        return self._run(1, curves=True)

    def advance(self, iterations: int) -> None:
        self._binding.link()
        self._run(iterations, curves=True)

    def refine(self) -> bool:
        """A step with a new gradient and the last iteration's curvature.

        It suits a problem that has barely changed. If that curvature no longer fits, this is `iterate`.
        """
        problem = self.problem
        if self._factored_rows != len(problem.controls) or isinstance(problem.dynamics, NonlinearDynamics):
            return self.iterate()
        problem.dials[CAUTION] = 0.0
        run(self._gradient.steps().fill)
        return self._run(1, curves=False)

    def _run(self, iterations: int, curves: bool) -> bool:
        steps, state, pace, rows = self._steps(), self._state, self.pace, len(self.problem.controls)
        state[_MERIT], state[_DAMPING] = self.merit, pace.damping
        linked = self._binding.linked
        loop, steps = (uncompiled(_iterate), steps) if linked is None else (_iterate, linked)
        lowered = loop(steps, state, self.problem.dials, pace.iterations, iterations, curves)
        self.gain = abs(1.0 - state.item(_MERIT) / self.merit) if lowered else math.inf
        self.merit, pace.damping = state.item(_MERIT), state.item(_DAMPING)
        pace.iterations, self._factored_rows = pace.iterations + iterations, rows * lowered
        return lowered

    def _steps(self) -> _Steps:
        self._state[_PER_ROW] = 1.0 / len(self.problem.controls)
        return self._binding.steps()

    def _bind(self, routines: Routines) -> _Steps:
        problem, riccati, state = self.problem, self._riccati, self._state
        objective, controls, trial, rows = (
            problem.objective,
            problem.controls,
            problem.trial,
            len(problem.trial),
        )
        w, whitened = self._whitened_jacobian[: controls.size], self._whitened[:rows]
        direction = self._direction[:rows]
        direct = objective.curved * (objective.curved == problem.jacobian.shape[2])
        diagonal = (state, problem.dials, self._stiffness, self._springs, self._diagonal)
        momentum = 0.0 if objective.is_exact else _MOMENTUM
        curve = [
            partial(_damp, *diagonal, momentum, problem.stages, self._stages_before, problem.gradient),
            partial(riccati.factor, problem.hessian, self._diagonal),
            partial(
                riccati.whiten_jacobian,
                problem.jacobian,
                direct,
                objective.mode,
                objective.counted,
                objective.scale,
                w,
            ),
            partial(woodbury.factorize, w, *self._factor),
        ]
        aim = [
            partial(riccati.whiten, problem.gradient, whitened),
            partial(woodbury.solve, w, *self._factor, self._scratch, whitened.reshape(-1)),
        ]
        move = [partial(_add_scaled, controls, direction, state[_STEP_SIZE:], trial)]
        if isinstance(problem.dynamics, NonlinearDynamics):  # it takes feedback, or its errors would add up
            aim.append(partial(self._find_policy, whitened, direction))
            move.append(partial(self._steer, problem.dynamics))
        else:
            aim.append(partial(riccati.descend, whitened, direction))
        return _Steps(
            curve=routines.linearize + curve,
            aim=aim,
            attempt=move + routines.evaluate,
            accept=[partial(_add_scaled, trial, trial, _NOTHING, controls)],
            retreat=[partial(_add_scaled, controls, controls, _NOTHING, trial), *routines.evaluate],
            step_duals=routines.step_duals + routines.penalize,
        )

    def _find_policy(self, whitened: FloatArray, offsets: FloatArray) -> None:
        offsets[:], gains = self._riccati.policy(whitened)
        self._feedback = gains, self.problem.stages.copy()

    def _steer(self, dynamics: NonlinearDynamics) -> None:
        dynamics.steer(self.problem.starts, self.problem.trial, *self._feedback)

    def _fit_springs(self) -> None:
        """The mean curvature that the modes left out give one pose, from a sample of the poses."""
        problem, objective = self.problem, self.problem.objective
        if objective.is_exact:
            return
        poses = problem.poses[:: -(-len(problem.poses) // _SPRING_POSES)].copy()
        jacobian = np.zeros((*poses.shape, len(objective.target)))
        problem.footprint.linearize(poses, jacobian, np.zeros((len(poses), 4, poses.shape[1])))
        jacobian[:, :, objective.mode] = 0.0
        curvature = 2.0 * objective.scale[0] ** 2 * (jacobian**2).mean(axis=0) @ objective.mode_weights
        self._springs[problem.dynamics.pose_columns] = _SPRING * curvature


@bare_kernel
def _iterate(
    steps: _Steps, state: FloatArray, dials: FloatArray, done: int, count: int, curves: bool
) -> bool:
    """Returns whether the last step lowered the merit. Unless it `curves`, the gradient must be filled in."""
    refused = 0
    for iteration in range(done + 1, done + count + 1):
        if curves:
            dials[CAUTION] = min(_CAUTION_PER_DAMPING * state[_DAMPING], _MOST_CAUTION)
            run(steps.curve, math.inf)
        run(steps.aim, math.inf)
        refused = _line_search(steps, state)
        if curves:
            change = _DAMPING_UP ** float(refused) if refused else _DAMPING_DOWN
            state[_DAMPING] = min(max(state[_DAMPING] * change, _LEAST_DAMPING), _MOST_DAMPING)
        if iteration % _ITERATIONS_PER_DUAL_STEP == 0:
            _reweigh(steps, state, dials)
    return refused < len(_STEP_SIZES)


@inlined
def _line_search(steps: _Steps, state: FloatArray) -> int:
    """Take the first step size that lowers the merit. Returns how many were turned down."""
    for refused in range(len(_STEP_SIZES)):
        state[_STEP_SIZE] = _STEP_SIZES[refused]
        merit = run(steps.attempt, state[_MERIT])
        if merit < state[_MERIT]:  # never true of NaN
            state[_MERIT] = merit
            run(steps.accept, math.inf)
            return refused
    state[_MERIT] = run(steps.retreat, math.inf)
    return len(_STEP_SIZES)


@inlined
def _reweigh(steps: _Steps, state: FloatArray, dials: FloatArray) -> None:
    cost = dials[ERGODIC_COST]
    # An iterate that is cheap because it breaks the limits must not soften them further.
    leaning = min(30.0 * (state[_MERIT] - cost), 100.0 * cost)
    cost_per_row = max(max(cost, leaning), _SMALLEST_COST) * state[_PER_ROW]
    dials[EFFORT], dials[RESCALE] = (
        state[_EFFORT_PER_COST] * cost_per_row,
        dials[PENALTY] / (_PENALTY * cost_per_row),
    )
    dials[PENALTY] = _PENALTY * cost_per_row
    state[_MERIT] = run(steps.step_duals, math.inf) + cost


@bare_kernel
def _damp(
    state: FloatArray,
    dials: FloatArray,
    stiffness: FloatArray,
    springs: FloatArray,
    diagonal: FloatArray,
    momentum: float,
    stages: FloatArray,
    before: FloatArray,
    gradient: FloatArray,
) -> None:
    """Fill `diagonal`, which pulls each stage towards where the last step's momentum would carry it."""
    for j in range(len(diagonal)):
        diagonal[j] = state[_DAMPING] * dials[PENALTY] / _PENALTY * stiffness[j] + springs[j]
        for row in range(len(stages)):
            gradient[row, j] -= momentum * diagonal[j] * (stages[row, j] - before[row, j])
            before[row, j] = stages[row, j]


@bare_kernel
def _add_scaled(base: FloatArray, change: FloatArray, size: FloatArray, out: FloatArray) -> None:
    for i in range(out.size):
        set_element(out, i, element(base, i) + size[0] * element(change, i))
