"""Flights in which poses or reports keep coming, and are of no use to the vehicle."""

import math
from collections import deque

import pytest

from feo_services.messages.streamer import Status
from feo_services.sim.stepped import link
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.radio import FullState, Order
from layouts import lab
from streamer_flights import Watched, assert_landed_safely, command, setup_with


def longest_unaided_search_s(watched):
    return max(status.unaided_s for status in watched.of(Status) if status.phase == "search")


def test_frames_that_reach_the_streamer_late_count_as_missing(monkeypatch):
    watched, held, take = Watched(duration_s=10.0), deque(), StreamerCore._take_frame

    def take_late(core, frame, now_s):
        held.append(frame)
        while held and (now_s - watched.flight.search_began_s < 1 or now_s - held[0].time_s >= 0.12):
            take(core, held.popleft(), now_s)

    monkeypatch.setattr(StreamerCore, "_take_frame", take_late)
    assert "position_lost" in watched.run().faults and longest_unaided_search_s(watched) < 0.3
    assert_landed_safely(watched.truth, watched.result["margin_m"])


def test_tracking_that_flickers_holds_the_flight():
    watched = Watched(duration_s=10.0, faults=["mocap-loss@1+0.18/0.24"], setup=setup_with(protocol=9)).run()
    assert "position_stale" in watched.faults and longest_unaided_search_s(watched) < 0.6
    assert_landed_safely(watched.truth, watched.result["margin_m"])


@pytest.mark.parametrize(
    ("fault", "last", "outcome"),
    [("mocap-delay=0.35@2", "land", "landed_early"), ("mocap-loss@2+0.4", "resume", "completed")],
)
def test_a_long_hover_bobs_to_test_the_lag(fault, last, outcome):
    requests = [(0.5, command("hold")), (9.0, command(last))]
    watched = Watched(duration_s=1.0, faults=[fault], requests=requests, setup=setup_with(seed=4)).run()
    assert "lag_untested" in watched.faults and watched.outcome == outcome
    assert_landed_safely(watched.truth)


def spoil(monkeypatch, watched, prefix, from_s, until_s):
    log_values = link.log_values

    def spoilt(vehicle):
        is_due = from_s <= watched.flight.now_s < until_s
        pairs = zip(link.LOG_TYPES, log_values(vehicle), strict=True)
        return [math.nan if is_due and name.startswith(prefix) else value for name, value in pairs]

    monkeypatch.setattr(link, "log_values", spoilt)


def test_a_heading_that_is_not_finite_does_not_steer_the_hop(monkeypatch):
    watched = Watched(lab(others=[(0.8, 0, 0.5)]), 0.5, planner=None)
    spoil(monkeypatch, watched, "stateEstimate.yaw", 2.03, 2.1)
    assert watched.run().outcome == "completed"
    sent = [packet for packet in watched.packets if isinstance(packet, FullState)]
    assert all(math.isfinite(sum(packet.position_m) + packet.yaw) for packet in sent)


def test_reports_that_stay_unsound_land_the_vehicle(monkeypatch):
    watched = Watched()
    spoil(monkeypatch, watched, "acc.", 4.0, math.inf)
    assert "estimate_diverged" in watched.run().faults and watched.outcome == "landed_early"


def test_a_stop_is_sent_before_it_is_acknowledged():
    watched = Watched(duration_s=1.0)

    def stop():
        watched.packets.clear()
        *news, ack = watched.flight._streamer.on_message(command("stop"), watched.flight.now_s)
        assert watched.packets[0] is Order.EMERGENCY_STOP and ack.accepted
        assert "emergency_stop" in [getattr(each, "outcome", None) for each in news]

    assert watched.when("search", stop).run().outcome == "emergency_stop"


def test_a_lock_after_touchdown_is_named():
    watched = Watched(duration_s=0.5)
    watched.when("touchdown", lambda: setattr(watched.vehicle.supervisor, "locked", True)).run()
    assert (watched.outcome, watched.faults) == ("emergency_stop", ["vehicle_locked"])


def test_a_vehicle_that_was_sent_home_has_not_completed_when_the_search_ends():
    team = lab(others=[(0.8, 0, 0.5)])
    assert (
        Watched(team, 2.0, requests=[(1.5, command("home", 1))], planner=None).run().outcome == "landed_early"
    )
