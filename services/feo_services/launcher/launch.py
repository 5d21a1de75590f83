"""One launch on the streamer's host: start the services, allow the go, supervise until the streamer ends."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Literal, Protocol

from feo_rt.errors import FeoError
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.bus.flights import is_running
from feo_services.bus.pubsub import Publisher, Subscriber
from feo_services.bus.requests import new_request_id
from feo_services.launcher.interrupts import Interrupts
from feo_services.launcher.processes import ProcessGroup
from feo_services.launcher.readiness import Readiness, certain_refusal, needed_services
from feo_services.launcher.stage import Stage
from feo_services.messages.base import Event, Message
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.mode import Mode
from feo_services.messages.streamer import Command, OperatorAction
from feo_services.runtime.core import Stamper
from feo_services.runtime.shell import HEALTH_PERIOD_S, new_run, own_health
from feo_services.runtime.supervisor import STEP_S, Supervisor
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import InjectedFault
from feo_services.sim.injector import Injector
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.sim.setup import has_payload

_GO_PERIOD_S = 0.5
_GROUND_EXIT_S = 3.0


class Observer(Protocol):
    @property
    def subscriptions(self) -> Sequence[type[Message]]: ...

    def feed(self, message: Message, /) -> object: ...


class Operator(Protocol):
    """Whoever watches the flight and may command it. No call may block."""

    @property
    def subscriptions(self) -> Sequence[type[Message]]: ...

    def feed(self, message: Message, now_s: float) -> None: ...

    def note(self, text: str, level: str = "info") -> None: ...

    def update(self, now_s: float) -> Sequence[OperatorAction]: ...


class Launch:
    """With a simulator, the go is given by itself. `only` starts those services and waits for no others."""

    def __init__(
        self,
        flight: Flight,
        scenario: Scenario,
        operator: Operator,
        observers: Sequence[Observer] = (),
        simulator: SimulatorProcess | None = None,
        faults: Sequence[InjectedFault] = (),
        only: Sequence[str] = (),
    ) -> None:
        self.took_off = False
        self._flight, self._operator, self._simulator, self._faults = flight, operator, simulator, faults
        self._services = tuple(only) or needed_services(flight, scenario)
        self._refusal = certain_refusal(flight, scenario)
        self._has_payload = simulator is not None and has_payload(scenario) and flight.mode is Mode.FLIGHT
        self._vehicle_count = scenario.vehicle_count
        self._observers = list(observers)
        self._stamper = Stamper(new_run())
        self._heartbeats, self._gos = Schedule(HEALTH_PERIOD_S, 0.0), Schedule(_GO_PERIOD_S, 0.0)
        self._injector: Injector | None = None
        self._go_allowed = self._prompted = self._stop_sent = False
        self._interrupted_s = math.inf

    def run(self) -> FeoError | None:
        """Returns what went wrong, if a service could not start or the streamer was lost."""
        if self._refusal:  # starting the services that put it on record takes seconds
            self._operator.note(f"this flight will be refused: {self._refusal}", "error")
        try:
            self._run()
        except FeoError as error:
            return error
        return None

    def _run(self) -> None:
        with ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts())
            self._open(stack)
            try:
                while not self._is_over():
                    self._step(interrupts)
                    time.sleep(STEP_S)
            finally:
                self._publish(own_health("launcher", "stopping"))
                self._supervisor.stop()
            self._receive()

    def _open(self, stack: ExitStack) -> None:
        stage = stack.enter_context(Stage(self._flight))
        self._bus, folder = stage.bus, stage.addresses.folder
        self._publisher = Publisher(self._bus, "launcher")
        is_recorded = "recorder" in self._services or is_running(stage.addresses, "recorder")
        listeners = ("launcher", "recorder") if is_recorded else ("launcher",)
        entry = self._simulator.streamer_entry if self._simulator else None
        self._group = ProcessGroup(folder, stage.vehicle_locks, entry)
        stack.callback(self._group.close)
        self._supervisor = Supervisor(self._flight, folder, self._group, listeners, self._warn)
        awaited = [*self._services, *["payload"] * self._has_payload]
        self._readiness = Readiness(awaited, self._flight.mode, stage.addresses)
        self._observers += [self._supervisor, self._readiness]
        if self._simulator is not None:
            self._injector = Injector(
                self._faults, self._simulator.inject, self._supervisor, self._publisher.send, new_run()
            )
            self._observers.append(self._injector)
            if self._has_payload:
                self._simulator.join_bus(Assignment("payload", self._flight, str(folder), listeners))
        schemas = set(self._operator.subscriptions).union(*(each.subscriptions for each in self._observers))
        self._subscriber = Subscriber(self._bus, schemas, "launcher")

    def _step(self, interrupts: Interrupts) -> None:
        self._receive()
        now_s = time.monotonic()
        self._supervisor.check(now_s)
        self.took_off |= self._supervisor.in_flight
        self._obey(interrupts, now_s)
        if not (self.took_off or interrupts.land):
            self._prepare(now_s)
        for fault in self._injector.step(now_s) if self._injector else ():
            self._tell("info", f"injecting {fault}")
        for action in self._operator.update(now_s):
            self._command(action)
        self._bus.answers()  # the operator reads them on the ack topic
        if self._heartbeats.take(now_s):
            self._publisher.listeners()
            self._publish(own_health("launcher", "ready" if self._go_allowed else "starting"))

    def _receive(self) -> None:
        now_s = time.monotonic()
        for message in self._subscriber.drain():
            self._operator.feed(message, now_s)
            for observer in self._observers:
                observer.feed(message)

    def _prepare(self, now_s: float) -> None:
        world_ready = self._simulator is None or self._simulator.is_ready()
        for service in self._readiness.startable(world_ready):
            self._supervisor.start(service)
        if progress := self._readiness.progress(world_ready, now_s):
            self._operator.note(progress)
        if not self._go_allowed and not self._readiness.missing():
            self._go_allowed = True
            self._group.allow_go()
        phases = [status.phase for status in self._supervisor.statuses.values()]
        if (
            self._go_allowed
            and self._flight.mode is Mode.FLIGHT
            and phases.count(Phase.READY) == self._vehicle_count
        ):
            self._offer_go(now_s)

    def _offer_go(self, now_s: float) -> None:
        if self._simulator is not None:
            if self._gos.take(now_s):
                self._command("go")
        elif not self._prompted:
            self._prompted = True
            self._operator.note("Ready. Clear the arena, then take off: g on the dashboard, or `feo go`.")

    def _obey(self, interrupts: Interrupts, now_s: float) -> None:
        if interrupts.land and math.isinf(self._interrupted_s):
            self._interrupted_s = now_s
            if self.took_off and self._flight.mode is Mode.FLIGHT:
                self._warn("interrupted: landing. A second Ctrl-C cuts the motors.")
            if streamer := self._supervisor.worker("streamer"):
                streamer.terminate()
        if interrupts.stop and not self._stop_sent:
            self._stop_sent = True
            self._command("stop")

    def _is_over(self) -> bool:
        interrupted = math.isfinite(self._interrupted_s)
        if self._supervisor.streamer_gone:
            # A streamer that refuses for want of poses does not know why there are none. Mocap will say.
            awaits_mocap = self._supervisor.worker("mocap") and "mocap" in self._readiness.missing()
            return interrupted or not awaits_mocap
        patience_s = _GROUND_EXIT_S if self._supervisor.statuses else 0.0
        if not self.took_off and time.monotonic() > self._interrupted_s + patience_s:
            raise FeoError("interrupted before takeoff")
        return False

    def _command(self, action: OperatorAction) -> None:
        self._bus.tell(Command(request_id=new_request_id(), action=action))

    def _warn(self, text: str) -> None:
        self._tell("warning", text)

    def _tell(self, level: Literal["info", "warning"], text: str) -> None:
        self._publish(Event(service="launcher", level=level, text=text))

    def _publish(self, message: Message) -> None:
        self._publisher.send(self._stamper.stamp(message, time.monotonic()))
