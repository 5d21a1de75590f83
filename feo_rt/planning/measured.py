"""The receding horizon, led by measured states at any times in place of the plans that a streamer flies."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import NOBODY_PARKED
from feo_rt.planning.receding import RecedingHorizon, Splice, allowing

_MOST_ITERATIONS = 40  # in one step
_MOST_UNSEEN_STEPS = 1000  # of a pause, that count as coverage


class Moment(NamedTuple):
    """A time on the caller's clock, which is `late_s` after the knot that begins search step `step`."""

    time_s: float
    step: int
    late_s: float


class MeasuredSearch:
    """Plans keep to the knots of the search clock, and pass through the measured state at its time."""

    def __init__(self, scenario: Scenario, model: Model, duration_s: float | None) -> None:
        self._scenario, self._model, self._dt_s = scenario, model, scenario.spec.planner.dt
        self.engine, self._certifier = RecedingHorizon(scenario, model), Certifier(scenario, model)
        self.engine.set_duration(duration_s)
        self.status, self.last = "ready", Moment(-math.inf, 0, 0.0)
        self._plans: list[Trajectory] = []  # as last handed out
        self._duration_s, self._searching_until_s = duration_s, math.inf

    def prepare(self) -> None:
        """Compile every kernel that a step will call, and try first guesses from the scenario's starts."""
        if self._model.is_compiled:
            rehearsal = MeasuredSearch(self._scenario, self._model, None)
            rehearsal.engine.rehearse()
            rehearsal.step(Moment(self._dt_s / 2, 0, self._dt_s / 2), self._model.starts)
            self._model.recover(self._model.starts, 0.0)
        self.engine.prepare(lambda: True)

    def step(self, moment: Moment, states: FloatArray) -> list[Trajectory]:
        """A trajectory for each vehicle. It sets the `status` that `Planner` documents."""
        if self._plans and moment.step > self.last.step:
            self._remember(self._poses_since(moment, states))
        if self._duration_s is not None and moment.step * self._dt_s > self._duration_s + self._dt_s / 2:
            self._duration_s = None
            self.engine.set_duration(None)
        self.last = moment
        try:
            self._plans, self.status = next(self._candidates(moment, states))
        except BaseException:  # from a caller's model or footprint, or Ctrl-C: the horizon is half moved on
            self.engine.start_afresh()
            raise
        return self._plans

    def _candidates(self, moment: Moment, measured: FloatArray) -> Iterator[tuple[list[Trajectory], str]]:
        """Best first: a new plan, the rest of the old one, the safe continuation alone, and the way back."""
        if (states := self._model.admit(measured)) is not None:
            plans: list[Trajectory | None] = list(self._plans) or [None] * len(states)
            if self._has_strayed(moment.time_s, states):
                self.engine.start_afresh()
                plans = plans if self.status == "stopping" else [None] * len(states)
            if not moment.late_s:
                yield from self._from_knot(moment, [], list(states), plans)
            for leads in self._leads(moment, states, plans) if moment.late_s else ():
                yield from self._from_knot(moment, leads, [lead.states[-1] for lead in leads], plans)
        self._searching_until_s = -math.inf
        yield self._model.recover(measured, moment.time_s), "recovering"

    def _leads(
        self, moment: Moment, states: FloatArray, plans: list[Trajectory | None]
    ) -> Iterator[list[Trajectory]]:
        """Whole steps through the measured states, whose parts from now on keep the limits."""
        ways = [
            self._model.leads(*pair, moment.time_s, moment.late_s) for pair in zip(states, plans, strict=True)
        ]
        for team in zip(*ways, strict=True):
            if self._certifier.check([part for part, _ in team]).feasible:
                yield [whole for _, whole in team]

    def _from_knot(
        self,
        moment: Moment,
        leads: list[Trajectory],
        starts: list[FloatArray],
        plans: list[Trajectory | None],
    ) -> Iterator[tuple[list[Trajectory], str]]:
        """Those that pass the certificate."""
        model, dt_s, stride, is_late = self._model, self._dt_s, self.engine.goal.stride, bool(leads)
        knot_s, pairs = moment.time_s - moment.late_s + dt_s * is_late, list(zip(starts, plans, strict=True))
        references = [
            model.trajectory(state, model.carry_on(state, plan, knot_s, stride), dt_s, knot_s)
            for state, plan in pairs
        ]
        splice = Splice(
            knot_s, moment.step + is_late, dict(enumerate(references)), NOBODY_PARKED, int(is_late)
        )
        commitment = self.engine.replan(splice, allowing(_MOST_ITERATIONS))
        if commitment.certificate.feasible:
            self._searching_until_s = knot_s + dt_s * (commitment.search_steps + stride)
            yield _joined(leads, list(commitment.trajectories.values())), "searching"
        for steps in (max(round((plans[0].end_time_s - knot_s) / dt_s), 0), 0) if plans[0] else (0,):
            parts = [
                part for state, plan in pairs if (part := model.stop(state, plan, knot_s, steps)) is not None
            ]
            if len(parts) == len(starts):
                stopping = [
                    model.trajectory(*pair, dt_s, knot_s)
                    for pair in zip(starts, model.padded(parts), strict=True)
                ]
                if self._certifier.check(stopping).feasible:
                    yield _joined(leads, stopping), "stopping"

    def _has_strayed(self, time_s: float, states: FloatArray) -> bool:
        """Whether the horizon no longer begins where the vehicles are."""
        meant = self._planned_poses(time_s) if self._plans else self._model.poses(self._model.starts)
        apart_m = max(
            map(math.dist, meant[:, POSITION].tolist(), self._model.poses(states)[:, POSITION].tolist())
        )
        return apart_m > self._model.envelope.detail_m or time_s > self._searching_until_s

    def _remember(self, poses: FloatArray) -> None:
        """Cosines mirror, so a vehicle that was pushed off the workspace would earn credit inside it."""
        (west, south), (east, north) = (
            self._scenario.spec.workspace.lower,
            self._scenario.spec.workspace.upper,
        )
        if over := [pose for pose in poses.tolist() if west <= pose[0] <= east and south <= pose[1] <= north]:
            self.engine.remember(over)

    def _poses_since(self, moment: Moment, states: FloatArray) -> FloatArray:
        """At each knot since the last step: the plans in force, bent to end where the vehicles are."""
        last, measured = self.last, self._model.poses(states)
        if moment.step == last.step + 1 and not moment.late_s:
            return measured
        miss = measured - self._planned_poses(moment.time_s)
        miss[:, 3:] -= math.tau * np.rint(miss[:, 3:] / math.tau)
        times_s = (
            last.time_s
            - last.late_s
            + self._dt_s * np.arange(1, min(moment.step - last.step, _MOST_UNSEEN_STEPS) + 1)
        )
        span_s = moment.time_s - last.time_s
        return np.vstack(
            [self._planned_poses(t) + (t - last.time_s) / span_s * miss for t in times_s.tolist()]
        )

    def _planned_poses(self, time_s: float) -> FloatArray:
        return self._model.poses(np.array([plan.sample(time_s)[0] for plan in self._plans]))


def _joined(leads: list[Trajectory], plans: list[Trajectory]) -> list[Trajectory]:
    """With each lead in front, so that they begin a little in the past."""
    return [
        replace(
            plan,
            states=np.concatenate([lead.states[:1], plan.states]),
            controls=np.concatenate([lead.controls, plan.controls]),
            start_time_s=lead.start_time_s,
        )
        for lead, plan in zip(leads, plans, strict=False)
    ] or plans
