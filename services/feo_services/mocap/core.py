"""Turns each mocap frame into one state per vehicle. The result depends on the frames alone."""

import math
from collections.abc import Sequence

from feo_rt.config.rig import Rig
from feo_rt.estimation.pose_filter import PoseFilter
from feo_services.messages.base import Message
from feo_services.messages.mocap import Frame, State

_BREAK_S = 0.1  # a longer gap is marked, for a standby streamer


class MocapCore:
    subscriptions: tuple[type[Message], ...] = (Frame,)
    tick_period_s = 1.0

    def __init__(self, rig: Rig) -> None:
        self._filters = [(vehicle.body, PoseFilter(rig.needed_mocap(), vehicle)) for vehicle in rig.vehicles]
        self._resumed_s = [0.0] * len(rig.vehicles)

    def on_message(self, message: Message, now_s: float) -> Sequence[State]:
        if not isinstance(message, Frame):
            return ()
        return [self._state(vehicle, message) for vehicle in range(len(self._filters))]

    def tick(self, now_s: float) -> Sequence[Message]:
        return ()

    def _state(self, vehicle: int, frame: Frame) -> State:
        name, pose_filter = self._filters[vehicle]
        body, before_s = frame.bodies.get(name), pose_filter.last_measured_s
        rejection = pose_filter.update(frame.time_s, (body.position, body.quaternion) if body else None)
        gap_s = frame.time_s - (before_s or -math.inf)
        if pose_filter.last_measured_s != before_s and gap_s > _BREAK_S:
            self._resumed_s[vehicle] = frame.time_s
        position_m, velocity_mps, measured_position_m = pose_filter.estimate(frame.time_s)
        return State(
            vehicle=vehicle,
            time_s=frame.time_s,
            measured=not rejection,
            rejection=rejection.value,
            last_measured_s=pose_filter.last_measured_s,
            position_m=position_m,
            velocity_mps=velocity_mps,
            measured_position_m=measured_position_m,
            quaternion=pose_filter.quaternion,
            resumed_s=self._resumed_s[vehicle],
        )
