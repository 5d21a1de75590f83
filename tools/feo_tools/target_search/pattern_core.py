"""Flies a lawnmower pattern in the planner's place."""

from collections.abc import Sequence

import numpy as np

from feo_rt.baselines.lawnmower import Pattern, mow
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.messages.base import Message
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status
from feo_services.sim.lab.payload import LOOK_PERIOD_S


class LawnmowerCore:
    """Takes the planner's place, and sends the whole pattern as one plan."""

    subscriptions: tuple[type[Message], ...] = (Status,)
    tick_period_s = 1.0

    def __init__(self, scenario: Scenario, pattern: Pattern, duration_s: float) -> None:
        self._scenario, self._pattern, self._duration_s = scenario, pattern, duration_s
        self._epoch = 0

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if (
            not isinstance(message, Status)
            or message.phase is not Phase.AWAIT_PLAN
            or message.epoch == self._epoch
        ):
            return ()
        self._epoch = message.epoch
        path = mow(self._scenario, self._pattern, np.array(message.position_m), self._duration_s)
        plan = Plan(
            vehicle=message.vehicle,
            plan_id=message.epoch,
            epoch=message.epoch,
            start_time_s=now_s + LOOK_PERIOD_S,
            dt_s=path.dt_s,
            state=path.states[0].tolist(),
            controls=path.controls.tobytes(),
            search_steps=len(path.controls),
            state_time_s=now_s,
            certificate_excess=0.0,
        )
        return [plan]

    def tick(self, now_s: float) -> Sequence[Message]:
        return ()
