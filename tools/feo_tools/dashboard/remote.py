"""The dashboard of a flight that another process launched. Leaving it does not touch the flight."""

import signal
import time
from contextlib import suppress

from feo_rt.model.load import scenario_from_files
from feo_services.bus.connection import Connection
from feo_services.bus.flights import running_flights
from feo_services.bus.pubsub import Subscriber
from feo_services.bus.requests import new_request_id
from feo_services.messages.streamer import Command
from feo_tools.dashboard.screen import Screen, open_screen

_POLL_S = 0.03
_ANSWER_S = 2.0
_SILENCE_S = 1.0


def watch(connection: Connection, headless: bool) -> None:
    """Until the flight ends, or the operator leaves with q or Ctrl-C."""
    flight = connection.flight()
    connection.clock()  # now, so that no key press has to wait for it
    scenario = scenario_from_files(flight.scenario)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the terminal is given back
    with suppress(KeyboardInterrupt), open_screen(scenario, flight.rig, headless, can_quit=True) as screen:
        _follow(connection, screen)


def _follow(connection: Connection, screen: Screen) -> None:
    subscriber = Subscriber(connection, screen.subscriptions)
    unanswered: dict[str, tuple[str, float]] = {}
    heard_s = time.monotonic()
    while True:
        time.sleep(_POLL_S)
        now_s = time.monotonic()
        for message in subscriber.drain():
            screen.feed(message, now_s)
            heard_s = now_s
        for action in screen.update(now_s):
            command = Command(request_id=new_request_id(), action=action)
            connection.tell(command, _ANSWER_S)
            unanswered[command.request_id] = action, now_s
        for ack in connection.answers():
            unanswered.pop(ack.request_id, None)
        for request_id, (name, sent_s) in list(unanswered.items()):
            if now_s - sent_s > _ANSWER_S:
                del unanswered[request_id]
                screen.note(f"the streamer did not answer the {name}", "error")
        if now_s - heard_s > _SILENCE_S and _is_over(connection, screen):
            return


def _is_over(connection: Connection, screen: Screen) -> bool:
    """Silence from another host may be a broken link, so that flight is over only once it has said so."""
    if screen.flight_is_done:
        return True
    if connection.addresses.network.hosts:
        return False
    folder = connection.addresses.folder
    return all(flight.addresses.folder != folder for flight in running_flights(folder.parent))
