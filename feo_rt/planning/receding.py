"""The receding horizon: each call improves a long plan a little, and certifies its first stretch."""

import itertools
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.separation import least_separation
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model
from feo_rt.planning.certificate import Certificate, Certifier
from feo_rt.planning.formulate import NOBODY_PARKED, model_of
from feo_rt.planning.goal import goal_of
from feo_rt.planning.horizon import Horizon

TRACKING_MARGIN_M = 0.05  # plans stay this far inside the fence, so that the vehicle itself does too

_FRESH_ITERATIONS = 40  # owed to a new first guess
_LAP_ITERATIONS = 4  # owed to a new lap, which is still far off
_MOST_PER_REPLAN = 10
_FAILURES_BEFORE_NEW_GUESS = 8

MayIterate = Callable[[], bool]  # asked once before each iteration; it holds the deadline


@dataclass(frozen=True, eq=False)
class Splice:
    """Where new plans take over: at `time_s`, on search step `step`, from each vehicle's plan in force."""

    time_s: float
    step: int
    references: Mapping[int, Trajectory]
    parked_m: FloatArray  # (n, 3): other airborne vehicles
    unmeasured_steps: int  # flown or committed before `time_s`, and not yet in the memory


@dataclass(frozen=True, eq=False)
class Commitment:
    """For each vehicle, a stretch of search and then its safe continuation. Fly it only if it is feasible."""

    trajectories: dict[int, Trajectory]
    search_steps: int
    certificate: Certificate


def allowing(iterations: int) -> MayIterate:
    """A deadline that is a count, so that the same calls give the same plans."""
    return itertools.chain(itertools.repeat(True, iterations), itertools.repeat(False)).__next__


