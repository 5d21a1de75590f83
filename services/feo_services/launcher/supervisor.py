"""Keeps this host's services running: a dead or hung one is replaced, by its standby if it has one."""

import math
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from feo_rt.errors import FeoError
from feo_services.bus.wire import pack
from feo_services.launcher.processes import ProcessGroup, Worker
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.mode import Mode
from feo_services.messages.planner import Memory
from feo_services.messages.streamer import Status
from feo_services.runtime.services import GROUND_PHASES, SERVICES

STEP_S = 0.02
_STREAMER_HUNG_IN_FLIGHT_S = 0.8  # leaves the standby over half of the firmware's 2 s
_MAX_RESCUES = 3
_RESTART_SPACING_S = 1.0  # a service that keeps dying must not use up the processors
_LONGEST_COUNTED_STEP_S = 0.1  # when the whole machine stalls, no service is to blame
_RESTART_LIMIT_S = 120.0
_STOP_GRACE_S = 2.0


@dataclass
class _Slot:
    worker: Worker | None = None
    standby: Worker | None = None
    runs: int = 0
    ever_ready: bool = False
    ready: bool = False  # this run
    streaming: bool = False  # this run of the streamer has sent a status
    silent_s: float = 0.0
    next_spawn_s: float = 0.0


class Supervisor:
    subscriptions = (Health, Status, Memory)

    def __init__(
        self,
        flight: Flight,
        folder: Path,
        group: ProcessGroup,
        listeners: Sequence[str],
        warn: Callable[[str], None],
    ) -> None:
        self.statuses: dict[int, Status] = {}
        self.streamer_gone = False
        self._flight, self._folder, self._group = flight, folder, group
        self._listeners, self._warn = listeners, warn
        self._slots: dict[str, _Slot] = {}
        self._memory: Memory | None = None
        self._checked_s = time.monotonic()

    @property
    def in_flight(self) -> bool:
        return any(status.phase not in GROUND_PHASES for status in self.statuses.values())

    def start(self, service: str) -> None:
        """Does nothing if it has been started."""
        if service not in self._slots:
            self._slots[service] = _Slot()
            self._slots[service].worker = self._spawn(service, standby=False)

    def worker(self, service: str) -> Worker | None:
        return self._slots[service].worker if service in self._slots else None

    def feed(self, message: Message) -> None:
        if isinstance(message, Memory):
            self._memory = message
        elif isinstance(message, Status):
            self.statuses[message.vehicle] = message
            if (slot := self._slots.get("streamer")) and slot.ready:
                slot.silent_s, slot.streaming = 0.0, True
        elif isinstance(message, Health):
            slot = self._slots.get(message.service)
            if slot and slot.worker and slot.worker.pid == message.pid:
                slot.silent_s, slot.ready = 0.0, slot.ready or message.state == "ready"
                slot.ever_ready |= slot.ready

    def check(self) -> None:
        """Call often, after feeding. Raises if a service cannot start, or the streamer cannot be replaced."""
        now_s = time.monotonic()
        step_s, self._checked_s = min(now_s - self._checked_s, _LONGEST_COUNTED_STEP_S), now_s
        for service, slot in self._slots.items():
            slot.silent_s += step_s
            if slot.worker is not None and slot.worker.exit_status is not None:
                self._bury(service, slot, slot.worker)
            elif slot.worker is not None and slot.silent_s > self._patience_s(service, slot):
                self._warn(f"{service}: silent for {slot.silent_s:.1f} s, so it is killed")
                slot.worker.signal(signal.SIGKILL)
                slot.silent_s = 0.0
            if not (service == "streamer" and self.streamer_gone):
                self._fill(service, slot, now_s)

    def stop(self) -> None:
        """End the services, the recorder last. A streamer with a vehicle in the air is left to land it."""
        slots = {name: slot for name, slot in self._slots.items() if name != "streamer"}
        if "streamer" in self._slots:
            if self.in_flight and not self.streamer_gone:
                return
            self._stop_together([self._slots["streamer"]])
        recorder = slots.pop("recorder", _Slot())
        self._stop_together(list(slots.values()))
        self._stop_together([recorder], SERVICES["recorder"].hung_after_s)

    def _patience_s(self, service: str, slot: _Slot) -> float:
        if not slot.ever_ready:
            return math.inf  # it may be compiling, or waiting for another host; the operator can give up
        if not slot.ready and service != "streamer":
            return _RESTART_LIMIT_S
        if slot.streaming and self.in_flight and self._flight.mode is Mode.FLIGHT:
            return _STREAMER_HUNG_IN_FLIGHT_S
        return SERVICES[service].hung_after_s

    def _bury(self, service: str, slot: _Slot, worker: Worker) -> None:
        status, failure = worker.exit_status, worker.failure()
        worker.close()
        slot.worker, slot.ready, slot.streaming, slot.silent_s = None, False, False, 0.0
        if service == "streamer":
            can_rescue = self.in_flight and self._flight.mode is Mode.FLIGHT and slot.runs <= _MAX_RESCUES
            if status == 0 or not can_rescue:
                self.streamer_gone = True
                if status != 0:
                    raise failure
                return
            slot.next_spawn_s = 0.0
        elif not slot.ever_ready:
            raise failure
        self._warn(str(failure))
        slot.worker, slot.standby = slot.standby, None

    def _fill(self, service: str, slot: _Slot, now_s: float) -> None:
        if slot.standby is not None and slot.standby.exit_status is not None:
            slot.standby.close()
            slot.standby = None
        if now_s < slot.next_spawn_s:
            return
        if slot.worker is None:
            slot.worker = self._spawn(service, standby=service == "streamer")
            slot.next_spawn_s = now_s + _RESTART_SPACING_S
        elif slot.standby is None and slot.ready and self._wants_standby(service):
            slot.standby = self._spawn(service, standby=True)
            slot.next_spawn_s = now_s + _RESTART_SPACING_S

    def _wants_standby(self, service: str) -> bool:
        # A rescue sends setpoints, so a run with the motors off must never have one.
        return SERVICES[service].has_standby and self._flight.mode is Mode.FLIGHT

    def _spawn(self, service: str, standby: bool) -> Worker:
        slot, flight = self._slots[service], self._flight
        inherited: list[Message] = [self._memory] if service == "planner" and self._memory else []
        if service == "streamer" and standby:
            flight, inherited = msgspec.structs.replace(flight, mode=Mode.RESCUE), [*self.statuses.values()]
        listeners = tuple(name for name in self._listeners if name != service)
        frames = tuple(map(pack, inherited))
        assignment = Assignment(service, flight, str(self._folder), listeners, slot.runs, standby, frames)
        slot.runs += 1
        try:
            return self._group.spawn(assignment)
        except OSError as error:
            raise FeoError(f"{service}: cannot start a process ({error})") from None

    @staticmethod
    def _stop_together(slots: Sequence[_Slot], grace_s: float = _STOP_GRACE_S) -> None:
        for slot in slots:
            if slot.standby is not None:
                slot.standby.close()
            if slot.worker is not None:
                slot.worker.terminate()
        for slot in slots:
            if slot.worker is not None:
                slot.worker.close(grace_s if slot.ready else 0.2)
            slot.worker = slot.standby = None
