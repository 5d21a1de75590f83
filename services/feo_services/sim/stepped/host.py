"""A host in simulated time: its processes load, stand by, run a core, and obey signals as real ones do."""

import itertools
import math
import signal
from collections.abc import Callable, Sequence

from feo_rt.errors import FeoError
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Assignment
from feo_services.runtime.core import Core, Stamper
from feo_services.runtime.shell import HEALTH_PERIOD_S
from feo_services.runtime.ticks import Schedule

EPSILON_S = 1e-7  # deadlines closer than this are one instant
_LOAD_S = {"planner": 2.0}  # of a later run; the first is there from the start
_USUAL_LOAD_S = 1.0
_TAKEOVER_S = 0.1  # from the lock falling free to a standby's first tick


class SteppedProcess:
    def __init__(self, assignment: Assignment, pid: int, loaded_s: float) -> None:
        self.assignment, self.pid, self.loaded_s = assignment, pid, loaded_s
        self.exit_status: int | None = None
        self.core: Core | None = None  # until it is loaded and has its service's lock
        self.stopped = self.is_running = False
        self.due_s = math.inf  # of its next tick
        self._backlog: list[Message] = []  # what has queued up while it was stopped
        self._stamper = Stamper(pid)

    def signal(self, number: int) -> None:
        if number in (signal.SIGSTOP, signal.SIGCONT):
            self.stopped = number == signal.SIGSTOP
        elif self.exit_status is None:
            self.exit_status = -number
        self._reschedule()

    def terminate(self) -> None:
        self.signal(signal.SIGTERM)

    def close(self, grace_s: float = 0.0) -> None:
        self.signal(signal.SIGKILL)

    def failure(self) -> FeoError:
        return FeoError(f"{self.assignment.service}: killed by signal {-(self.exit_status or 0)}")

    def begin(self, core: Core, now_s: float) -> None:
        self.core = core
        self._ticks, self._heartbeats = Schedule(core.tick_period_s, now_s), Schedule(HEALTH_PERIOD_S, now_s)
        self._reschedule()

    def deliver(self, message: Message, now_s: float) -> Sequence[Message]:
        if self.core is None or self.exit_status is not None:
            return ()
        if self.stopped or self._backlog:  # a socket keeps its messages in order
            self._backlog.append(message)
            return ()
        answers = self.core.on_message(message, now_s)
        return answers and self.stamp(answers, now_s)

    def tick(self, now_s: float) -> Sequence[Message]:
        """Call while it is running, at `due_s` or later."""
        assert self.core is not None
        backlog, self._backlog = self._backlog, []
        sent = [answer for message in backlog for answer in self.deliver(message, now_s)]
        if self._ticks.take(now_s + EPSILON_S):
            sent += self.stamp(self.core.tick(now_s), now_s)
        self._reschedule()
        return sent

    def heartbeat(self, now_s: float) -> Health | None:
        is_due = self.is_running and self._heartbeats.take(now_s)
        return Health(service=self.assignment.service, state="ready", pid=self.pid) if is_due else None

    def stamp(self, messages: Sequence[Message], now_s: float) -> Sequence[Message]:
        return [self._stamper.stamp(message, now_s) for message in messages]

    def _reschedule(self) -> None:
        self.is_running = self.core is not None and self.exit_status is None and not self.stopped
        self.due_s = self._ticks.due_s if self.is_running else math.inf


class SteppedHost:
    def __init__(self, make_core: Callable[[Assignment], Core], now_s: float) -> None:
        self.holders: dict[str, SteppedProcess] = {}  # of each service's lock, alive or not
        self.pids = itertools.count(1)
        self._make_core, self._now_s = make_core, now_s
        self._waiting: list[SteppedProcess] = []
        self._subscribers: dict[type[Message], list[SteppedProcess]] = {}
        self._free_s: dict[str, float] = {}  # when a service's lock fell free

    def subscribers(self, schema: type[Message]) -> list[SteppedProcess]:
        if schema not in self._subscribers:
            holders = self.holders.values()
            self._subscribers[schema] = [
                each for each in holders if each.core and schema in each.core.subscriptions
            ]
        return self._subscribers[schema]

    def spawn(self, assignment: Assignment) -> SteppedProcess:
        load_s = _LOAD_S.get(assignment.service, _USUAL_LOAD_S)
        process = SteppedProcess(assignment, next(self.pids), self._now_s + load_s)
        if assignment.restarts:
            self._waiting.append(process)
        else:
            self._begin(process)
        return process

    def advance_to(self, now_s: float) -> None:
        """A loaded process takes over once the one before it is dead, with no help from the supervisor."""
        self._now_s = now_s
        for process in list(self._waiting):
            service = process.assignment.service
            if process.exit_status is not None:
                self._waiting.remove(process)
            elif self.holders[service].exit_status is not None and not process.stopped:
                free_s = self._free_s.setdefault(service, now_s)
                if now_s + EPSILON_S >= max(process.loaded_s, free_s + _TAKEOVER_S):
                    self._waiting.remove(process)
                    self._begin(process)

    def _begin(self, process: SteppedProcess) -> None:
        self._free_s.pop(process.assignment.service, None)
        self.holders[process.assignment.service] = process
        process.begin(self._make_core(process.assignment), self._now_s)
        self._subscribers = {}