class RecedingHorizon:
    """Whoever flies a commitment can keep to it for ever, so a replan that fails leaves the vehicles safe."""

    def __init__(self, scenario: Scenario, model: Model | None = None) -> None:
        """By default for the double integrator. A model should keep `TRACKING_MARGIN_M`."""
        self._scenario, self._dt_s = scenario, scenario.spec.planner.dt
        self.model = model = model or model_of(scenario, margin_m=TRACKING_MARGIN_M)
        self.goal = goal_of(scenario, model, is_receding=True)
        self._certifier = Certifier(scenario, model, least_separation(scenario.obstacles, model.envelope))
        self._horizon = Horizon(self.goal)
        self._preparation: Generator[None, None, None] | None = None
        self._team: tuple[tuple[int, ...], int] | None = None  # whom the horizon is for; how many are parked
        self._owed_iterations = self._failures = 0

    def set_duration(self, duration_s: float | None) -> None:
        """None: open-ended."""
        self._horizon.end_step = math.inf if duration_s is None else round(duration_s / self._dt_s)

    def remember(self, poses: Sequence[Sequence[float]] | FloatArray) -> None:
        """Measured poses of the search, one for each planner step and vehicle."""
        self.goal.remember(np.array(poses, dtype=float))

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> None:
        """A new map, as coefficients and as a density. A goal plans from one or the other."""
        self._finish_preparing()
        self._horizon.unsettle()
        self._owed_iterations = max(self._owed_iterations, self.goal.new_map_iterations)
        if self.goal.retarget(target, keep_coverage, image):
            self._team = None

    def start_afresh(self) -> None:
        """The next replan begins from a new guess: for a vehicle that was pushed off its plan, or paused."""
        self._finish_preparing()
        self._team = None

    def prepare(self, may_iterate: MayIterate) -> None:
        """Before the search: a multistart from the scenario's starts, for as long as allowed."""
        if self._team is None:
            starts = self.model.starts
            self._begin(starts, 0, range(len(starts)), NOBODY_PARKED, self.goal.prepared_knots)
            self._preparation = self._horizon.improve(self._certifier)
            next(self._preparation)
        while self._preparation is not None and may_iterate():
            self._owed_iterations = max(self._owed_iterations - 1, 0)
            if next(self._preparation, "done") == "done":
                self._preparation = None

    def replan(self, splice: Splice, may_iterate: MayIterate) -> Commitment:
        self._finish_preparing()
        horizon, knots = self._horizon, self.goal.committed_knots
        # The solver starts at the next knot. Up to there, each vehicle flies on as it was told.
        lead_in = (horizon.step - splice.step) % self.goal.stride
        stretches = [
            reference.resampled(splice.time_s, -splice.unmeasured_steps, lead_in)
            for reference in splice.references.values()
        ]
        self._move_to(np.array([states[-1] for states, _ in stretches]), splice.step + lead_in, splice)
        lead_ins = [
            (states[-1 - lead_in], controls[len(controls) - lead_in :]) for states, controls in stretches
        ]
        is_behind, done = self._owed_iterations or self._failures, 0
        if is_behind or not horizon.is_settled():
            unmeasured = np.concatenate([states[1:] for states, _ in stretches])
            self.goal.aim(horizon.solver.problem, horizon.span, self.model.poses(unmeasured))
            horizon.solver.resume()
            if is_behind:
                done = self._iterate(min(1 + self._owed_iterations, _MOST_PER_REPLAN), may_iterate)
            elif done := int(may_iterate()):
                horizon.solver.refine()
        self._owed_iterations = max(self._owed_iterations - done, 0)
        commitment = self._commit(splice, lead_ins, knots)
        while (
            not commitment.certificate.feasible and done < _MOST_PER_REPLAN and self._iterate(3, may_iterate)
        ):
            commitment, done = self._commit(splice, lead_ins, knots), done + 3
        is_sound = commitment.certificate.feasible and not horizon.solver.problem.crossings
        self._failures = 0 if is_sound else self._failures + 1
        return commitment if commitment.certificate.feasible else self._commit(splice, lead_ins, 1)

    def rehearse(self) -> None:
        """Call everything that a flight will, so that nothing is compiled or imported in the air."""
        model, goal = self.model, self.goal
        self.set_duration(
            self._dt_s * min(self._scenario.spec.planner.steps, goal.stride * goal.lap_knots / 2)
        )
        plans = [
            model.trajectory(start, model.carry_on(start, None, 0.0, 1), self._dt_s) for start in model.starts
        ]
        for step in (0, goal.stride):
            self.replan(Splice(0.0, step, dict(enumerate(plans)), NOBODY_PARKED, 1), allowing(3))
        self.remember(model.poses(model.starts))
        for guess in itertools.islice(goal.preparation(self._horizon.solver.problem).guesses, 3):
            guess()

    def preview_m(self, index: int) -> FloatArray:
        """(n, 3): where the `index`-th planned vehicle goes over the scenario's horizon."""
        problem, knots = (
            self._horizon.solver.problem,
            -(-self._scenario.spec.planner.steps // self.goal.stride),
        )
        return problem.poses[index :: len(problem.starts), POSITION][:knots]

    def planned_ergodicity(self) -> float | None:
        return self.goal.planned_ergodicity(self._horizon.solver.problem)

    def _finish_preparing(self) -> None:
        if self._preparation is not None:
            self._preparation.close()
            self._preparation = None

    def _begin(
        self,
        starts: FloatArray,
        step: int,
        vehicles: Sequence[int],
        parked_m: FloatArray,
        most_knots: float | None = None,
    ) -> None:
        self._horizon.begin(starts, step, parked_m, most_knots)
        self._team, self._owed_iterations, self._failures = (
            (tuple(vehicles), len(parked_m)),
            _FRESH_ITERATIONS,
            0,
        )

    def _move_to(self, starts: FloatArray, step: int, splice: Splice) -> None:
        is_same_team = self._team == (tuple(splice.references), len(splice.parked_m))
        holds = is_same_team and self._failures < _FAILURES_BEFORE_NEW_GUESS
        if not (holds and self._horizon.advance(starts, step, splice.parked_m)):
            self._begin(starts, step, list(splice.references), splice.parked_m)
        elif self._horizon.extend():
            self._owed_iterations += _LAP_ITERATIONS

    def _iterate(self, wanted: int, may_iterate: MayIterate) -> int:
        done = 0
        while done < wanted and may_iterate():
            self._horizon.solver.iterate()
            done += 1
        return done

    def _commit(
        self, splice: Splice, lead_ins: Sequence[tuple[FloatArray, FloatArray]], knots: int
    ) -> Commitment:
        model, stride, trajectories = self.model, self.goal.stride, {}
        if (parts := model.commit(self._horizon.solver.problem, knots)) is None:
            return Commitment({}, 0, Certificate(math.inf, "safe continuation"))
        for vehicle, (state, lead_in), part in zip(
            splice.references, lead_ins, model.padded(parts), strict=True
        ):
            controls = np.concatenate([lead_in, part.repeat(stride, axis=0)]) if stride > 1 else part
            trajectories[vehicle] = model.trajectory(state, controls, self._dt_s, splice.time_s)
        certificate = self._certifier.check(list(trajectories.values()), splice.parked_m)
        return Commitment(trajectories, len(lead_in) + knots * stride, certificate)
