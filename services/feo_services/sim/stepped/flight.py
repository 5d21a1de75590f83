"""A whole flight in simulated time: the services' own cores and the simulator's world, with no sockets.

Given the same arguments it sends the same messages, bit for bit, but for the measured `Replan.solve_ms`.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from feo_rt.config.rig import Rig
from feo_rt.errors import FeoError
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.belief.core import BeliefCore
from feo_services.bus.wire import unpack
from feo_services.camera.core import CameraCore
from feo_services.log.summary import FlightSummary
from feo_services.log.writer import LogWriter
from feo_services.messages.base import Message, Request
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.mocap import Frame
from feo_services.messages.planner import Replan
from feo_services.messages.streamer import Command
from feo_services.messages.topics import TOPIC_BY_SCHEMA
from feo_services.mocap.core import MocapCore
from feo_services.planner.core import PlannerCore
from feo_services.runtime.core import Core
from feo_services.runtime.supervisor import STEP_S, Supervisor
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import InjectedFault, Onset, refuse_unfit_faults
from feo_services.sim.injector import Injector
from feo_services.sim.lab.aideck import SimulatedDeck
from feo_services.sim.lab.payload import PayloadCore
from feo_services.sim.lab.world import World
from feo_services.sim.setup import (
    Setup,
    check_renderable,
    fitted_rig,
    has_payload,
    lasting_setup,
    simulator_rig,
)
from feo_services.sim.stepped.frames import SteppedFeed
from feo_services.sim.stepped.host import EPSILON_S, SteppedHost, SteppedProcess
from feo_services.sim.stepped.link import DirectRadio
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.radio import FullState

Watcher = Callable[[Message], object]

_FIRST_FRAME_S = 0.01  # a time of 0 would mean "not stamped"
_OVERTIME_S = 600.0  # past twice its duration and this, a flight is given up


def fly_simulated(
    scenario: Scenario,
    duration_s: float,
    faults: Sequence[InjectedFault] = (),
    setup: Setup | None = None,
    rig: Rig | None = None,
    requests: Sequence[tuple[float, Request]] = (),
    log_path: Path | None = None,
    watch: Watcher | None = None,
    return_home: bool = False,
    stop_on_find: int = 0,
) -> dict[str, Any]:
    """Returns what `feo fly --sim --json` prints. Requests are timed from the search's start."""
    rig = rig or fitted_rig(simulator_rig(scenario), setup or Setup(), faults)
    flight = SimulatedFlight(
        scenario, duration_s, setup, rig, return_home=return_home, stop_on_find=stop_on_find
    )
    flight.schedule(faults, requests)
    flight.watchers += [watch] if watch else []
    return flight.run(log_path)


class _Idle:
    """The recorder's core. The flight itself writes the log, for as long as this runs."""

    subscriptions: tuple[type[Message], ...] = ()
    tick_period_s = 1.0

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        return ()


