"""Keeps a host's services running: a dead or hung one is replaced, by its standby if it has one.

It has no clock and starts nothing itself, so the launcher and simulated time run the same rules.
"""

import math
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import msgspec

from feo_rt.errors import FeoError
from feo_services.bus.wire import pack
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.mode import Mode
from feo_services.messages.streamer import Status
from feo_services.runtime.hang_watch import Silence
from feo_services.runtime.services import GROUND_PHASES, SERVICES, Service

STEP_S = 0.02
_MAX_RESCUES = 3
_RESTART_SPACING_S = 1.0  # a service that keeps dying must not use up the processors
_RESTART_LIMIT_S = 120.0
_UNREADY_GRACE_S = 0.2
_INHERITED = tuple(schema for service in SERVICES.values() for schema in service.inherits)


class Run(Protocol):
    """One run of one service: a process, or its stand-in in simulated time."""

    pid: int

    @property
    def exit_status(self) -> int | None: ...

    def signal(self, number: int) -> None: ...

    def terminate(self) -> None: ...

    def close(self, grace_s: float = 0.0) -> None: ...

    def failure(self) -> FeoError: ...


class Host(Protocol):
    def spawn(self, assignment: Assignment) -> Run: ...


@dataclass
class _Slot:
    name: str
    service: Service
    worker: Run | None = None
    standby: Run | None = None
    runs: int = 0
    ever_ready: bool = False
    ready: bool = False  # this run
    streaming: bool = False  # this run has sent a status
    silence: Silence = field(default_factory=Silence)
    next_spawn_s: float = 0.0


class Supervisor:
    subscriptions: tuple[type[Message], ...] = tuple(dict.fromkeys((Health, Status, *_INHERITED)))

    def __init__(
        self, flight: Flight, folder: Path, host: Host, listeners: Sequence[str], warn: Callable[[str], None]
    ) -> None:
        self.statuses: dict[int, Status] = {}
        self.streamer_gone = False
        self._flight, self._folder, self._host = flight, folder, host
        self._listeners, self._warn = listeners, warn
        self._slots: dict[str, _Slot] = {}
        self._latest: dict[tuple[type[Message], int], Message] = {}
        self._checked_s = math.inf

    @property
    def in_flight(self) -> bool:
        return any(status.phase not in GROUND_PHASES for status in self.statuses.values())

    def start(self, service: str) -> None:
        """Does nothing if it has been started."""
        if service not in self._slots:
            slot = self._slots[service] = _Slot(service, SERVICES[service])
            slot.worker = self._spawn(slot, standby=False)

    def worker(self, service: str) -> Run | None:
        return self._slots[service].worker if service in self._slots else None

    def runs(self) -> list[Run]:
        """Every worker and standby."""
        return [
            run for slot in self._slots.values() for run in (slot.worker, slot.standby) if run is not None
        ]

    def feed(self, message: Message) -> None:
        if isinstance(message, _INHERITED):
            self._latest[type(message), message.vehicle] = message
        if isinstance(message, Status):
            self.statuses[message.vehicle] = message
            for flier in self._slots.values():
                if flier.service.flies and flier.ready:
                    flier.streaming = True
                    flier.silence.end()
        elif isinstance(message, Health):
            slot = self._slots.get(message.service)
            if slot and slot.worker and slot.worker.pid == message.pid:
                slot.silence.end()
                slot.ready |= message.state == "ready"
                slot.ever_ready |= slot.ready

    def check(self, now_s: float) -> None:
        """Call often, after feeding. Raises if a service cannot start, or the streamer cannot be replaced."""
        step_s, self._checked_s = now_s - self._checked_s, now_s
        for slot in self._slots.values():
            slot.silence.lengthen(step_s)
            if slot.worker is not None and slot.worker.exit_status is not None:
                self._bury(slot, slot.worker)
            elif slot.worker is not None and slot.silence.outlasts(
                self._patience_s(slot), self._is_urgent(slot)
            ):
                self._warn(f"{slot.name}: silent for {slot.silence.counted_s:.1f} s, so it is killed")
                slot.worker.signal(signal.SIGKILL)
                slot.silence.end()
            if not (slot.service.flies and self.streamer_gone):
                self._fill(slot, now_s)

    def stop(self) -> None:
        """End the services in order. A streamer with a vehicle in the air is left to land it."""
        slots = self._slots.values()
        if self.in_flight and not self.streamer_gone and any(slot.service.flies for slot in slots):
            return
        for order in sorted({slot.service.stop_order for slot in slots}):
            _stop_together([slot for slot in slots if slot.service.stop_order == order])

    @property
    def _is_airborne(self) -> bool:
        return self.in_flight and self._flight.mode is Mode.FLIGHT

    def _is_urgent(self, slot: _Slot) -> bool:
        return slot.streaming and self._is_airborne

    def _patience_s(self, slot: _Slot) -> float:
        if not slot.ever_ready:
            return math.inf  # it may be compiling, or waiting for another host; the operator can give up
        if not slot.ready and not slot.service.flies:
            return _RESTART_LIMIT_S
        if slot.service.hung_in_flight_after_s and self._is_urgent(slot):
            return slot.service.hung_in_flight_after_s
        return slot.service.hung_after_s

    def _bury(self, slot: _Slot, worker: Run) -> None:
        status, failure = worker.exit_status, worker.failure()
        worker.close()
        slot.worker, slot.ready, slot.streaming = None, False, False
        slot.silence.end()
        if slot.service.flies:
            if status == 0 or not self._is_airborne or slot.runs > _MAX_RESCUES:
                self.streamer_gone = True
                if status != 0:
                    raise failure
                return
            slot.next_spawn_s = 0.0
        elif not slot.ever_ready:
            raise failure
        self._warn(str(failure))
        slot.worker, slot.standby = slot.standby, None

    def _fill(self, slot: _Slot, now_s: float) -> None:
        if slot.standby is not None and slot.standby.exit_status is not None:
            slot.standby.close()
            slot.standby = None
        if now_s < slot.next_spawn_s:
            return
        # A rescue sends setpoints, so a run with the motors off must never have a standby.
        wants_standby = slot.service.has_standby and self._flight.mode is Mode.FLIGHT
        if slot.worker is None:
            slot.worker = self._spawn(slot, standby=slot.service.flies)
            slot.next_spawn_s = now_s + _RESTART_SPACING_S
        elif slot.standby is None and slot.ready and wants_standby:
            slot.standby = self._spawn(slot, standby=True)
            slot.next_spawn_s = now_s + _RESTART_SPACING_S

    def _spawn(self, slot: _Slot, standby: bool) -> Run:
        flight = self._flight
        if slot.service.flies and standby:
            flight = msgspec.structs.replace(flight, mode=Mode.RESCUE)
        listeners = tuple(name for name in self._listeners if name != slot.name)
        frames = tuple(
            pack(each) for each in self._latest.values() if isinstance(each, slot.service.inherits)
        )
        assignment = Assignment(slot.name, flight, str(self._folder), listeners, slot.runs, standby, frames)
        slot.runs += 1
        try:
            return self._host.spawn(assignment)
        except OSError as error:
            raise FeoError(f"{slot.name}: cannot start a process ({error})") from None


def _stop_together(slots: Sequence[_Slot]) -> None:
    for slot in slots:
        if slot.standby is not None:
            slot.standby.close()
        if slot.worker is not None:
            slot.worker.terminate()
    for slot in slots:
        if slot.worker is not None:
            slot.worker.close(slot.service.stop_grace_s if slot.ready else _UNREADY_GRACE_S)
        slot.worker = slot.standby = None
