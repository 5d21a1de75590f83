"""The shell around a core: it owns the sockets and the clock of one service process."""

import gc
import math
import os
import secrets
import select
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import psutil

from feo_rt.errors import InputError
from feo_rt.model.load import scenario_from_files
from feo_rt.model.scenario import Scenario
from feo_services.bus.addresses import Addresses
from feo_services.bus.clock import FlightClock
from feo_services.bus.connection import Connection
from feo_services.bus.flights import LOCK_PATIENCE_S, service_lock
from feo_services.bus.locks import FileLock
from feo_services.bus.pubsub import Publisher, Subscriber
from feo_services.bus.requests import RequestServer, new_request_id, taker_of
from feo_services.bus.sockets import wait
from feo_services.bus.wire import unpack
from feo_services.messages.base import Ack, Event, Health, Message, Request
from feo_services.messages.flight import Assignment
from feo_services.messages.streamer import Command
from feo_services.messages.topics import TOPIC_BY_SCHEMA
from feo_services.runtime.core import Core, Stamper
from feo_services.runtime.services import SERVICES
from feo_services.runtime.ticks import Schedule

State = Literal["starting", "ready", "failed", "stopping"]

HEALTH_PERIOD_S = 0.5
_LONGEST_WAIT_S = 0.05
_LISTENER_WAIT_S = 0.1
_DROP_WARNING_PERIOD_S = 5.0  # a stream of bad messages must not push the flight's own off the screen


def new_run() -> int:
    return 1 + secrets.randbelow(2**31 - 1)


def own_health(service: str, state: State, detail: str = "") -> Health:
    memory_mb = psutil.Process().memory_info().rss / 1e6
    return Health(
        service=service,
        state=state,
        detail=detail,
        pid=os.getpid(),
        cpu_s=time.process_time(),
        memory_mb=memory_mb,
    )