class SimulatedFlight:
    def __init__(
        self,
        scenario: Scenario,
        duration_s: float,
        setup: Setup | None = None,
        rig: Rig | None = None,
        make_planner: Callable[[Scenario, Rig], Core] | None = None,
        return_home: bool = False,
        stop_on_find: int = 0,
        block_lead_s: float = 0.0,
    ) -> None:
        self.scenario, self.rig = scenario, rig or fitted_rig(simulator_rig(scenario), setup or Setup())
        self.world = World(scenario, setup or lasting_setup(duration_s))
        self.summary = FlightSummary(scenario)
        self.setpoint_watchers: list[Callable[[FullState], object]] = []
        self.fault_watchers: list[Callable[[InjectedFault], object]] = []
        self.warnings: list[str] = []  # the supervisor's
        self.injected: list[tuple[float, InjectedFault]] = []  # each with the time at which it began
        self.now_s = _FIRST_FRAME_S
        self._duration_s, self._make_planner = duration_s, make_planner or _warm_planner
        self._requests: list[tuple[Onset, float, Request]] = []
        self._radios: list[DirectRadio] = []
        self._block_lead_s = block_lead_s
        self._in_transit: list[Message] = []  # from the planner, which takes a moment
        self._log: LogWriter | None = None
        self._frames = Schedule(1 / self.world.setup.mocap.rate_hz, self.now_s)
        self._checks, self._operator = Schedule(STEP_S, self.now_s), Schedule(0.1, self.now_s)
        self._host = SteppedHost(self._new_core, self.now_s)
        flight = Flight(
            scenario.files,
            self.rig,
            duration_s=duration_s,
            return_home=return_home,
            stop_on_find=stop_on_find,
        )
        self._supervisor = Supervisor(flight, Path(), self._host, (), self.warnings.append)
        self._start_services(flight)
        run = next(self._host.pids)
        self.injector = Injector((), self.world.inject, self._supervisor, self._forge, run, stall=None)
        self.watchers: list[Watcher] = []  # each is shown every message
        self._feeds: dict[type[Message], list[Watcher]] = {}
        for observer in (self._supervisor, self.injector, self.summary):
            for schema in observer.subscriptions:
                self._feeds.setdefault(schema, []).append(observer.feed)

    @property
    def search_began_s(self) -> float:
        return self.injector.search_began_s

    def schedule(
        self,
        faults: Sequence[InjectedFault],
        requests: Sequence[tuple[float, Request]] = (),
        onset: Onset = "search",
    ) -> None:
        """The requests are timed from `onset`."""
        refuse_unfit_faults(faults, self.world.setup.positioning)
        self.injector.schedule(faults)
        self._requests += [(onset, time_s, msgspec.structs.replace(request)) for time_s, request in requests]
        self._requests.sort(key=lambda entry: entry[1])

    def run(self, log_path: Path | None = None, until: Callable[[], bool] = lambda: False) -> dict[str, Any]:
        with ExitStack() as stack:
            if log_path is not None:
                self._log = stack.enter_context(LogWriter(log_path, self.scenario.files, self.rig))
            while not (self._is_over() or until()):
                self._step()
        return self.summary.result() | {"log": log_path and str(log_path)} | self.world.finish().result()

    def _is_over(self) -> bool:
        is_overdue = self.now_s > 2 * self._duration_s + _OVERTIME_S
        return self._streamer.finished or self._supervisor.streamer_gone or is_overdue

    def _start_services(self, flight: Flight) -> None:
        for service in ("mocap", "streamer", "planner") if self.rig.mocap else ("streamer", "planner"):
            self._supervisor.start(service)
        if has_payload(self.scenario):
            self.payload = PayloadCore(self.world)
            self._host.spawn(Assignment("payload", flight, ""))
        if self.scenario.spec.belief.enabled:
            self._supervisor.start("belief")
        if self.world.setup.camera.enabled:
            check_renderable(self.scenario)
            self._decks = [SimulatedDeck(self.world, index) for index in range(self.scenario.vehicle_count)]
            self._supervisor.start("camera")
        self._supervisor.start("recorder")

    def _new_core(self, assignment: Assignment) -> Core:
        makers: dict[str, Callable[[], Core]] = {
            "mocap": lambda: MocapCore(self.rig),
            "streamer": lambda: self._new_streamer(assignment.flight),
            "planner": lambda: self._inheriting(self._make_planner(self.scenario, self.rig), assignment),
            "payload": lambda: self.payload,
            "belief": lambda: self._inheriting(
                BeliefCore(self.scenario, assignment.flight.stop_on_find), assignment
            ),
            "camera": lambda: CameraCore(self.scenario, self.rig, SteppedFeed(self.rig, self._decks)),
            "recorder": _Idle,
        }
        return makers[assignment.service]()

    def _new_streamer(self, flight: Flight) -> Core:
        deck = self.rig.positioning.system if self.rig.positioning else None
        radios = self._radios = [
            DirectRadio(vehicle, self.setpoint_watchers, deck, self._block_lead_s)
            for vehicle in self.world.vehicles
        ]
        self._streamer = StreamerCore(
            self.scenario, self.rig, radios, self._duration_s, flight.mode, flight.return_home
        )
        for status in self._supervisor.statuses.values():  # a standby has been listening to them
            self._streamer.inherit(status)
        return self._streamer

    def _inheriting(self, core: Core, assignment: Assignment) -> Core:
        for frame in assignment.inherited:
            if message := unpack(frame):
                core.on_message(message, self.now_s)
        return core

    def _step(self) -> None:
        processes = self._host.holders
        due_s = min(self._frames.due_s, *[process.due_s for process in processes.values()])
        now_s = self.now_s = max(due_s, self.now_s)
        self.world.advance_to(now_s)
        for fault in self.injector.step(now_s + EPSILON_S):
            self.injected.append((now_s, fault))
            for fault_watcher in self.fault_watchers:
                fault_watcher(fault)
        self._host.advance_to(now_s)
        for radio in self._radios:
            radio.sample()
        if self._requests:
            self._send_requests()
        if self._in_transit:
            arrived, self._in_transit = self._in_transit, []
            self._publish(arrived)
        if self._frames.take(now_s + EPSILON_S):
            frame, mocap = Frame(bodies=self.world.capture()), processes.get("mocap")
            if mocap and mocap.is_running and self.world.has_frame:
                self._publish(mocap.stamp([frame], now_s))
        for name, process in processes.items():
            if process.due_s <= now_s + EPSILON_S:
                self._tick_planner(process) if name == "planner" else self._publish(process.tick(now_s))
        if not self.injector.is_stalling:
            self._act_as_launcher()

    def _send_requests(self) -> None:
        """A request waits for a service that stands still, as it would in its socket."""
        for entry in list(self._requests):
            onset, time_s, request = entry
            taker = self._host.holders[str(TOPIC_BY_SCHEMA[type(request)].service)]
            if self.injector.onset_s(onset) + time_s <= self.now_s + EPSILON_S and not taker.stopped:
                self._requests.remove(entry)
                self._publish([request])

    def _tick_planner(self, planner: SteppedProcess) -> None:
        started_s = time.thread_time()
        for message in planner.tick(self.now_s):
            if isinstance(message, Replan):  # the planner has no stopwatch here, since a deadline would vary
                message.solve_ms = 1e3 * (time.thread_time() - started_s)
            self._in_transit.append(message)

    def _act_as_launcher(self) -> None:
        if self._checks.take(self.now_s + EPSILON_S):
            for process in self._host.holders.values():
                if health := process.heartbeat(self.now_s):
                    self._supervisor.feed(health)
                    self.injector.feed(health)
                    self._host.holders["streamer"].deliver(process.stamp([health], self.now_s)[0], self.now_s)
            try:
                self._supervisor.check(self.now_s)
            except FeoError as error:
                self.warnings.append(str(error))
        if self._operator.take(self.now_s + EPSILON_S):
            statuses = self._supervisor.statuses.values()
            if statuses and all(status.phase is Phase.READY for status in statuses):
                self._publish([Command(request_id=f"go-{self.now_s:.1f}", action="go")])

    def _forge(self, message: Message) -> None:
        self._publish([message])

    def _publish(self, messages: Sequence[Message]) -> None:
        now_s, processes = self.now_s, self._host.holders
        for message in messages:
            if isinstance(message, Request):  # the service that takes a request is the one that publishes it
                taker = processes[str(TOPIC_BY_SCHEMA[type(message)].service)]
                if not taker.is_running:
                    continue
                message.time_s = 0.0
                taker.stamp([message], now_s)
            for watcher in self._feeds.get(type(message), ()):
                watcher(message)
            for watcher in self.watchers:
                watcher(message)
            if self._log is not None and processes["recorder"].is_running:
                self._log.write(message, now_s)
            for process in self._host.subscribers(type(message)):
                answers = process.deliver(message, now_s)
                if process is processes["planner"]:
                    self._in_transit += answers
                elif answers:
                    self._publish(answers)


def _warm_planner(scenario: Scenario, rig: Rig) -> Core:
    core = PlannerCore(scenario, rig)
    core.warm_up()
    return core
