"""The fault table through the real processes, several rows to a flight.

Simulated time flies every row alone. What it cannot show is a real signal, restart or socket, so here each
kind of process fault is flown, and each way in which the lab's faults show on a socket.
"""

import pytest
from msgspec.structs import replace

from fault_responses import COMPLETED, RESPONSES, assert_responded
from feo_services.log.reader import LogReader
from feo_services.sim.faults import PROCESS_KINDS, parse_fault
from live_flight import fly
from streamer_flights import assert_landed_safely

SPACING_S = 2.5  # five holds in 10 s would land it
FLIGHTS = [  # only the last row of each may end the search
    ["planner-hang@1+0.5", "planner-nan@1+0.5", "kill-mocap@1", "kill-recorder@1", "planner-hang@1"],
    ["mocap-loss@1+0.5", "kill-recorder@1+3", "mocap-freeze@1+0.5", "kill-mocap@1+3"],
    ["mocap-jump@1+0.5", "mocap-flip@1+0.5", "streamer-hang@1"],
    ["link-loss@1+0.5", "host-stall@1+0.5", "streamer-hang@1+0.5", "host-stall@1"],
    ["packet-loss@1+1", "battery-low@1+0.5", "planner-nan@1"],
]
FLOWN_ELSEWHERE = {"kill-planner", "kill-streamer"}  # below, and with the replay of a real flight


def test_every_kind_of_process_fault_is_flown():
    flown = FLOWN_ELSEWHERE | {parse_fault(row).kind for rows in FLIGHTS for row in rows}
    assert {parse_fault(row).kind for row in RESPONSES if parse_fault(row).kind in PROCESS_KINDS} <= flown


@pytest.mark.realtime
def test_a_killed_streamer_is_replaced_by_one_that_lands_even_without_mocap(tmp_path):
    result = fly(tmp_path, duration_s=20, faults=["kill-streamer@1", "mocap-loss@1.3"])
    assert result["outcome"] == "landed_early"
    assert {"streamer_replaced", "position_lost"} <= set(result["faults"])
    assert_landed_safely(result["truth"], fence_m=0.5)


@pytest.mark.slow
@pytest.mark.realtime
@pytest.mark.parametrize("rows", FLIGHTS, ids=lambda rows: rows[-1])
def test_responses_through_the_real_processes(tmp_path, rows):
    faults = [replace(parse_fault(row), start_s=1 + SPACING_S * place) for place, row in enumerate(rows)]
    is_completed = RESPONSES[rows[-1]][0] == COMPLETED
    result = fly(tmp_path, duration_s=faults[-1].start_s + (2 if is_completed else 30), faults=faults)
    assert_responded(rows[-1], result)
    assert result["exit_status"] == (not is_completed)
    assert {RESPONSES[row][1] for row in rows} <= {None, *result["faults"]}, result
    if not is_completed:  # and it was the last row that ended it
        statuses = list(LogReader(tmp_path / "flight.mcap").messages(["status"]))
        began_s = next(status.time_s for status in statuses if status.phase == "search")
        # A hold with a test of the lag may last until the next row, so it counts as the search.
        ended_s = max(each.time_s for each in statuses if each.phase in ("search", "hold", "await_plan"))
        assert ended_s - began_s > faults[-1].start_s - 0.5
