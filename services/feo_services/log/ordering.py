"""Merges poses, statuses and map changes by their own times.

They come from different processes, so each subscriber gets them interleaved in its own way. Without this,
the launcher and the log would pair them differently, and disagree on the flight's ergodicity.
"""

import heapq
import itertools
from collections.abc import Iterable, Iterator

from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import GimbalAngles
from feo_services.messages.planner import MapState
from feo_services.messages.streamer import Status

_RANKS: dict[type[Message], int] = {State: 0, GimbalAngles: 1, Status: 2, MapState: 3}  # at one instant
_PATIENCE_S = 10.0  # a stream that lags further than this is taken to be silent


class TimeOrder:
    def __init__(self) -> None:
        self._held: list[tuple[float, int, int, Message]] = []
        self._arrivals = itertools.count()
        self._newest_s: dict[type[Message], float] = {State: 0.0, Status: 0.0}

    def feed(self, message: Message) -> list[Message]:
        """The messages that nothing can come before any more. Other topics pass at once."""
        kind = type(message)
        if kind not in _RANKS:
            return [message]
        heapq.heappush(self._held, (message.time_s, _RANKS[kind], next(self._arrivals), message))
        if kind is not MapState:
            self._newest_s[kind] = message.time_s
        newest_s = self._newest_s.values()
        return self.release(max(min(newest_s), max(newest_s) - _PATIENCE_S))

    def release(self, before_s: float = float("inf")) -> list[Message]:
        released = []
        while self._held and self._held[0][0] < before_s:
            released.append(heapq.heappop(self._held)[-1])
        return released


def in_time_order(messages: Iterable[Message]) -> Iterator[Message]:
    order = TimeOrder()
    for message in messages:
        yield from order.feed(message)
    yield from order.release()
