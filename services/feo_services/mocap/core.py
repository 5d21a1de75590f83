"""Turns each mocap frame into one state per vehicle. The result depends on the frames alone."""

from collections.abc import Sequence

from feo_rt.config.rig import Rig
from feo_rt.estimation.frames import ArenaTransform
from feo_rt.estimation.pose_filter import PoseFilter
from feo_services.messages.base import Message
from feo_services.messages.mocap import Frame, State


class MocapCore:
    subscriptions: tuple[type[Message], ...] = (Frame,)
    tick_period_s = 1.0

    def __init__(self, rig: Rig) -> None:
        self._bodies = [(v.body, ArenaTransform(rig.mocap, v), PoseFilter()) for v in rig.vehicles]

    def on_message(self, message: Message, now_s: float) -> Sequence[State]:
        if not isinstance(message, Frame):
            return ()
        states = []
        for vehicle, (name, transform, estimate) in enumerate(self._bodies):
            body = message.bodies.get(name)
            if body:
                estimate.update(message.time_s, *transform.apply(body.position, body.quaternion))
            states.append(
                State(
                    vehicle=vehicle,
                    time_s=message.time_s,
                    measured=bool(body),
                    rejection="" if body else "missing",
                    last_measured_s=estimate.last_measured_s,
                    position_m=estimate.position_m,
                    velocity_mps=estimate.velocity_mps,
                    measured_position_m=estimate.position_m,
                    quaternion=estimate.quaternion,
                )
            )
        return states

    def tick(self, now_s: float) -> Sequence[Message]:
        return ()
