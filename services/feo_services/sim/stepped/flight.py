"""A whole flight in simulated time: the services' own cores and the simulator's world, with no sockets.

Given the same arguments it sends the same messages, bit for bit, but for the measured `Replan.solve_ms`.
"""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from feo_rt.config.rig import Rig
from feo_rt.config.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.belief.core import BeliefCore
from feo_services.log.summary import FlightSummary
from feo_services.log.writer import LogWriter
from feo_services.messages.base import Message, Request
from feo_services.messages.mocap import Frame
from feo_services.messages.mode import Mode
from feo_services.messages.planner import Memory, Plan, Replan
from feo_services.messages.streamer import Command, Status
from feo_services.messages.topics import TOPIC_BY_SCHEMA
from feo_services.mocap.core import MocapCore
from feo_services.planner.core import PlannerCore
from feo_services.runtime.core import Core, Stamper
from feo_services.runtime.services import SERVICES
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import PHYSICAL_KINDS, Fault, forged_plan
from feo_services.sim.lab.payload import PayloadCore
from feo_services.sim.lab.world import World
from feo_services.sim.setup import Setup, has_payload, lasting_setup, simulator_rig
from feo_services.sim.stepped.link import DirectRadio
from feo_services.sim.stepped.runner import EPSILON_S, Runner
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.radio import FullState

Watcher = Callable[[Message], object]

_FIRST_FRAME_S = 0.01  # a time of 0 would mean "not stamped"
_REPLACEMENT_S = {"mocap": 0.1, "streamer": 0.1, "planner": 2.0, "belief": 1.0, "recorder": 0.1}
_OVERTIME_S = 600.0  # past twice its duration and this, a flight is given up


def fly_simulated(
    scenario: Scenario,
    duration_s: float,
    faults: Sequence[Fault] = (),
    setup: Setup | None = None,
    rig: Rig | None = None,
    requests: Sequence[tuple[float, Request]] = (),
    log_path: Path | None = None,
    watch: Watcher | None = None,
) -> dict[str, Any]:
    """Returns what `feo fly --sim --json` prints. Faults and requests are timed from the search's start."""
    flight = SimulatedFlight(scenario, duration_s, setup, rig)
    flight.schedule(faults, requests)
    flight.watchers += [watch] if watch else []
    return flight.run(log_path)


