"""Finds that a service has hung. A standby does too, when no launcher does: only a death frees the radio."""

import math

from feo_services.messages.base import Health, Message
from feo_services.messages.streamer import Status
from feo_services.runtime.services import GROUND_PHASES, SERVICES

_LAUNCHER_FIRST_S = 0.2  # a launcher that lives acts sooner, and tells the operator
_LONGEST_COUNTED_STEP_S = 0.1  # when the whole machine stalls, no service is to blame
_LEAST_SHARE = 0.375  # of the patience, as counted, once all of it has passed by the clock


class Silence:
    """For how long a service has said nothing."""

    def __init__(self) -> None:
        self.counted_s = self._elapsed_s = 0.0

    def end(self) -> None:
        self.counted_s = self._elapsed_s = 0.0

    def lengthen(self, step_s: float) -> None:
        self.counted_s += min(max(step_s, 0.0), _LONGEST_COUNTED_STEP_S)
        self._elapsed_s += max(step_s, 0.0)

    def outlasts(self, patience_s: float, is_urgent: bool) -> bool:
        """`is_urgent`: a vehicle is waiting, and its firmware counts the stalls too."""
        is_overdue = is_urgent and self._elapsed_s > patience_s
        return self.counted_s > patience_s * (_LEAST_SHARE if is_overdue else 1.0)


class HangWatch:
    subscriptions: tuple[type[Message], ...] = (Health, Status)

    def __init__(self, service: str) -> None:
        self._name, self._service = service, SERVICES[service]
        self._pid: int | None = None
        self._airborne: dict[int, bool] = {}
        self._silence, self._checked_s = Silence(), math.inf

    def feed(self, message: Message) -> None:
        if isinstance(message, Status):
            self._airborne[message.vehicle] = message.phase not in GROUND_PHASES
            self._silence.end()
        elif isinstance(message, Health) and message.service == self._name and message.state == "ready":
            self._pid = message.pid
            self._silence.end()

    def hung_pid(self, now_s: float) -> int | None:
        """Call often, after feeding. It names a process once."""
        self._silence.lengthen(now_s - self._checked_s)
        self._checked_s = now_s
        in_flight_s = self._service.hung_in_flight_after_s if any(self._airborne.values()) else None
        patience_s = (in_flight_s or self._service.hung_after_s) + _LAUNCHER_FIRST_S
        if not self._silence.outlasts(patience_s, in_flight_s is not None):
            return None
        pid, self._pid = self._pid, None
        return pid
