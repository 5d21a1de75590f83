"""What is known of one flight in progress, as the answers that its page asks for."""

import gzip
import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from feo_rt.model.load import scenario_from_files
from feo_rt.safety.phases import Phase
from feo_services.log.ordering import TimeOrder
from feo_services.log.reader import Losses
from feo_services.messages.base import Event, Health, Message
from feo_services.messages.flight import Flight
from feo_services.messages.mocap import State
from feo_services.messages.payload import TargetFound
from feo_services.messages.streamer import Status
from feo_services.messages.topics import message_key
from feo_tools.report.history import History
from feo_tools.report.page import changing_parts, flight_page, page_data
from feo_tools.report.script_data import recent_data

_REORDER_S = 0.1  # A stream that is further behind is silent, and must not hold up the others.
_SILENT_S = 2.0
_FRESH_S = {"": 1.0, "whole": 1.0, "recent": 0.1}
_REST_PER_WORK = 10  # However many browsers ask, each answer takes at most a tenth of a processor.


class LiveFlight:
    """One thread feeds it, and any number ask for its answers."""

    def __init__(self, flight: Flight) -> None:
        self.id, self.rig, self.scenario = flight.flight_id, flight.rig, scenario_from_files(flight.scenario)
        self.start_s = self.end_s = 0.0
        self.losses = Losses()
        self.heard_s = time.monotonic()
        self._is_playback = flight.playback
        self._history, self._order = History(self, is_live=True), TimeOrder()
        self._newest: dict[tuple[str, int, int], int] = {}  # the last seq of each topic, vehicle and run
        self._phases: dict[int, Phase] = {}
        self._missed_s = 0.0  # of the search, before the first status
        self._answers: dict[str, tuple[float, bytes]] = {}  # each with the time until which it is fresh
        self._lock = threading.Lock()

    @property
    def is_done(self) -> bool:
        return set(self._phases.values()) == {Phase.DONE}

    def feed(self, messages: Iterable[Message]) -> None:
        """A message that came both from the log and from the bus counts once."""
        for message in messages:
            key = message_key(message)[:3]
            if message.seq > self._newest.get(key, -1):
                self._newest[key] = message.seq
                with self._lock:
                    self._take(message)

    def end(self) -> None:
        with self._lock:
            for message in self._order.release():
                self._history.feed(message)
            self._history.is_live = False
            self._answers.clear()

    def answer(self, name: str) -> bytes | None:
        """The page, which has no name, or the JSON that keeps it up to date. Compressed with gzip."""
        makers: dict[str, Callable[[], bytes]] = {
            "": self._page,
            "whole": self._whole,
            "recent": self._recent,
        }
        if name not in makers:
            return None
        with self._lock:
            if time.monotonic() >= self._answers.get(name, (-math.inf,))[0]:
                began_s = time.thread_time()
                body = gzip.compress(makers[name](), 1)
                rest_s = max(_FRESH_S[name], _REST_PER_WORK * (time.thread_time() - began_s))
                self._answers[name] = time.monotonic() + rest_s if self._history.is_live else math.inf, body
            return self._answers[name][1]

    def _take(self, message: Message) -> None:
        self.heard_s = time.monotonic()
        if isinstance(message, State | Status | Health | Event | TargetFound):  # Clients send any time.
            self.start_s = self.start_s or message.time_s
            self.end_s = max(self.end_s, message.time_s)
        if isinstance(message, Status):
            self._missed_s = self._missed_s if self._phases else message.search_elapsed_s
            self._phases[message.vehicle] = message.phase
        for ordered in (*self._order.feed(message), *self._order.release(self.end_s - _REORDER_S)):
            self._history.feed(ordered)

    def _warnings(self) -> list[str]:
        lines = []
        if self._missed_s > 0.5:
            lines.append(
                f"this view joined after {self._missed_s:.1f} s of search, and the log is not at hand, so "
                "its paths and figures leave that part out"
            )
        if self._history.is_live and (silent_s := time.monotonic() - self.heard_s) > _SILENT_S:
            lines.append(f"nothing has been heard from the flight for {silent_s:.0f} s")
        return lines

    def _page(self) -> bytes:
        """The rig is left out: it holds the radio addresses, with which a visitor could command a vehicle."""
        source = "a recorded flight, played back" if self._is_playback else "This page can only watch."
        parts = changing_parts(self._history, self._warnings()) | {"source": source, "appendices": ""}
        data = page_data(self._history) | {"flight": self.id}
        return flight_page(self._history, data, parts, is_live=True).encode(errors="replace")

    def _whole(self) -> bytes:
        return self._json(
            data=page_data(self._history), parts=changing_parts(self._history, self._warnings())
        )

    def _recent(self) -> bytes:
        history = self._history
        return self._json(
            duration=history.duration_s, vehicles=recent_data(history), is_over=not history.is_live
        )

    def _json(self, **fields: Any) -> bytes:
        return msgspec.json.encode({"flight": self.id, **fields})
