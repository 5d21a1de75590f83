"""Injects a simulated flight's faults from outside: by signals, by forged messages, or in the simulator."""

import math
import signal
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from feo_rt.safety.phases import Phase
from feo_services.messages.base import ALL_VEHICLES, Health, Message
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status
from feo_services.runtime.core import Stamper
from feo_services.runtime.services import GROUND_PHASES, SERVICES
from feo_services.runtime.supervisor import Run, Supervisor
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import (
    PHYSICAL_KINDS,
    USB_ERROR,
    InjectedFault,
    Onset,
    forged_plan,
    refuse_usb_errors,
)

_FORGERY_PERIOD_S = 0.1
_LASTING_STALL_S = 5.0  # by then the firmware has given up; a host that never woke could not report that
_ONSETS: dict[Phase, Onset] = {Phase.SEARCH: "search", Phase.LAND: "land", Phase.DESCEND: "land"}


class _Active(NamedTuple):
    fault: InjectedFault
    end_s: float
    stopped: Sequence[Run]


class Injector:
    subscriptions = (Status, Plan, Health)

    def __init__(
        self,
        faults: Sequence[InjectedFault],
        inject_physical: Callable[[InjectedFault], object],
        supervisor: Supervisor,
        send: Callable[[Message], object],
        run: int,
        stall: Callable[[float], object] | None = time.sleep,
    ) -> None:
        """`stall` holds up the launcher along with its host. Without one, the caller heeds `is_stalling`."""
        self._waiting = list(faults)
        self._active: list[_Active] = []
        self._inject_physical, self._supervisor, self._send = inject_physical, supervisor, send
        self._stall, self._now_s = stall, 0.0
        self._onsets_s: dict[tuple[Onset, int], float] = {}
        self._plans: dict[int, Plan] = {}
        self._planner_health: Health | None = None
        self._stamper = Stamper(run)
        self._forgeries = Schedule(_FORGERY_PERIOD_S, 0.0)

    @property
    def search_began_s(self) -> float:
        return self.onset_s("search")

    @property
    def is_stalling(self) -> bool:
        return bool(self._active) and any(active.fault.kind == "host-stall" for active in self._active)

    def onset_s(self, onset: Onset, vehicle: int = ALL_VEHICLES) -> float:
        """When that vehicle, or the first of all, entered the phase. A team shares one search."""
        if onset == "power-on":
            return -math.inf
        return self._onsets_s.get((onset, ALL_VEHICLES if onset == "search" else vehicle), math.inf)

    def schedule(self, faults: Sequence[InjectedFault]) -> None:
        """For flights in simulated time."""
        refuse_usb_errors(faults)
        self._waiting += faults

    def feed(self, message: Message) -> None:
        if isinstance(message, Status):
            if message.phase not in GROUND_PHASES:
                for onset in ("takeoff", _ONSETS.get(message.phase, "takeoff")):
                    self._onsets_s.setdefault((onset, message.vehicle), message.time_s)
                    self._onsets_s.setdefault((onset, ALL_VEHICLES), message.time_s)
        elif isinstance(message, Plan):
            self._plans[message.vehicle] = message
        elif isinstance(message, Health) and message.service == "planner":
            self._planner_health = message

    def step(self, now_s: float) -> list[InjectedFault]:
        """Returns the faults that begin now."""
        self._now_s = now_s
        if not (self._waiting or self._active):
            return []
        begun = [f for f in self._waiting if self.onset_s(f.onset, f.vehicle) + f.start_s <= now_s]
        for fault in begun:
            self._waiting.remove(fault)
            self._waiting += fault.repeats()
            self.begin(fault)
        for active in list(self._active):
            kind = active.fault.kind
            if now_s >= active.end_s - 1e-9:
                self._end(active)
            elif kind == "planner-nan" and not self.is_stalling and self._forgeries.take(now_s):
                self._speak_for_planner(now_s)
            elif kind.startswith("kill-"):
                _signal(self._workers(kind.removeprefix("kill-")), signal.SIGKILL)
        return begun

    def begin(self, fault: InjectedFault) -> None:
        if fault.kind in (*PHYSICAL_KINDS, USB_ERROR):
            self._inject_physical(fault)
        elif fault.kind == "host-stall":
            duration_s = _LASTING_STALL_S if math.isinf(fault.duration_s) else fault.duration_s
            self._stop(fault, duration_s, self._supervisor.runs())
            if self._stall is not None:
                self._stall(duration_s)
                self._end(self._active[-1])
        elif fault.kind.startswith("kill-"):
            service = fault.kind.removeprefix("kill-")
            _signal(self._workers(service), signal.SIGKILL)
            # Its replacements die too, for that long. Not the streamer's: nothing could land without one.
            if math.isfinite(fault.duration_s) and not SERVICES[service].flies:
                self._stop(fault, fault.duration_s, ())
        else:
            self._stop(fault, fault.duration_s, self._workers(fault.kind.partition("-")[0]))

    def _stop(self, fault: InjectedFault, duration_s: float, runs: Sequence[Run]) -> None:
        _signal(runs, signal.SIGSTOP)
        self._active.append(_Active(fault, self._now_s + duration_s, runs))

    def _end(self, active: _Active) -> None:
        self._active.remove(active)
        still_stopped = [run for other in self._active for run in other.stopped]
        _signal([run for run in active.stopped if run not in still_stopped], signal.SIGCONT)

    def _workers(self, service: str) -> list[Run]:
        worker = self._supervisor.worker(service)
        return [] if worker is None else [worker]

    def _speak_for_planner(self, now_s: float) -> None:
        """To all others the stopped planner looks alive, and its plans are timely, but full of NaN."""
        statuses = self._supervisor.statuses
        forged: list[Message] = [
            forged_plan(plan, statuses[index], now_s) for index, plan in self._plans.items()
        ]
        if self._planner_health is not None:
            forged.append(msgspec.structs.replace(self._planner_health, time_s=0.0))
        for message in forged:
            self._send(self._stamper.stamp(message, now_s))


def _signal(runs: Sequence[Run], number: int) -> None:
    for run in runs:
        run.signal(number)
