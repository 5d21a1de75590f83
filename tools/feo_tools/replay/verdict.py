"""How replayed messages compare with recorded ones."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feo_services.messages.base import Message
from feo_services.messages.planner import Plan

_INSTANTS = 6


class Divergence(NamedTuple):
    time_s: float  # on the flight clock
    topic: str
    vehicle: int
    seq: int
    fields: list[str]
    difference_m: float | None


@dataclass
class Differences:
    compared: int = 0
    differing: int = 0
    unchecked: int = 0  # the log lacks something that they depend on
    max_difference_m: float = 0.0
    first: Divergence | None = None

    def differ(self, divergence: Divergence) -> None:
        self.differing += divergence.topic != "replan"  # that is a tick's account of itself, not a plan
        self.max_difference_m = max(self.max_difference_m, divergence.difference_m or 0.0)
        self.first = self.first or divergence


def differing_fields(recorded: Message, replayed: Message) -> list[str]:
    """The header, which the sending process fills in, is left out."""
    fields = recorded.__struct_fields__[len(Message.__struct_fields__) :]
    return [name for name in fields if getattr(recorded, name) != getattr(replayed, name)]


def plan_difference_m(first: Plan, second: Plan) -> float | None:
    """The furthest apart that two plans are at one time, while both are searching rather than braking."""
    try:
        paths = first.trajectory(), second.trajectory()
    except ValueError:
        return None  # a malformed plan has no path
    searching_s = min(plan.search_steps * plan.dt_s for plan in (first, second))
    times_s = first.start_time_s + np.linspace(0.0, searching_s, _INSTANTS)
    return max(math.dist(*(path.sample(time_s)[0][:3] for path in paths)) for time_s in times_s)
