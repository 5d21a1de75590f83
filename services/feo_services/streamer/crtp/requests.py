"""Questions to the firmware, asked again until they are answered."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

_REPEAT_S = 0.25


@dataclass
class _Request:
    packet: bytes
    reply_start: bytes
    take: Callable[[bytes], object] | None
    due_s: float = float("-inf")


class Requests:
    """A queue of which only the first `window` are on the air. With a window of 1 they arrive in order."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._asked: list[_Request] = []
        self._queued: deque[_Request] = deque()

    def __len__(self) -> int:
        return len(self._asked) + len(self._queued)

    def add(self, packet: bytes, echoed: int, take: Callable[[bytes], object] | None = None) -> None:
        """The reply repeats the packet's first `echoed` bytes, and `take` gets what follows them."""
        self._queued.append(_Request(packet, packet[:echoed], take))

    def answer(self, reply: bytes) -> bool:
        """Returns whether it was awaited."""
        for request in self._asked:
            if reply.startswith(request.reply_start):
                self._asked.remove(request)
                if request.take is not None:
                    request.take(reply[len(request.reply_start) :])
                return True
        return False

    def due(self, now_s: float) -> list[bytes]:
        while self._queued and len(self._asked) < self._window:
            self._asked.append(self._queued.popleft())
        due = [request for request in self._asked if now_s >= request.due_s]
        for request in due:
            request.due_s = now_s + _REPEAT_S
        return [request.packet for request in due]
