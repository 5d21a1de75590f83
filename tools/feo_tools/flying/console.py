"""An operator who only reads: progress and events go to standard error."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from feo_services.messages.base import Event, Message
from feo_services.messages.streamer import OperatorAction
from feo_tools.command_line.output import printable


class Console:
    subscriptions = (Event,)

    def feed(self, message: Message, now_s: float) -> None:
        if isinstance(message, Event) and message.service in ("launcher", "mocap"):
            self.note(message.text)

    def note(self, text: str, level: str = "info") -> None:
        with suppress(OSError):  # the terminal may have closed
            print(printable(text), file=sys.stderr, flush=True)

    def update(self, now_s: float) -> Sequence[OperatorAction]:
        return ()
