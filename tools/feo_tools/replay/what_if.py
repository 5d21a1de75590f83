"""What would have been planned with other settings, from the same states and the same coverage."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from feo_rt.config.rig import Rig
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.errors import InputError
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_services.log.histogram import Histogram
from feo_services.messages.planner import Memory, Plan, Replan
from feo_services.planner.core import PlannerCore
from feo_tools.replay.ticks import Tick
from feo_tools.replay.verdict import Differences, Divergence, plan_difference_m


def changed_scenario(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    changed = with_overrides(scenario, overrides)
    refuse_outdoor_keys(changed.spec, "a replay")
    if (changed.vehicle_count, changed.spec.vehicle.gimbal) != (
        scenario.vehicle_count,
        scenario.spec.vehicle.gimbal,
    ):
        raise InputError(
            "the recorded states do not fit another number of vehicles, or a change of gimbal",
            "Fly the changed scenario with `feo fly --sim` instead.",
            place="--set",
        )
    return changed


class PlanStatistics:
    def __init__(self) -> None:
        self.plans = self.uncertified = 0
        self._solve_ms, self._ergodicity = Histogram(), Histogram()

    def add(self, replan: Replan, plans: int, solve_ms: float) -> None:
        self.plans += plans
        self.uncertified += replan.status == "uncertified"
        self._solve_ms.add(solve_ms)
        if replan.planned_ergodicity is not None:
            self._ergodicity.add(replan.planned_ergodicity)

    def result(self) -> dict[str, Any]:
        return {
            "plans": self.plans,
            "uncertified": self.uncertified,
            "planned_ergodicity": self._ergodicity.percentile(50),
            "solve_ms": self._solve_ms.summary(),
        }


class WhatIfReplay:
    """The vehicle flew the recorded plans, so each new plan starts where the recorded one did."""

    def __init__(self, scenario: Scenario, rig: Rig) -> None:
        self.tally = Differences()
        self._core = PlannerCore(scenario, rig)
        self._core.warm_up()
        self._recorded, self._changed = PlanStatistics(), PlanStatistics()
        self._differences_m = Histogram()

    def repeat(self, tick: Tick) -> None:
        for message in tick.inputs:
            if not isinstance(message, Memory):  # this planner never died, so it has its own
                self._core.on_message(message, message.time_s)
        if tick.replan.status == "idle":
            self._core.replay_tick(tick.replan.time_s, tick.replan.iterations)  # it prepares first guesses
        if not tick.plans:
            self._recorded.uncertified += tick.replan.status == "uncertified"
            return
        replan, states = tick.replan, {plan.vehicle: np.array(plan.state) for plan in tick.plans}
        started_s = time.thread_time()
        *sent, account = self._core.tick_from(replan.time_s, tick.plans[0].start_time_s, states)
        solve_ms = 1e3 * (time.thread_time() - started_s)
        assert isinstance(account, Replan)
        plans = {message.vehicle: message for message in sent if isinstance(message, Plan)}
        self._recorded.add(replan, len(tick.plans), replan.solve_ms)
        self._changed.add(account, len(plans), solve_ms)
        for plan in tick.plans:
            self._compare(replan, plan, plans.get(plan.vehicle))

    def comparison(self) -> dict[str, Any]:
        return {
            "recorded": self._recorded.result(),
            "changed": self._changed.result(),
            "difference_m": self._differences_m.summary(),
        }

    def _compare(self, replan: Replan, plan: Plan, other: Plan | None) -> None:
        self.tally.compared += 1
        fields, difference_m = ["missing"], None
        if other is not None:
            fields = [
                name
                for name in ("dt_s", "controls", "preview")
                if getattr(plan, name) != getattr(other, name)
            ]
            difference_m = plan_difference_m(plan, other)
        if difference_m is not None:
            self._differences_m.add(difference_m)
        if fields:
            self.tally.differ(Divergence(replan.time_s, "plan", plan.vehicle, plan.seq, fields, difference_m))
