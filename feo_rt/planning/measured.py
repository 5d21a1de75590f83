"""The receding planner, led by measured states at any times in place of the plans that a streamer flies."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ACCELERATION, DRIVEN, POSITION, VELOCITY
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.limits import envelope_of
from feo_rt.model.scenario import Scenario
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import NOBODY_PARKED, start_states
from feo_rt.planning.governor import follow, follow_then_brake
from feo_rt.planning.receding import TRACKING_MARGIN_M, RecedingPlanner, Splice
from feo_rt.planning.recovery import controls_to, refuges_m

_MOST_ITERATIONS = 40  # in one step. A count, so that the same calls give the same plans.
_NOISE_SHARE = 0.05  # of the envelope's detail and speed: a state no further out than this is taken as noise


class Moment(NamedTuple):
    """A time on the caller's clock, which is `late_s` after the knot that begins search step `step`."""

    time_s: float
    step: int
    late_s: float


class MeasuredSearch:
    """Plans keep to the knots of the search clock, and pass through the measured state at its time."""

    def __init__(self, scenario: Scenario, engine: RecedingPlanner) -> None:
        self._scenario, self._engine, self._dt_s = scenario, engine, scenario.spec.planner.dt
        self._envelope, self._certifier = envelope_of(scenario.spec, TRACKING_MARGIN_M), Certifier(scenario)
        self._plans: list[Trajectory] = []  # as last handed out
        self._searching_until_s = math.inf

    def prepare(self) -> None:
        """Compile every kernel that a step will call, and race first guesses from the scenario's starts."""
        type(self._engine)(self._scenario).rehearse()
        self._engine.prepare(lambda: True)
        self._recovery(Moment(0.0, 0, 0.0), start_states(self._scenario))

    def step(self, moment: Moment, states: FloatArray) -> tuple[list[Trajectory], str]:
        """A trajectory for each vehicle, and the status that `Planner` documents."""
        admitted = self._admitted(states)
        if admitted is not None:
            if self._has_strayed(moment.time_s, admitted):
                self._engine.start_afresh()
                self._plans = []
            for plans, status in self._candidates(moment, admitted):
                self._plans = plans
                return plans, status
        self._searching_until_s = -math.inf
        self._plans = self._recovery(moment, states)
        return self._plans, "recovering"

    def _admitted(self, states: FloatArray) -> FloatArray | None:
        """The nearest states within the limits, or None if those are further off than noise explains."""
        scenario, inside, half_step_s = self._scenario, states.copy(), self._dt_s / 2
        box, speed_mps = scenario.envelope, self._envelope.speed_mps
        for state in inside:
            for axis, (lower_m, upper_m) in enumerate(zip(box.lower_m, box.upper_m, strict=True)):
                at_m = state[axis] = min(max(state[axis], lower_m), upper_m)
                least, most = (lower_m - at_m) / half_step_s, (upper_m - at_m) / half_step_s
                state[VELOCITY.start + axis] = min(max(state[VELOCITY.start + axis], least), most)
            if (measured_mps := math.hypot(*state[VELOCITY])) > speed_mps:
                state[VELOCITY] *= speed_mps / measured_mps
            if box.gimbal:
                state[6] = min(max(state[6], -box.tilt_rad), box.tilt_rad)
        noise = _NOISE_SHARE * np.array([box.detail_m] * 3 + [2.0 * speed_mps] * 3 + [1.0] * 2)
        return inside if (np.abs(inside - states) <= noise[: states.shape[1]]).all() else None

    def _has_strayed(self, time_s: float, states: FloatArray) -> bool:
        """Whether the itinerary no longer begins where the vehicles are."""
        meant_m = [plan.sample(time_s)[0][POSITION] for plan in self._plans] or self._scenario.starts_m
        apart_m = max(map(math.dist, meant_m, states[:, POSITION]))
        return apart_m > self._envelope.detail_m or time_s > self._searching_until_s

    def _candidates(self, moment: Moment, states: FloatArray) -> Iterator[tuple[list[Trajectory], str]]:
        """Those that pass the certificate, best first: a new plan, the rest of the old one, and braking."""
        is_late, knot_s = moment.late_s > 0, moment.time_s - moment.late_s + self._dt_s * (moment.late_s > 0)
        leads = (
            [self._lead(moment, vehicle, state) for vehicle, state in enumerate(states)] if is_late else []
        )
        if leads and not self._certifier.check(leads).feasible:
            return
        starts = [lead.states[-1] for lead in leads] or list(states)
        stride = round(self._engine.knot_s / self._dt_s)
        references = dict(enumerate(self._rejoining(starts, knot_s, stride, brake=False)))
        splice = Splice(knot_s, moment.step + is_late, references, NOBODY_PARKED, int(is_late))
        commitment = self._engine.replan(splice, iter([True] * _MOST_ITERATIONS + [False] * 99).__next__)
        if commitment.certificate.feasible:
            self._searching_until_s = knot_s + self._dt_s * (commitment.search_steps + stride)
            yield self._joined(moment, leads, list(commitment.trajectories.values())), "searching"
        left = round((self._plans[0].end_time_s - knot_s) / self._dt_s) if self._plans else 0
        for steps in (max(left, 0), 0):
            plans = self._rejoining(starts, knot_s, steps, brake=True)
            if self._certifier.check(plans).feasible:
                yield self._joined(moment, leads, plans), "stopping"

    def _lead(self, moment: Moment, vehicle: int, state: FloatArray) -> Trajectory:
        """From between two knots to the next, with the control in force, as far as the limits allow it."""
        left_s, idle = self._dt_s - moment.late_s, np.zeros(len(state) - 3)
        control = self._plans[vehicle].sample(moment.time_s)[1] if self._plans else idle
        lead = Trajectory.integrate(state, control[None], left_s, moment.time_s)
        allowed = follow(self._envelope, left_s, state, np.hstack([lead.states[1:], lead.controls]))
        return Trajectory.integrate(state, allowed, left_s, moment.time_s)

    def _rejoining(
        self, starts: list[FloatArray], time_s: float, steps: int, brake: bool
    ) -> list[Trajectory]:
        """From the starts, back onto the plans in force for some steps. Without plans, they brake."""
        parts = []
        for vehicle, state in enumerate(starts):
            stages = np.zeros((0, 2 * len(state) - 3))
            if self._plans:
                meant, controls = self._plans[vehicle].resampled(time_s, 0, steps)
                stages = np.concatenate([meant[1:], controls], axis=1)
            govern = follow if len(stages) and not brake else follow_then_brake
            parts.append(govern(self._envelope, self._dt_s, state, stages))
        return self._integrated(starts, parts, time_s)

    def _recovery(self, moment: Moment, states: FloatArray) -> list[Trajectory]:
        places_m = refuges_m(self._scenario, self._envelope, states[:, POSITION])
        parts = [
            controls_to(self._envelope, self._dt_s, *pair) for pair in zip(states, places_m, strict=True)
        ]
        return self._integrated(list(states), parts, moment.time_s)

    def _integrated(
        self, starts: list[FloatArray], parts: list[FloatArray], time_s: float
    ) -> list[Trajectory]:
        """A team's trajectories share their times."""
        controls = np.zeros((len(parts), max(1, *map(len, parts)), parts[0].shape[1]))
        for padded, part in zip(controls, parts, strict=True):
            padded[: len(part)] = part
        return [
            Trajectory.integrate(*pair, self._dt_s, time_s) for pair in zip(starts, controls, strict=True)
        ]

    def _joined(self, moment: Moment, leads: list[Trajectory], plans: list[Trajectory]) -> list[Trajectory]:
        """Put each lead in front as a whole step, which begins a little in the past."""
        joined = []
        for lead, plan in zip(leads, plans, strict=False):
            state, control, late_s = lead.states[0].copy(), lead.controls[0], moment.late_s
            state[POSITION] -= late_s * (state[VELOCITY] - late_s / 2 * control[ACCELERATION])
            state[DRIVEN] -= late_s * control
            states, controls = np.vstack([state, plan.states]), np.vstack([control, plan.controls])
            joined.append(Trajectory(self._dt_s, states, controls, moment.time_s - late_s))
        return joined or plans
