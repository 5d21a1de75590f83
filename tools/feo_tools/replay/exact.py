"""Repeats a log's planner ticks, with the inputs and the amount of work that each one had."""

from collections.abc import Sequence

from feo_rt.config.rig import Rig
from feo_rt.model.scenario import Scenario
from feo_services.messages.base import Message
from feo_services.messages.planner import Plan, Replan
from feo_services.planner.core import PlannerCore
from feo_tools.replay.ticks import Tick
from feo_tools.replay.verdict import Differences, Divergence, differing_fields, plan_difference_m

_NOT_REPEATABLE = ("solve_ms", "budget_ms", "consumed")


class PlannerReplay:
    """Past a gap in the log, a planner's state is unknown: if its plans then differ, they go unchecked."""

    def __init__(self, scenario: Scenario, rig: Rig) -> None:
        self.tally = Differences()
        self._scenario, self._rig = scenario, rig
        self._core: PlannerCore | None = None
        self._run: int | None = None
        self._whole = True

    def repeat(self, tick: Tick) -> None:
        if tick.replan.run != self._run:
            self._core, self._run, self._whole = (
                PlannerCore(self._scenario, self._rig),
                tick.replan.run,
                True,
            )
        self._whole &= tick.whole
        if self._core is None:
            self.tally.unchecked += len(tick.plans)
            return
        for message in tick.inputs:
            self._core.on_message(message, message.time_s)
        divergences = compare_tick(tick, self._core.replay_tick(tick.replan.time_s, tick.replan.iterations))
        if divergences and not self._whole:
            self._core = None
            self.tally.unchecked += len(tick.plans)
            return
        self.tally.compared += len(tick.plans)
        for divergence in divergences:
            self.tally.differ(divergence)


def compare_tick(tick: Tick, sent: Sequence[Message]) -> list[Divergence]:
    """One for each plan that differs; if none does, one if the tick's own account of itself differs."""
    replan, divergences = tick.replan, []
    replayed = {message.vehicle: message for message in sent if isinstance(message, Plan)}
    for plan in tick.plans:
        other = replayed.pop(plan.vehicle, None)
        if other is None:
            divergences.append(Divergence(replan.time_s, "plan", plan.vehicle, plan.seq, ["missing"], None))
        elif fields := differing_fields(plan, other):
            difference_m = plan_difference_m(plan, other)
            divergences.append(
                Divergence(replan.time_s, "plan", plan.vehicle, plan.seq, fields, difference_m)
            )
    account = next(message for message in sent if isinstance(message, Replan))
    fields = [name for name in differing_fields(replan, account) if name not in _NOT_REPEATABLE]
    fields += ["plans"] * bool(replayed)
    if fields and not divergences:
        divergences.append(Divergence(replan.time_s, "replan", replan.vehicle, replan.seq, fields, None))
    return divergences
