"""Supervises one service other than the streamer: on another host of a flight, or started by hand."""

import time
from collections.abc import Callable
from contextlib import closing

from feo_services.bus.connection import Connection
from feo_services.bus.flights import is_running
from feo_services.bus.pubsub import Subscriber
from feo_services.bus.requests import new_request_id
from feo_services.launcher.interrupts import Interrupts
from feo_services.launcher.processes import ProcessGroup
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Flight
from feo_services.messages.streamer import Command, Status
from feo_services.runtime.services import SERVICES
from feo_services.runtime.supervisor import STEP_S, Supervisor

_ABANDONED_S = 10.0


class FlightEnd:
    """Tells when the flight that a service has joined is over. It must not stay on for the next one."""

    def __init__(self) -> None:
        self._launcher_run: int | None = None
        self._heard_s = time.monotonic()
        self._over = False

    def feed(self, message: Message) -> None:
        if isinstance(message, Health) and message.service == "launcher":
            self._launcher_run = self._launcher_run or message.run
            self._over |= message.state == "stopping" or message.run != self._launcher_run
            self._heard_s = time.monotonic()
        elif isinstance(message, Status):  # a streamer lands without its launcher, and needs poses to do so
            self._heard_s = time.monotonic()

    def reason(self, in_flight: bool) -> str | None:
        if time.monotonic() - self._heard_s > _ABANDONED_S:
            return f"nothing was heard of the flight for {_ABANDONED_S:g} s"
        return "the flight has ended" if self._over and not in_flight else None


class LoneService:
    def __init__(
        self, service: str, flight: Flight, bus: Connection, joined: bool, note: Callable[[str], None]
    ) -> None:
        self._service, self._flight, self._bus, self._joined, self._note = service, flight, bus, joined, note
        self._end = FlightEnd()
        self._told = ""
        self._asked_to_land = False

    def run(self) -> None:
        """Until interrupted, or until the flight that it has `joined` ends."""
        addresses = self._bus.addresses
        records_elsewhere = self._joined and addresses.network.hosts and self._flight.log_path
        listeners = ["recorder"] if records_elsewhere or is_running(addresses, "recorder") else []
        with Interrupts() as interrupts, closing(ProcessGroup(addresses.folder, ())) as group:
            supervisor = Supervisor(self._flight, addresses.folder, group, listeners, self._note)
            subscriber = Subscriber(self._bus, Supervisor.subscriptions)
            try:
                supervisor.start(self._service)
                while not self._is_over(interrupts, supervisor.in_flight):
                    for message in subscriber.drain():
                        supervisor.feed(message)
                        self._feed(message)
                    supervisor.check(time.monotonic())
                    time.sleep(STEP_S)
            finally:
                supervisor.stop()

    def _feed(self, message: Message) -> None:
        self._end.feed(message)
        if isinstance(message, Health) and message.service == self._service:
            text = f"{self._service}: {message.detail or message.state}"
            if text != self._told:
                self._told = text
                self._note(text)

    def _is_over(self, interrupts: Interrupts, in_flight: bool) -> bool:
        reason = self._end.reason(in_flight)
        if reason and self._joined:
            self._note(reason)
            return True
        is_needed = in_flight and SERVICES[self._service].needed_to_land
        if interrupts.land and is_needed and not (interrupts.stop or reason):
            if not self._asked_to_land:
                self._asked_to_land = True
                self._note("a vehicle flies on these poses, so it lands first. A second Ctrl-C ends them.")
                self._bus.tell(Command(request_id=new_request_id(), action="land"))
            self._bus.answers()
            return False
        return interrupts.land
