"""One service in simulated time: what a process and its shell do, including dying and being replaced."""

import math
from collections.abc import Callable, Iterator, Sequence

from feo_services.messages.base import Message
from feo_services.runtime.core import Core, Stamper
from feo_services.runtime.ticks import Schedule

EPSILON_S = 1e-7  # deadlines closer than this are one instant


class Runner:
    def __init__(self, make_core: Callable[[], Core], runs: Iterator[int], now_s: float) -> None:
        self._make_core, self._runs = make_core, runs
        self._backlog: list[Message] = []
        self._back_at_s = now_s  # when it is replaced, or wakes up
        self._dead, self._stopped = True, False
        self._start(now_s)

    @property
    def is_running(self) -> bool:
        return not (self._dead or self._stopped)

    @property
    def due_s(self) -> float:
        return self._ticks.due_s if self.is_running else self._back_at_s

    def kill(self, replaced_at_s: float) -> None:
        self._back_at_s = max(replaced_at_s, self._back_at_s) if self._dead else replaced_at_s
        self._dead, self._stopped = True, False
        self._backlog.clear()

    def stop(self, until_s: float = math.inf) -> None:
        """As a signal stops a process: its messages queue up."""
        if not self._dead:
            self._stopped, self._back_at_s = True, until_s

    def deliver(self, message: Message, now_s: float) -> Sequence[Message]:
        if self._dead:
            return ()
        if self._stopped:
            self._backlog.append(message)
            return ()
        return self.stamp(self.core.on_message(message, now_s), now_s)

    def tick(self, now_s: float) -> Sequence[Message]:
        """Call at `due_s`."""
        sent: list[Message] = []
        if self._dead:
            self._start(now_s)
        elif self._stopped:
            self._stopped, backlog, self._backlog = False, self._backlog, []
            sent += [answer for message in backlog for answer in self.deliver(message, now_s)]
        if self._ticks.take(now_s + EPSILON_S):
            sent += self.stamp(self.core.tick(now_s), now_s)
        return sent

    def stamp(self, messages: Sequence[Message], now_s: float) -> Sequence[Message]:
        return [self._stamper.stamp(message, now_s) for message in messages]

    def _start(self, now_s: float) -> None:
        self.core, self._stamper, self._dead = self._make_core(), Stamper(next(self._runs)), False
        self._ticks = Schedule(self.core.tick_period_s, now_s)
