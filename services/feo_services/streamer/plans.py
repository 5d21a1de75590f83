"""Takes plans in, and offers each team's set as one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.safety.faults import Fault
from feo_rt.safety.references import References, Refusal
from feo_services.messages.base import ALL_VEHICLES
from feo_services.messages.planner import Plan

_GATHER_S = 0.01  # how long the rest of a team's set is waited for
_MOST_CONTROL_BYTES = 2000 * 5 * 8


@dataclass
class PlanSlot:
    """Where one vehicle stands with the planner."""

    is_open: bool = False
    epoch: int = 0
    plan_id: int = -1
    begins_s: float = math.inf  # when the first plan of this epoch takes over
    stale_s: float = math.inf  # when the newest one has stopped searching, and the next is overdue
    unbegun: list[Plan] = field(default_factory=list)

    def begun_by(self, time_s: float) -> Iterator[Plan]:
        """Each plan once."""
        while self.unbegun and self.unbegun[0].start_time_s <= time_s:
            yield self.unbegun.pop(0)


class PlanInbox:
    def __init__(self, vehicle_count: int, references: References, lead_s: float) -> None:
        self.slots = [PlanSlot() for _ in range(vehicle_count)]
        self._references, self._lead_s = references, lead_s
        self._refusals: list[dict[Fault, str]] = [{} for _ in self.slots]
        self._gathered: dict[int, Plan] = {}
        self._gathered_s = 0.0

    def open(self, vehicle: int) -> None:
        self.slots[vehicle] = PlanSlot(is_open=True, epoch=self.slots[vehicle].epoch + 1)

    def close(self, vehicle: int) -> None:
        self.slots[vehicle].is_open = False

    def take_refusals(self, vehicle: int) -> dict[Fault, str]:
        """Why plans for it were refused since the last call."""
        refusals, self._refusals[vehicle] = self._refusals[vehicle], {}
        return refusals

    def receive(self, plan: Plan, now_s: float) -> None:
        if not 0 <= plan.vehicle < len(self.slots):
            name = "no one vehicle" if plan.vehicle == ALL_VEHICLES else f"vehicle {plan.vehicle}"
            self._refusals[0][Fault.PLAN_MISADDRESSED] = f"a plan was ignored: it is for {name}"
            return
        if any(other.plan_id != plan.plan_id for other in self._gathered.values()):
            self._decide(now_s)
        if not self._gathered:
            self._gathered_s = now_s
        self._gathered[plan.vehicle] = plan
        if all(vehicle in self._gathered for vehicle, slot in enumerate(self.slots) if slot.is_open):
            self._decide(now_s)

    def tick(self, now_s: float) -> None:
        if self._gathered and now_s - self._gathered_s >= _GATHER_S:
            self._decide(now_s)

    def _decide(self, now_s: float) -> None:
        gathered, self._gathered = self._gathered, {}
        plans = {
            v: plan
            for v, plan in gathered.items()
            if self.slots[v].is_open and plan.epoch == self.slots[v].epoch
        }
        if not plans:
            return
        try:
            trajectories = {vehicle: _trajectory(plan) for vehicle, plan in plans.items()}
        except ValueError as error:
            refusal: Refusal | None = Refusal(Fault.PLAN_INVALID, str(error))
        else:
            refusal = self._references.offer(trajectories, now_s + self._lead_s)
        for vehicle, plan in plans.items():
            if refusal is None:
                self._record(self.slots[vehicle], plan, len(trajectories[vehicle].controls), now_s)
            elif refusal.fault is not None:
                self._refusals[vehicle][refusal.fault] = f"plan {plan.plan_id} was refused: {refusal.reason}"

    @staticmethod
    def _record(slot: PlanSlot, plan: Plan, steps: int, now_s: float) -> None:
        slot.plan_id = plan.plan_id
        slot.begins_s = min(slot.begins_s, plan.start_time_s)
        brakes_s = plan.start_time_s + plan.dt_s * min(plan.search_steps, steps)
        slot.stale_s = max(brakes_s, now_s + THRESHOLDS.plan_stale_s)
        slot.unbegun = [*(older for older in slot.unbegun if older.start_time_s < plan.start_time_s), plan]


def _trajectory(plan: Plan) -> Trajectory:
    if len(plan.controls) > _MOST_CONTROL_BYTES:
        raise ValueError("it is too long")
    if not abs(plan.dt_s) < 1e6:  # squaring a huge Python float would raise
        raise ValueError("its time step is not finite, or absurd")
    with np.errstate(all="ignore"):  # what overflowed is refused
        return plan.trajectory()
