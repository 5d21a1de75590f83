"""What a service's logic looks like without sockets or a clock. Flight, replay and simulation all run it."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from feo_services.messages.base import Message


class Core(Protocol):
    subscriptions: tuple[type[Message], ...]
    tick_period_s: float

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]: ...

    def tick(self, now_s: float) -> Sequence[Message]: ...


class Stamper:
    """Fills in the header of what one run of a service sends."""

    def __init__(self, run: int) -> None:
        self.run = run
        self._sent: Counter[tuple[type[Message], int]] = Counter()

    def stamp(self, message: Message, now_s: float) -> Message:
        """Stamp in place. A time that the core has set stays."""
        stream = type(message), message.vehicle
        message.run, message.seq = self.run, self._sent[stream]
        message.time_s = message.time_s or now_s
        self._sent[stream] += 1
        return message