class SimulatedFlight:
    def __init__(
        self,
        scenario: Scenario,
        duration_s: float,
        setup: Setup | None = None,
        rig: Rig | None = None,
        make_planner: Callable[[Scenario, Rig], Core] | None = None,
    ) -> None:
        self.scenario, self.rig = scenario, rig or simulator_rig(scenario)
        self.world = World(scenario, setup or lasting_setup(duration_s))
        self.summary = FlightSummary(scenario)
        self.watchers: list[Watcher] = [self._remember, self.summary.feed]  # each is shown every message
        self.setpoint_watchers: list[Callable[[FullState], object]] = []
        self.now_s, self.search_began_s = _FIRST_FRAME_S, math.inf
        self._duration_s, self._make_planner = duration_s, make_planner or _warm_planner
        self._agenda: list[tuple[float, Fault | Request]] = []
        self._statuses: dict[int, Status] = {}
        self._plans: dict[int, Plan] = {}
        self._memory: Memory | None = None
        self._in_transit: list[Message] = []  # from the planner, which takes a moment
        self._log: LogWriter | None = None
        self._recorder_back_s = self._forging_until_s = 0.0
        self._frames = Schedule(1 / self.world.setup.mocap.rate_hz, self.now_s)
        self._operator = Schedule(0.1, self.now_s)
        self._start_services()

    def schedule(self, faults: Sequence[Fault], requests: Sequence[tuple[float, Request]] = ()) -> None:
        self._agenda += [(fault.start_s, fault) for fault in faults]
        self._agenda += [(time_s, msgspec.structs.replace(request)) for time_s, request in requests]
        self._agenda.sort(key=lambda entry: entry[0])

    def run(self, log_path: Path | None = None, until: Callable[[], bool] = lambda: False) -> dict[str, Any]:
        with ExitStack() as stack:
            if log_path is not None:
                self._log = stack.enter_context(LogWriter(log_path, self.scenario.files, self.rig))
            while not (self._streamer.finished or until() or self.now_s > 2 * self._duration_s + _OVERTIME_S):
                self._step()
        return self.summary.result() | {
            "log": log_path and str(log_path),
            "truth": msgspec.to_builtins(self.world.finish()),
        }

    def _start_services(self) -> None:
        makers: dict[str, Callable[[], Core]] = {
            "mocap": lambda: MocapCore(self.rig),
            "streamer": self._new_streamer,
            "planner": self._new_planner,
        }
        if has_payload(self.scenario):
            self.payload = PayloadCore(self.world)
            makers["payload"] = lambda: self.payload
        if self.scenario.spec.belief.enabled:
            makers["belief"] = lambda: BeliefCore(self.scenario)
        runs = itertools.count(1)
        self._runners = {name: Runner(make, runs, self.now_s) for name, make in makers.items()}
        self._forger = Stamper(next(runs))
        self._subscribers: dict[type[Message], list[Runner]] = defaultdict(list)
        for runner in self._runners.values():
            for schema in runner.core.subscriptions:
                self._subscribers[schema].append(runner)

    def _new_streamer(self) -> Core:
        radios = [DirectRadio(vehicle, self.setpoint_watchers) for vehicle in self.world.vehicles]
        mode = Mode.RESCUE if self._statuses else Mode.FLIGHT
        self._streamer = StreamerCore(self.scenario, self.rig, radios, self._duration_s, mode)
        for status in self._statuses.values():
            self._streamer.inherit(status)
        return self._streamer

    def _new_planner(self) -> Core:
        core = self._make_planner(self.scenario, self.rig)
        if self._memory is not None:
            core.on_message(self._memory, self.now_s)
        return core

    def _step(self) -> None:
        now_s = self.now_s = min(self._frames.due_s, *(runner.due_s for runner in self._runners.values()))
        self.world.advance_to(now_s)
        while self._agenda and self.search_began_s + self._agenda[0][0] <= now_s + EPSILON_S:
            entry = self._agenda.pop(0)[1]
            self._inject(entry) if isinstance(entry, Fault) else self._publish([entry])
        arrived, self._in_transit = self._in_transit, []
        self._publish(arrived)
        if self._frames.take(now_s + EPSILON_S):
            frame, mocap = Frame(bodies=self.world.capture()), self._runners["mocap"]
            if mocap.is_running:
                self._publish(mocap.stamp([frame], now_s))
        for name, runner in self._runners.items():
            if runner.due_s <= now_s + EPSILON_S:
                self._tick_planner(runner) if name == "planner" else self._publish(runner.tick(now_s))
        if self._operator.take(now_s + EPSILON_S):
            self._act_as_launcher()

    def _tick_planner(self, planner: Runner) -> None:
        started_s = time.thread_time()
        for message in planner.tick(self.now_s):
            if isinstance(message, Replan):  # the planner has no stopwatch here, since a deadline would vary
                message.solve_ms = 1e3 * (time.thread_time() - started_s)
            self._in_transit.append(message)

    def _act_as_launcher(self) -> None:
        if self._statuses and all(status.phase is Phase.READY for status in self._statuses.values()):
            self._publish([Command(request_id=f"go-{self.now_s:.1f}", action="go")])
        if self.now_s < self._forging_until_s:
            plans = [forged_plan(plan, self._statuses[i], self.now_s) for i, plan in self._plans.items()]
            self._publish([self._forger.stamp(plan, self.now_s) for plan in plans])

    def _publish(self, messages: Sequence[Message]) -> None:
        now_s = self.now_s
        for message in messages:
            if isinstance(message, Request):  # the service that takes a request is the one that publishes it
                taker = self._runners[str(TOPIC_BY_SCHEMA[type(message)].service)]
                if not taker.is_running:
                    continue
                message.time_s = 0.0
                taker.stamp([message], now_s)
            for watcher in self.watchers:
                watcher(message)
            if self._log is not None and now_s >= self._recorder_back_s:
                self._log.write(message, now_s)
            for runner in self._subscribers[type(message)]:
                answers = runner.deliver(message, now_s)
                if runner is self._runners["planner"]:
                    self._in_transit += answers
                elif answers:
                    self._publish(answers)

    def _remember(self, message: Message) -> None:
        if isinstance(message, Status):
            self._statuses[message.vehicle] = message
            if message.phase is Phase.SEARCH:
                self.search_began_s = min(self.search_began_s, self.now_s)
        elif isinstance(message, Plan):
            self._plans[message.vehicle] = message
        elif isinstance(message, Memory):
            self._memory = message

    def _inject(self, fault: Fault) -> None:
        """Process faults get the answer that the launcher gives them."""
        end_s, planner = self.now_s + fault.duration_s, self._runners["planner"]
        patience_s = SERVICES["planner"].hung_after_s
        if fault.kind in PHYSICAL_KINDS:
            self.world.inject(fault)
        elif fault.kind == "planner-nan":
            planner.stop(end_s)
            self._forging_until_s = end_s
        elif fault.kind == "planner-hang" and fault.duration_s < patience_s:
            planner.stop(end_s)
        elif fault.kind == "planner-hang":
            planner.kill(self.now_s + patience_s + _REPLACEMENT_S["planner"])
        else:
            service = fault.kind.removeprefix("kill-")
            dead_until_s = end_s if math.isfinite(end_s) and service != "streamer" else self.now_s
            if service == "recorder":
                self._recorder_back_s = dead_until_s + _REPLACEMENT_S[service]
            elif service in self._runners:
                self._runners[service].kill(dead_until_s + _REPLACEMENT_S[service])


def _warm_planner(scenario: Scenario, rig: Rig) -> Core:
    core = PlannerCore(scenario, rig)
    core.warm_up()
    return core