class Shell:
    """Enter it to bind the service's sockets, then `run` a core."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self.service, self.flight, self.rig = assignment.service, assignment.flight, assignment.flight.rig
        self.addresses = Addresses(Path(assignment.folder), self.rig.network)
        self.inherited = [message for frame in assignment.inherited if (message := unpack(frame))]
        self.stopping = False  # set by a signal handler, or by the end of the lifeline
        self.lock: FileLock = service_lock(self.addresses, self.service)
        self._stamper = Stamper(new_run())
        self._state: tuple[State, str] = "starting", ""
        self._go_allowed = assignment.lifeline is None
        self._server: RequestServer | None = None
        self._subscriber: Subscriber | None = None
        self._ticks: Schedule | None = None
        self._drop_warning_s = -math.inf

    @cached_property
    def scenario(self) -> Scenario:
        return scenario_from_files(self.flight.scenario)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self.lock.descriptor is None and not self.lock.acquire(LOCK_PATIENCE_S):
                raise InputError(f"a {self.service} service already runs for this rig", "Stop it first.")
            stack.callback(self.lock.release)
            self.bus = stack.enter_context(Connection(self.addresses))
            is_local = self.addresses.is_beside_streamer(self.service)
            self.clock = FlightClock() if is_local else self.bus.clock()
            self._publisher = Publisher(self.bus, self.service)
            while not self._publisher.await_listeners(self.assignment.listeners, _LISTENER_WAIT_S):
                if self.stopping or self.assignment.restarts:  # in flight, and the recorder may be dead too
                    break
                self._read_lifeline()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._cleanup:
            self.report("failed" if error else "stopping", str(error or ""))

    def publish(self, messages: Iterable[Message]) -> None:
        """Stamp and send. A request for another service goes to it, and it publishes the request."""
        for message in messages:
            self._stamper.stamp(message, self.clock.now_s())
            if isinstance(message, Request) and taker_of(message) != self.service:
                self.bus.tell(message)
                continue
            self._publisher.send(message)
            if isinstance(message, Ack) and self._server is not None:
                self._server.answer(message)

    def report(self, state: State, detail: str = "") -> None:
        """Send a heartbeat now. Later ones repeat its state and detail."""
        self._state = state, detail
        self.heartbeat()

    def heartbeat(self) -> None:
        self._publisher.listeners()  # reading them keeps the notices of coming and going from piling up
        health = own_health(self.service, *self._state)
        health.missed_ticks = self._ticks.missed if self._ticks else 0
        drops = [each.drops for each in (self._publisher, self._server, self._subscriber) if each]
        health.bad_messages = sum(each.count for each in drops)
        self.publish([health])
        if self.clock.now_s() >= self._drop_warning_s:
            for reason in (reason for each in drops for reason in each.take_reasons()):
                self._drop_warning_s = self.clock.now_s() + _DROP_WARNING_PERIOD_S
                self.publish([Event(service=self.service, level="warning", text=f"dropped: {reason}")])

    def run(self, core: Core, until: Callable[[], bool] | None = None, prompt: bool = False) -> None:
        """Report ready, then feed and tick `core` until `until()`, or else until the process is told to stop.

        A `prompt` core is woken by every message. The others get theirs in batches, always before a tick,
        which leaves the processors to the streamer at the moment a pose arrives.
        """
        subscriber = self._listen(core)
        wakers = [inlet.socket for inlet in (self._server, subscriber if prompt else None) if inlet]
        gc.freeze()  # with all that start-up made beyond its reach, a collection takes microseconds
        self.report("ready")
        self._ticks = Schedule(core.tick_period_s, self.clock.now_s())
        heartbeats = Schedule(HEALTH_PERIOD_S, self.clock.now_s() + HEALTH_PERIOD_S)
        flies, told_to_land = self.service in SERVICES and SERVICES[self.service].flies, False
        while not (until() if until else self.stopping):
            wait(wakers, min(self._ticks.due_s - self.clock.now_s(), _LONGEST_WAIT_S))
            self._deliver(core, subscriber.receive())
            self._serve_requests(core)
            now_s = self.clock.now_s()
            if self._ticks.take(now_s):
                self.publish(core.tick(now_s))
                self._read_lifeline()
            if heartbeats.take(now_s):
                self.heartbeat()
            if self.stopping and flies and not told_to_land:
                told_to_land = True
                self._carry_out(core, Command(request_id=new_request_id(), action="land"))
        self._deliver(core, subscriber.drain())

    def _listen(self, core: Core) -> Subscriber:
        own = [schema for schema in core.subscriptions if TOPIC_BY_SCHEMA[schema].service == self.service]
        if any(issubclass(schema, Request) for schema in own):
            self._server = RequestServer(self.bus, self.service)
        others = [schema for schema in core.subscriptions if schema not in own]
        self._subscriber = Subscriber(self.bus, others, self.service)
        return self._subscriber

    def _deliver(self, core: Core, messages: Iterable[Message]) -> None:
        for message in messages:
            self.publish(core.on_message(message, self.clock.now_s()))

    def _serve_requests(self, core: Core) -> None:
        self.bus.answers()  # a core that wants them subscribes to the ack topic
        for request in self._server.receive() if self._server else ():
            self._carry_out(core, request)

    def _carry_out(self, core: Core, request: Request) -> None:
        request.time_s = 0.0  # the sender's clock may be another host's, so the stamp gives the arrival
        self.publish([request])
        self._read_lifeline()
        if reason := self._objection(request):
            self.publish([Ack(request_id=request.request_id, accepted=False, reason=reason)])
        else:
            self._deliver(core, [request])

    def _objection(self, request: Request) -> str:
        if request.expires_s is not None and (late_s := self.clock.now_s() - request.expires_s) > 0:
            return f"it arrived {late_s:.1f} s after it had expired; give it again if you still mean it"
        if isinstance(request, Command) and request.action == "go" and not self._go_allowed:
            return "the other services are still starting"
        return ""

    def _read_lifeline(self) -> None:
        lifeline = self.assignment.lifeline
        if lifeline is not None and select.select([lifeline], [], [], 0)[0]:
            if os.read(lifeline, 1):
                self._go_allowed = True
            else:
                self.stopping = True
