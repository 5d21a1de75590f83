"""Supervises one service other than the streamer: on another host of a flight, or started by hand."""

import time
from collections.abc import Callable
from contextlib import ExitStack

from feo_services.bus.connection import Connection
from feo_services.bus.flights import service_lock
from feo_services.bus.locks import is_held
from feo_services.bus.pubsub import Subscriber
from feo_services.flight import Flight
from feo_services.launcher.interrupts import Interrupts
from feo_services.launcher.processes import ProcessGroup
from feo_services.launcher.supervisor import STEP_S, Supervisor
from feo_services.messages.base import Health, Message
from feo_services.messages.streamer import Status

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

    def reason(self) -> str | None:
        if time.monotonic() - self._heard_s > _ABANDONED_S:
            return f"nothing was heard of the flight for {_ABANDONED_S:g} s"
        return "the flight has ended" if self._over else None


def serve_alone(
    service: str, flight: Flight, bus: Connection, joined: bool, note: Callable[[str], None]
) -> None:
    """Until interrupted, or until the flight that it has `joined` ends."""
    folder = bus.addresses.folder
    records_elsewhere = joined and bool(flight.rig.network.hosts) and flight.log_path is not None
    listeners = ["recorder"] * (records_elsewhere or is_held(service_lock(bus.addresses, "recorder").path))
    with ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts())
        group = ProcessGroup(folder, ())
        stack.callback(group.close)
        supervisor, end = Supervisor(flight, folder, group, listeners, note), FlightEnd()
        stack.callback(supervisor.stop)
        subscriber = Subscriber(bus, Supervisor.subscriptions)
        supervisor.start(service)
        told: tuple[str, str] | None = None
        while not interrupts.land:
            for message in subscriber.drain():
                supervisor.feed(message)
                end.feed(message)
                if (
                    isinstance(message, Health)
                    and message.service == service
                    and told != (message.state, message.detail)
                ):
                    told = message.state, message.detail
                    note(f"{service}: {message.detail or message.state}")
            if joined and (reason := end.reason()):
                note(reason)
                return
            supervisor.check()
            time.sleep(STEP_S)
