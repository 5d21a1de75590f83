"""Plays the streamer's part for a live planner, while the poses come from a recording."""

import math

import msgspec

from feo_rt.geometry.trajectory import Trajectory
from feo_rt.safety.phases import Phase
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status

_PLANNED_PHASES = (Phase.AWAIT_PLAN, Phase.SEARCH)


class StandIn:
    """One vehicle. The recording does not follow the live plans; when they part, planning starts afresh."""

    def __init__(self, parting_m: float) -> None:
        self._parting_m = parting_m
        self._epoch = 0
        self._anchor: Status | None = None  # where this epoch's first plan starts, at rest
        self._plan_id = -1
        self._trajectory: Trajectory | None = None

    def accept(self, plan: Plan) -> None:
        if plan.epoch == self._epoch and self._anchor is not None:
            self._plan_id, self._trajectory = plan.plan_id, plan.trajectory()

    def rewrite(self, status: Status) -> Status:
        if status.phase not in _PLANNED_PHASES:
            self._anchor = None
            return status
        if self._anchor is None or self._has_parted(status):
            self._epoch, self._anchor, self._plan_id, self._trajectory = self._epoch + 1, status, -1, None
        status = msgspec.structs.replace(status, epoch=self._epoch, plan_id=self._plan_id)
        if self._trajectory is None:
            status.phase = Phase.AWAIT_PLAN
            status.position_m, status.velocity_mps = self._anchor.position_m, (0.0, 0.0, 0.0)
            status.tilt, status.yaw = self._anchor.tilt, self._anchor.yaw
        return status

    def _has_parted(self, status: Status) -> bool:
        assert self._anchor is not None
        planned_m = (
            self._trajectory.sample(status.time_s)[0][:3] if self._trajectory else self._anchor.position_m
        )
        return math.dist(planned_m, status.position_m) > self._parting_m
