import itertools

import numpy as np
import pytest

from feo_rt.config.scenario import Gaussian
from feo_rt.safety.phases import Phase
from feo_services.messages.base import Ack
from feo_services.messages.mocap import State
from feo_services.messages.planner import MapState, MapUpdate, Memory, Plan
from feo_services.messages.streamer import Status
from feo_services.planner.core import PlannerCore
from feo_services.planner.deadline import Deadline
from feo_services.sim.setup import simulator_rig
from planning_cases import builtin, variant

START_M = (0.0, 0.0, 0.5)
PEAK = (Gaussian(1.0, (1.0, 1.0), 0.2),)


def new_core(stopwatch=None):
    return PlannerCore(builtin("lab"), simulator_rig(builtin("lab")), stopwatch)


def tell(core, now_s, phase=Phase.AWAIT_PLAN, **fields):
    core.on_message(
        State(vehicle=0, time_s=now_s, measured=True, last_measured_s=now_s, position_m=START_M), now_s
    )
    status = Status(
        vehicle=0, time_s=now_s, phase=phase, epoch=1, position_m=START_M, search_duration_s=5.0, **fields
    )
    core.on_message(status, now_s)


def only(schema, messages):
    return next((message for message in messages if isinstance(message, schema)), None)


def test_each_plan_joins_the_one_that_the_streamer_accepted():
    core = new_core()
    tell(core, 1.0)
    first = only(Plan, core.tick(1.0))
    tell(core, 1.1, plan_id=first.plan_id)
    lost = only(Plan, core.tick(1.1))
    tell(core, 1.4, Phase.SEARCH, plan_id=first.plan_id)
    third = only(Plan, core.tick(1.4))
    assert first.state == [*START_M, 0.0, 0.0, 0.0]
    assert third.plan_id > lost.plan_id > first.plan_id
    assert third.state == pytest.approx(first.trajectory().sample(third.start_time_s)[0], abs=1e-9)


def test_no_plan_goes_out_while_the_last_may_yet_be_accepted():
    core = new_core()
    tell(core, 1.0)
    assert only(Plan, core.tick(1.0)) is not None
    assert core.tick(1.01)[-1].status == "idle"


def test_plans_that_come_too_late_lengthen_the_lead():
    core, leads_s = new_core(), []
    for now_s in (1.0, 2.0, 3.0):
        tell(core, now_s)
        leads_s.append(only(Plan, core.tick(now_s)).start_time_s - now_s)
    assert np.diff(leads_s).min() > 0.05


@pytest.mark.parametrize(("phase", "age_s"), [(Phase.HOLD, 0.0), (Phase.LAND, 0.0), (Phase.AWAIT_PLAN, 1.0)])
def test_only_a_vehicle_that_wants_a_plan_now_gets_one(phase, age_s):
    core = new_core()
    tell(core, 1.0, phase)
    assert only(Plan, core.tick(1.0 + age_s)) is None


def test_the_deadline_stops_before_an_iteration_that_would_overrun():
    deadline = Deadline(
        iter([0.0, 0.001, 0.007, 0.013, 0.019, 0.019]).__next__, budget_ms=20.0, most_iterations=10
    )
    assert [deadline.may_iterate() for _ in range(5)] == [True, True, True, False, False]


def test_a_tick_cut_short_replays_from_its_iteration_count():
    live, replayed = new_core(itertools.count(0.0, 0.0059).__next__), new_core()
    for now_s, phase in [(1.0, Phase.TAKEOFF), (1.1, Phase.TRANSIT), (1.2, Phase.AWAIT_PLAN)]:
        tell(live, now_s, phase)
        tell(replayed, now_s, phase)
        sent = live.tick(now_s)
        assert sent[-1].iterations == (2 if phase is Phase.AWAIT_PLAN else 9)  # preparing may take longer
        assert replayed.replay_tick(now_s, sent[-1].iterations)[:-1] == sent[:-1]
    assert only(Plan, sent) is not None


def test_a_restarted_planner_regains_its_coverage_and_its_map():
    core, restarted = new_core(), new_core()
    for step in range(5):
        tell(core, 1.0 + 0.1 * step, Phase.SEARCH, search_elapsed_s=0.1 * step)
    memory = only(Memory, core.on_message(MapUpdate(request_id="a", action="replace", gaussians=PEAK), 1.5))
    restarted.on_message(memory, 9.0)
    sent = restarted.tick(9.0)
    assert (memory.coverage_count, only(MapState, sent).map_version) == (4, 1)
    assert sent[-1].flown_ergodicity == core.tick(9.0)[-1].flown_ergodicity


def test_a_restarted_search_for_a_target_regains_where_it_has_looked():
    scenario = variant("lab", {"planner.goal": "find"})
    core, restarted = (PlannerCore(scenario, simulator_rig(scenario)) for _ in range(2))
    for step in range(5):
        tell(core, 1.0 + 0.1 * step, Phase.SEARCH, search_elapsed_s=0.1 * step)
    memory = only(Memory, core.on_message(MapUpdate(request_id="a", action="add", gaussians=PEAK), 1.5))
    restarted.on_message(memory, 9.0)
    again = only(Memory, restarted.tick(9.0))
    assert np.frombuffer(memory.exposure, "<f2").max() > 2.0 and memory.density
    assert (again.exposure, again.density) == (memory.exposure, memory.density)


def test_an_added_region_gets_its_share():
    updates = [
        MapUpdate(request_id="a", action=action, gaussians=PEAK, share=0.25) for action in ("add", "replace")
    ]
    added, alone = (np.frombuffer(only(MapState, new_core().on_message(u, 1.0)).target) for u in updates)
    assert added == pytest.approx(
        0.25 * alone + 0.75 * np.frombuffer(only(Memory, new_core().tick(1.0)).target)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({}, "either gaussians or a grid"),
        ({"gaussians": PEAK, "share": 0.0}, "share"),
        ({"gaussians": PEAK, "keep_coverage": 2.0}, "keep_coverage"),
        ({"gaussians": (Gaussian(1.0, (99.0, 0.0), 0.1),)}, "zero all over"),
        ({"grid": bytes(12), "columns": 2}, "whole rows"),
        ({"grid": bytes(16), "columns": 2}, "zero everywhere"),
        ({"grid": bytes.fromhex("0100807f"), "columns": 1}, "NaN"),
    ],
)
def test_a_bad_map_is_refused_with_a_reason_and_changes_nothing(fields, reason):
    core = new_core()
    (answer,) = core.on_message(MapUpdate(request_id="a", action="add", **fields), 1.0)
    assert isinstance(answer, Ack) and not answer.accepted and reason in answer.reason
    assert only(Memory, core.tick(1.0)) == only(Memory, new_core().tick(1.0))
