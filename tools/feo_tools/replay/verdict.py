"""How replayed messages compare with recorded ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feo_services.messages.base import Message
from feo_services.messages.planner import Plan
from feo_tools.ground import preview_of


class Divergence(NamedTuple):
    time_s: float  # on the flight clock
    topic: str
    vehicle: int
    seq: int
    fields: list[str]
    difference_m: float | None


@dataclass
class Tally:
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


def plan_difference_m(first: Plan, second: Plan) -> float:
    """The furthest apart that two plans are at one time, over the horizon that both have."""
    worst_m = 0.0
    for paths_m in (
        [preview_of(first), preview_of(second)],
        [p.trajectory().states[:, :3] for p in (first, second)],
    ):
        times_s = [
            plan.dt_s * np.arange(len(path_m)) for plan, path_m in zip((first, second), paths_m, strict=True)
        ]
        if all(len(path_m) for path_m in paths_m):
            shared = times_s[0] <= times_s[1][-1] + 1e-9
            other_m = np.column_stack(
                [np.interp(times_s[0][shared], times_s[1], axis) for axis in paths_m[1].T]
            )
            worst_m = max(worst_m, np.linalg.norm(paths_m[0][shared] - other_m, axis=1).max())
    return float(worst_m)
