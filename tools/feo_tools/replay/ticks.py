"""Sorts a log's messages into planner ticks, each with what it consumed and the plans that it sent."""

from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from feo_services.messages.base import Message, MessageKey
from feo_services.messages.planner import MapUpdate, Memory, Plan, Replan
from feo_services.messages.topics import message_key
from feo_services.planner.core import PlannerCore

# A restarted planner is also handed the last memory.
PLANNER_INPUTS: tuple[type[Message], ...] = (*PlannerCore.subscriptions, Memory)
_SETTLE_S = 2.0  # services reach the recorder by different sockets, so a tick may arrive before its inputs
_KEPT_PER_TOPIC = 10_000  # more than a stalled planner's socket holds
_KEPT_MAP_UPDATES = 50  # they may be large


class Tick(NamedTuple):
    replan: Replan
    inputs: list[Message]
    plans: list[Plan]
    whole: bool  # the log lacks nothing of this tick, nor any tick since the one before


class TickSorter:
    def __init__(self) -> None:
        self._inputs: dict[str, OrderedDict[MessageKey, Message]] = defaultdict(OrderedDict)
        self._plans: dict[int, dict[int, Plan]] = defaultdict(dict)  # since the last tick: by run and vehicle
        self._waiting: deque[tuple[float, Replan, list[Plan], bool]] = deque()
        self._next_seq: dict[tuple[int, int], int] = defaultdict(int)  # by run and vehicle

    def feed(self, message: Message, arrival_s: float) -> None:
        if isinstance(message, Plan):
            self._plans[message.run][message.vehicle] = message
        elif isinstance(message, Replan):
            plans = list(self._plans.pop(message.run, {}).values())
            in_sequence = [self._follows_on(sent) for sent in (message, *plans)]
            whole = all(in_sequence) and (bool(plans) or message.status != "planned")
            self._waiting.append((arrival_s, message, plans, whole))
        elif isinstance(message, PLANNER_INPUTS):
            self.keep(message)

    def keep(self, message: Message) -> None:
        """Hold an input for the tick that will name it. It replaces one with the same key."""
        key = message_key(message)
        held = self._inputs[key[0]]
        held[key] = message
        if len(held) > (_KEPT_MAP_UPDATES if isinstance(message, MapUpdate) else _KEPT_PER_TOPIC):
            held.popitem(last=False)

    def settled(self, now_s: float) -> Iterator[Tick]:
        while self._waiting and now_s - self._waiting[0][0] >= _SETTLE_S:
            _, replan, plans, whole = self._waiting.popleft()
            inputs = [found for key in replan.consumed if (found := self._inputs[key[0]].get(key))]
            yield Tick(replan, inputs, plans, whole and len(inputs) == len(replan.consumed))

    def _follows_on(self, message: Message) -> bool:
        stream = message.run, message.vehicle
        expected, self._next_seq[stream] = self._next_seq[stream], message.seq + 1
        return message.seq == expected
