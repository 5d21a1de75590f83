"""The receding-horizon planner: each call improves the itinerary a little, and certifies its first second."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.limits import envelope_of
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.obstacles import least_separation
from feo_rt.planning.certificate import Certificate, Certifier
from feo_rt.planning.formulate import NOBODY_PARKED, footprint_of, start_states
from feo_rt.planning.governor import follow_then_brake
from feo_rt.planning.itinerary import Itinerary

TRACKING_MARGIN_M = 0.05  # plans stay this far inside the fence, so that the vehicle itself does too

_LARGEST_SURPLUS = 3.0  # in horizons of the scenario
_FRESH_ITERATIONS = 40  # owed to a new first guess
_LAP_ITERATIONS = 4  # owed to a new lap, which is still far off
_MOST_PER_REPLAN = 10
_FAILURES_BEFORE_RESEEDING = 8
_NEW_MAP_DISTANCE = 0.05  # a map this far from the one the itinerary was seeded for needs other laps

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
    """A stretch of search followed by braking to rest, for each vehicle. Fly it only if it is feasible."""

    trajectories: dict[int, Trajectory]
    search_steps: int
    certificate: Certificate


class RecedingPlanner:
    image_shape = (64, 64)  # of the picture that comes with a new map

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._dt_s = scenario, scenario.spec.planner.dt
        self._envelope = envelope_of(scenario.spec, TRACKING_MARGIN_M)
        self._certifier = Certifier(scenario, least_separation(scenario.obstacles, self._envelope))
        self._footprint = footprint_of(scenario)
        largest_surplus = _LARGEST_SURPLUS * scenario.spec.planner.steps * scenario.vehicle_count
        weights = scenario.basis.weights
        self.memory = CoverageMemory(weights, scenario.map.coefficients(), largest_surplus)
        self._itinerary = self._new_itinerary()
        self.knot_s = self._itinerary.dt_s
        self._preparation: Generator[None, None, None] | None = None
        self._line_up: tuple[tuple[int, ...], int] | None = None  # whom the itinerary is for; how many parked
        self._seeded_target = self.memory.target
        self._owed_iterations = self._failures = 0
        # As of the last aim: the surplus that the memory's bound cut off, and the looks before the solver's.
        self._cut_off, self._looks_before = np.zeros_like(self.memory.target), 0.0

    def set_duration(self, duration_s: float | None) -> None:
        """None: open-ended."""
        self._itinerary.end_step = math.inf if duration_s is None else round(duration_s / self._dt_s)

    def remember(self, poses: Sequence[Sequence[float]]) -> None:
        """Measured poses of the search, one for each planner step and vehicle."""
        self.memory.add(self._coefficients(np.array(poses)))

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> None:
        """A new map, as coefficients and as a density. A goal plans from one or the other."""
        self._finish_preparing()
        self.memory.retarget(target, keep_coverage)
        self._itinerary.is_map_settled = False
        self._owed_iterations = max(self._owed_iterations, _LAP_ITERATIONS)
        if self.memory.metric(self.memory.target - self._seeded_target) > _NEW_MAP_DISTANCE:
            self._line_up = None

    def start_afresh(self) -> None:
        """The next replan lays out a new itinerary: for a vehicle that was pushed off its plan, or paused."""
        self._finish_preparing()
        self._line_up = None

    def prepare(self, may_iterate: MayIterate) -> None:
        """Before the search: race first guesses from the scenario's starts, for as long as allowed."""
        if self._line_up is None:
            self._begin(start_states(self._scenario), 0, range(self._scenario.vehicle_count), NOBODY_PARKED)
            self._preparation = self._itinerary.improve_by_racing(self._certifier)
            next(self._preparation)
        while self._preparation is not None and may_iterate():
            self._owed_iterations = max(self._owed_iterations - 1, 0)
            if next(self._preparation, "done") == "done":
                self._preparation = None

    def replan(self, splice: Splice, may_iterate: MayIterate) -> Commitment:
        self._finish_preparing()
        itinerary = self._itinerary
        # The solver starts at the next knot. Up to there, each vehicle flies on as it was told.
        lead_in = (itinerary.step - splice.step) % itinerary.stride
        stretches = {
            vehicle: reference.resampled(splice.time_s, -splice.unmeasured_steps, lead_in)
            for vehicle, reference in splice.references.items()
        }
        starts = np.array([states[-1] for states, _ in stretches.values()])
        self._move_to(starts, splice.step + lead_in, splice)
        lead_ins = {
            vehicle: (states[-1 - lead_in], controls[len(controls) - lead_in :])
            for vehicle, (states, controls) in stretches.items()
        }
        is_behind, done = self._owed_iterations or self._failures, 0
        if is_behind or not itinerary.is_settled():
            self._aim([states[1:] for states, _ in stretches.values()], starts)
            if is_behind:
                done = self._iterate(min(1 + self._owed_iterations, _MOST_PER_REPLAN), may_iterate)
            elif done := int(may_iterate()):
                itinerary.solver.refine()
        self._owed_iterations = max(self._owed_iterations - done, 0)
        commitment = self._commit(splice, lead_ins, itinerary.committed_knots)
        while (
            not commitment.certificate.feasible and done < _MOST_PER_REPLAN and self._iterate(3, may_iterate)
        ):
            commitment, done = self._commit(splice, lead_ins, itinerary.committed_knots), done + 3
        self._failures = 0 if commitment.certificate.feasible else self._failures + 1
        return commitment if commitment.certificate.feasible else self._commit(splice, lead_ins, 1)

    def rehearse(self) -> None:
        """Call everything that a flight will, so that nothing is compiled in the air."""
        self.set_duration(self._dt_s * self._scenario.spec.planner.steps)
        resting = [
            Trajectory.integrate(s, np.zeros((1, len(s) - 3)), self._dt_s)
            for s in start_states(self._scenario)
        ]
        for step in (0, self._itinerary.stride):
            self.replan(
                Splice(0.0, step, dict(enumerate(resting)), NOBODY_PARKED, 1),
                iter([True] * 3 + [False] * 9).__next__,
            )
        for count in (1, 2):  # an array of one row is a kind of its own to a kernel
            self.remember(resting[0].poses[:count].tolist())

    def preview_m(self, index: int) -> FloatArray:
        """(n, 3): where the `index`-th planned vehicle goes over the scenario's horizon."""
        problem = self._itinerary.solver.problem
        return problem.poses[index :: len(problem.starts), POSITION][
            : -(-self._scenario.spec.planner.steps // self._itinerary.stride)
        ]

    def planned_ergodicity(self) -> float | None:
        """What the search will have reached at the itinerary's end."""
        surplus, count = self._itinerary.outlook()
        count += self._looks_before
        return self.memory.metric(surplus + self._cut_off) / count**2 if count > 0 else None

    def _new_itinerary(self) -> Itinerary:
        return Itinerary(self._scenario, self._envelope, self.memory)

    def _finish_preparing(self) -> None:
        if self._preparation is not None:
            self._preparation.close()
            self._preparation = None

    def _begin(self, starts: FloatArray, step: int, vehicles: Sequence[int], parked_m: FloatArray) -> None:
        self._itinerary.begin(starts, step, parked_m)
        self._line_up, self._seeded_target = (tuple(vehicles), len(parked_m)), self.memory.target
        self._owed_iterations, self._failures = _FRESH_ITERATIONS, 0

    def _move_to(self, starts: FloatArray, step: int, splice: Splice) -> None:
        is_same_team = self._line_up == (tuple(splice.references), len(splice.parked_m))
        if not is_same_team or self._failures >= _FAILURES_BEFORE_RESEEDING:
            self._begin(starts, step, list(splice.references), splice.parked_m)
        elif self._itinerary.advance(starts, step, splice.parked_m):
            self._owed_iterations += _LAP_ITERATIONS

    def _aim(self, unmeasured_states: list[FloatArray], starts: FloatArray) -> None:
        """Count what is seen up to the solver's start, which also stands for the steps just after."""
        itinerary, states = self._itinerary, np.concatenate([*unmeasured_states, starts])
        after = min((itinerary.stride - 1) / 2, max(itinerary.end_step - itinerary.step, 0))
        counts = [1.0] * (len(states) - len(starts)) + [float(after)] * len(starts)
        poses = states.take(itinerary.solver.problem.dynamics.pose_columns, axis=1)
        memory = self.memory
        self._cut_off = memory.total - memory.count * memory.target - memory.surplus
        self._looks_before = memory.count + sum(counts)
        itinerary.aim(memory.surplus_with(self._coefficients(poses), np.array(counts)))

    def _iterate(self, wanted: int, may_iterate: MayIterate) -> int:
        done = 0
        while done < wanted and may_iterate():
            self._itinerary.solver.iterate()
            done += 1
        return done

    def _commit(
        self, splice: Splice, lead_ins: Mapping[int, tuple[FloatArray, FloatArray]], knots: int
    ) -> Commitment:
        itinerary, problem = self._itinerary, self._itinerary.solver.problem
        coarse = [
            follow_then_brake(
                self._envelope, itinerary.dt_s, start, problem.stages[index :: len(lead_ins)][:knots]
            )
            for index, start in enumerate(problem.starts)
        ]
        coarse_steps, trajectories = itinerary.stride * max(map(len, coarse)), {}
        for (vehicle, (state, lead_in)), part in zip(lead_ins.items(), coarse, strict=True):
            steps = len(lead_in) + coarse_steps
            states, controls = np.empty((steps + 1, len(state))), np.zeros((steps, part.shape[1]))
            states[0], controls[: len(lead_in)] = state, lead_in
            _integrate_after(len(lead_in), part, itinerary.stride, float(self._dt_s), controls, states)
            trajectories[vehicle] = Trajectory(self._dt_s, states, controls, splice.time_s)
        certificate = self._certifier.check(list(trajectories.values()), splice.parked_m)
        return Commitment(trajectories, len(lead_in) + knots * itinerary.stride, certificate)

    def _coefficients(self, poses: FloatArray) -> FloatArray:
        coefficients = np.empty((len(poses), len(self.memory.target)))
        self._footprint.evaluate(np.ascontiguousarray(poses), coefficients, np.empty((len(poses), 4)))
        return coefficients


@bare_kernel
def _integrate_after(
    first: int, coarse: FloatArray, stride: int, dt_s: float, controls: FloatArray, states: FloatArray
) -> None:
    """Hold each `coarse` control for `stride` steps from `first` on, then do as `Trajectory.integrate`."""
    for step in range(len(controls)):
        for j in range(controls.shape[1]):
            if first <= step < first + stride * len(coarse):
                controls[step, j] = coarse[(step - first) // stride, j]
            states[step + 1, 3 + j] = states[step, 3 + j] + dt_s * controls[step, j]
        for axis in range(3):
            states[step + 1, axis] = states[step, axis] + 0.5 * dt_s * (
                states[step, 3 + axis] + states[step + 1, 3 + axis]
            )
