"""Decides when new plans take over, and from what, by following which ones the streamer has accepted."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.receding import Splice
from feo_rt.safety.phases import Phase
from feo_services.messages.streamer import Status

_WANTS_PLAN = (Phase.AWAIT_PLAN, Phase.SEARCH)
_IN_THE_WAY = (Phase.TAKEOFF, Phase.TRANSIT, Phase.HOLD, Phase.RETURN, Phase.LAND, Phase.DESCEND)
_STALE_STATUS_S = 0.5
_LEAD_S = 0.06  # for solving and the trip to the streamer
_MOST_EXTRA_LEAD_S = 0.5
_MOST_UNMEASURED_STEPS = 8


class _Sent(NamedTuple):
    epoch: int
    step: int  # on the search clock, at the trajectory's start
    trajectory: Trajectory


class Handover:
    def __init__(self, scenario: Scenario, command_delay_s: float) -> None:
        self._dt_s, self._gimbal = scenario.spec.planner.dt, scenario.spec.vehicle.gimbal
        self._lead_s, self._extra_lead_s = _LEAD_S + command_delay_s, 0.0
        self.statuses: dict[int, Status] = {}
        self.measured_step = 0
        self.plan_id = -1
        self._sent: dict[int, dict[int, _Sent]] = {vehicle: {} for vehicle in range(scenario.vehicle_count)}
        self._awaited: tuple[int, float] | None = (
            None  # the newest plans' id and start, until their fate is known
        )

    def take(self, status: Status) -> None:
        if status.vehicle in self._sent:
            self.statuses[status.vehicle] = status
            self.plan_id = max(self.plan_id, status.plan_id)  # a restarted planner must not reuse an id

    def splice(self, now_s: float) -> Splice | None:
        """None if no vehicle wants a plan, or it is not yet known which plan the next must join."""
        waiting = [
            status
            for _, status in sorted(self.statuses.items())
            if status.phase in _WANTS_PLAN and now_s - status.time_s < _STALE_STATUS_S
        ]
        if not waiting or not self._is_settled(waiting):
            return None
        in_force = {status.vehicle: self._in_force(status) for status in waiting if status.plan_id >= 0}
        if None in in_force.values():
            return None  # it flies a plan from before our restart, and will ask afresh when that ends
        earliest_s = now_s + self._lead_s + self._extra_lead_s
        joined = next((sent for sent in in_force.values() if sent is not None), None)
        if joined is None:
            time_s = earliest_s + _LEAD_S
            step = round(waiting[0].search_elapsed_s / self._dt_s)
        else:
            knots = max(math.ceil((earliest_s - joined.trajectory.start_time_s) / self._dt_s), 0)
            time_s, step = joined.trajectory.start_time_s + knots * self._dt_s, joined.step + knots
        references = {}
        for status in waiting:
            sent = in_force.get(status.vehicle)
            state = np.array([*status.position_m, 0.0, 0.0, 0.0, *[status.tilt, status.yaw] * self._gimbal])
            references[status.vehicle] = sent.trajectory if sent else self._coasting(state, time_s)
        return self._splice(time_s, step, references)

    def splice_from(self, time_s: float, states: Mapping[int, FloatArray]) -> Splice:
        """From given states, whatever was planned before."""
        clocks_s = [status.search_elapsed_s + time_s - status.time_s for status in self.statuses.values()]
        references = {vehicle: self._coasting(state, time_s) for vehicle, state in sorted(states.items())}
        return self._splice(time_s, round(max(clocks_s, default=0.0) / self._dt_s), references)

    def record(self, splice: Splice, trajectories: Mapping[int, Trajectory]) -> None:
        """Give the next plan id to plans that are about to be sent."""
        self.plan_id += 1
        self._awaited = self.plan_id, splice.time_s
        for vehicle, trajectory in trajectories.items():
            epoch, accepted = (
                self.epoch(vehicle),
                self.statuses[vehicle].plan_id if vehicle in self.statuses else -1,
            )
            kept = {accepted: self._sent[vehicle][accepted]} if accepted in self._sent[vehicle] else {}
            recent = {id_: sent for id_, sent in self._sent[vehicle].items() if id_ > self.plan_id - 4}
            self._sent[vehicle] = kept | recent | {self.plan_id: _Sent(epoch, splice.step, trajectory)}

    def epoch(self, vehicle: int) -> int:
        return self.statuses[vehicle].epoch if vehicle in self.statuses else 0

    def _is_settled(self, waiting: list[Status]) -> bool:
        """Whether the newest plans were accepted, or now never can be. Late ones lengthen the lead."""
        if self._awaited is not None:
            plan_id, start_s = self._awaited
            unanswered = [
                status
                for status in waiting
                if status.plan_id != plan_id and plan_id in self._sent[status.vehicle]
            ]
            if any(status.time_s <= start_s for status in unanswered):
                return False
            grown_s = min(self._extra_lead_s + _LEAD_S, _MOST_EXTRA_LEAD_S)
            self._extra_lead_s, self._awaited = grown_s if unanswered else 0.98 * self._extra_lead_s, None
        return True

    def _in_force(self, status: Status) -> _Sent | None:
        sent = self._sent[status.vehicle].get(status.plan_id)
        return sent if sent is not None and sent.epoch == status.epoch else None

    def _coasting(self, state: FloatArray, time_s: float) -> Trajectory:
        return Trajectory.integrate(
            state, np.zeros((_MOST_UNMEASURED_STEPS, len(state) - 3)), self._dt_s, time_s
        )

    def _splice(self, time_s: float, step: int, references: dict[int, Trajectory]) -> Splice:
        parked_m = [
            status.position_m for _, status in sorted(self.statuses.items()) if status.phase in _IN_THE_WAY
        ]
        unmeasured = min(max(step - self.measured_step, 0), _MOST_UNMEASURED_STEPS)
        return Splice(time_s, step, references, np.array(parked_m).reshape(-1, 3), unmeasured)
