"""Lets a standby find that the streamer has hung, when no launcher does. Only its death frees the radio."""

import math

from feo_services.messages.base import Health, Message
from feo_services.messages.streamer import Status
from feo_services.runtime.services import GROUND_PHASES, LONGEST_COUNTED_STEP_S, SERVICES

_LAUNCHER_FIRST_S = 0.2  # a launcher that lives acts sooner, and tells the operator


class HangWatch:
    subscriptions: tuple[type[Message], ...] = (Health, Status)

    def __init__(self, service: str) -> None:
        self._name, self._service = service, SERVICES[service]
        self._pid: int | None = None
        self._airborne: dict[int, bool] = {}
        self._silent_s, self._checked_s = 0.0, math.inf

    def feed(self, message: Message) -> None:
        if isinstance(message, Status):
            self._airborne[message.vehicle], self._silent_s = message.phase not in GROUND_PHASES, 0.0
        elif isinstance(message, Health) and message.service == self._name and message.state == "ready":
            self._pid, self._silent_s = message.pid, 0.0

    def hung_pid(self, now_s: float) -> int | None:
        """Call often, after feeding. It names a process once."""
        self._silent_s += min(max(now_s - self._checked_s, 0.0), LONGEST_COUNTED_STEP_S)
        self._checked_s = now_s
        in_flight_s = self._service.hung_in_flight_after_s if any(self._airborne.values()) else None
        if self._silent_s <= (in_flight_s or self._service.hung_after_s) + _LAUNCHER_FIRST_S:
            return None
        pid, self._pid = self._pid, None
        return pid
