"""Finds flights, and feeds the live view from them. It only subscribes, so it cannot command or delay one."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from feo_rt.errors import FeoError
from feo_services.bus.addresses import Addresses
from feo_services.bus.desk import fetch_flight
from feo_services.bus.flights import running_flights
from feo_services.bus.pubsub import Subscriber
from feo_services.bus.sockets import Bus
from feo_services.log.reader import LogReader
from feo_services.log.writer import FLUSH_PERIOD_S
from feo_services.messages.base import Health
from feo_services.messages.flight import Flight
from feo_services.messages.topics import TOPICS
from feo_tools.watch.live import LiveFlight
from feo_tools.watch.server import PageServer

_TOPICS = [
    topic for topic in TOPICS if topic.name not in ("frame", "memory", "map_update", "belief", "gimbal")
]
_STEP_S = 0.05
_LOOK_AGAIN_S = 0.3
_SILENCE_S = 1.0


def follow_flights(locate: Callable[[], Addresses], server: PageServer, stop: threading.Event) -> None:
    """One flight after another, until `stop` is set. `locate` raises FeoError while there is none."""
    shown_id = ""
    while not stop.is_set():
        try:
            addresses = locate()
        except FeoError:
            stop.wait(_LOOK_AGAIN_S)
            continue
        with Bus(addresses) as bus:
            subscriber = Subscriber(bus, [topic.schema for topic in _TOPICS])
            flight = fetch_flight(bus, _SILENCE_S)
            if flight is not None and flight.flight_id != shown_id:
                live, shown_id = LiveFlight(flight), flight.flight_id
                server.answer = live.answer
                _catch_up(live, flight, addresses)
                _follow(live, bus, subscriber, stop)
                live.end()
        stop.wait(_LOOK_AGAIN_S)


def _catch_up(live: LiveFlight, flight: Flight, addresses: Addresses) -> None:
    """Read what came before from the flight's log, if it is on this machine."""
    if flight.log_path is None:
        return
    time.sleep(3 * FLUSH_PERIOD_S)  # The log must reach past the start of the subscription.
    with suppress(FeoError, OSError, psutil.Error):
        path, pid = Path(flight.log_path), _launcher_pid(addresses)
        log = LogReader(path if path.is_absolute() or pid is None else psutil.Process(pid).cwd() / path)
        if log.metadata.get("flight_id") == flight.flight_id:
            live.feed(log.messages([topic.name for topic in _TOPICS]))


def _follow(live: LiveFlight, bus: Bus, subscriber: Subscriber, stop: threading.Event) -> None:
    launcher_run = None
    while True:
        is_last = stop.wait(_STEP_S)
        for message in subscriber.drain():
            if isinstance(message, Health) and message.service == "launcher":
                if launcher_run not in (None, message.run):  # The same rig has begun another flight.
                    return
                launcher_run = message.run
            live.feed([message])
        if is_last or (time.monotonic() - live.heard_s > _SILENCE_S and _is_over(live, bus.addresses)):
            return


def _is_over(live: LiveFlight, addresses: Addresses) -> bool:
    """Silence from another host may be a broken link, so that flight is over only once it has said so."""
    return live.is_done or (not addresses.network.hosts and _launcher_pid(addresses) is None)


def _launcher_pid(addresses: Addresses) -> int | None:
    flights = running_flights(addresses.folder.parent)
    return next((each.notice.pid for each in flights if each.addresses.folder == addresses.folder), None)
