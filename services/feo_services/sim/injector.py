"""Injects a simulated flight's faults from outside: by signals, by forged messages, or in the simulator."""

import math
import signal
from collections.abc import Callable, Sequence

import msgspec

from feo_rt.safety.phases import Phase
from feo_services.messages.base import Health, Message
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status
from feo_services.runtime.core import Stamper
from feo_services.runtime.services import SERVICES
from feo_services.runtime.supervisor import Run, Supervisor
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import PHYSICAL_KINDS, InjectedFault, forged_plan

_FORGERY_PERIOD_S = 0.1


class Injector:
    subscriptions = (Status, Plan, Health)

    def __init__(
        self,
        faults: Sequence[InjectedFault],
        inject_physical: Callable[[InjectedFault], object],
        supervisor: Supervisor,
        send: Callable[[Message], object],
        run: int,
    ) -> None:
        self._waiting = list(faults)
        self._active: list[tuple[InjectedFault, Run | None]] = []  # each with the process that it has stopped
        self._inject_physical, self._supervisor, self._send = inject_physical, supervisor, send
        self.search_began_s = math.inf
        self._plans: dict[int, Plan] = {}
        self._planner_health: Health | None = None
        self._stamper = Stamper(run)
        self._forgeries = Schedule(_FORGERY_PERIOD_S, 0.0)

    def schedule(self, faults: Sequence[InjectedFault]) -> None:
        self._waiting += faults

    def feed(self, message: Message) -> None:
        if isinstance(message, Status) and message.phase is Phase.SEARCH:
            self.search_began_s = min(self.search_began_s, message.time_s)
        elif isinstance(message, Plan):
            self._plans[message.vehicle] = message
        elif isinstance(message, Health) and message.service == "planner":
            self._planner_health = message

    def step(self, now_s: float) -> list[InjectedFault]:
        """Returns the faults that begin now."""
        elapsed_s = now_s - self.search_began_s
        begun = [fault for fault in self._waiting if fault.start_s <= elapsed_s]
        for fault in begun:
            self._waiting.remove(fault)
            self.begin(fault)
        for fault, stopped in list(self._active):
            if elapsed_s >= fault.start_s + fault.duration_s:
                self._active.remove((fault, stopped))
                if stopped is not None:
                    stopped.signal(signal.SIGCONT)
            elif fault.kind == "planner-nan" and self._forgeries.take(now_s):
                self._speak_for_planner(now_s)
            elif fault.kind.startswith("kill-"):
                self._signal(fault.kind.removeprefix("kill-"), signal.SIGKILL)
        return begun

    def begin(self, fault: InjectedFault) -> None:
        if fault.kind in PHYSICAL_KINDS:
            self._inject_physical(fault)
        elif fault.kind.startswith("planner-"):
            self._active.append((fault, self._signal("planner", signal.SIGSTOP)))
        else:
            service = fault.kind.removeprefix("kill-")
            self._signal(service, signal.SIGKILL)
            # Its replacements die too, for that long. Not the streamer's: nothing could land without one.
            if math.isfinite(fault.duration_s) and not SERVICES[service].flies:
                self._active.append((fault, None))

    def _signal(self, service: str, number: int) -> Run | None:
        worker = self._supervisor.worker(service)
        if worker is not None:
            worker.signal(number)
        return worker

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
