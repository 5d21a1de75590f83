"""Every fault that can be injected: in simulated time at the limits, and through the real processes."""

import pytest

from fault_responses import RESPONSES, SEARCH_S, assert_responded
from feo_services.sim.faults import FAULT_KINDS
from live_flight import fly
from streamer_flights import Watched, assert_landed_safely


def test_every_kind_has_a_short_and_a_lasting_case():
    cases = {(fault.split("@")[0], "+" in fault) for fault in RESPONSES}
    assert cases == {(kind, short) for kind in set(FAULT_KINDS) - {"kill-belief"} for short in (True, False)}


@pytest.mark.parametrize("fault", RESPONSES)
def test_response_in_simulated_time(fault):
    assert_responded(fault, Watched(duration_s=SEARCH_S, faults=[fault]).run().result)


@pytest.mark.slow
@pytest.mark.realtime
@pytest.mark.parametrize("fault", RESPONSES)
def test_response_through_the_real_processes(tmp_path, fault):
    result = fly(tmp_path, duration_s=SEARCH_S, faults=[fault])
    assert_responded(fault, result)
    assert result["exit_status"] == (result["outcome"] != "completed")


@pytest.mark.realtime
def test_a_search_is_completed_through_a_chain_of_passing_faults(tmp_path):
    faults = [
        "packet-loss@0",
        "mocap-loss@0.3+0.1",
        "mocap-jump@0.8+0.01",
        "kill-recorder@1",
        "kill-planner@1.5",
    ]
    result = fly(tmp_path, duration_s=4, faults=faults)
    assert result["outcome"] == "completed" and "plan_stale" in result["faults"], result
    assert_landed_safely(result["truth"])


@pytest.mark.realtime
def test_a_killed_streamer_is_replaced_by_one_that_lands_even_without_mocap(tmp_path):
    result = fly(tmp_path, duration_s=20, faults=["kill-streamer@1", "mocap-loss@1.3"])
    assert result["outcome"] == "landed_early" and {"streamer_replaced", "position_lost"} <= set(
        result["faults"]
    )
    assert_landed_safely(result["truth"], fence_m=0.5)
