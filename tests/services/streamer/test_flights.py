"""The streamer's promises, in simulated time."""

import math
from functools import partial

import msgspec
import numpy as np
import pytest

from dash_planner import DashPlanner
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.machine import AIRBORNE
from feo_rt.safety.pilot import Pilot
from feo_services.messages.base import Ack
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import GimbalSetpoint, Status, Telemetry
from feo_services.sim.faults import InjectedFault
from feo_services.sim.vehicle.spatial import turn
from feo_services.streamer.radio import ExternalPose, FullState, Order, SetParameter
from feo_tools.sweep.campaign import fly_trial
from layouts import lab, random_layout, random_point
from streamer_flights import Watched, assert_landed_safely, command, rig_with, setup_with

TRIO = lab(others=[(0.6, 0, 0.5), (-0.6, 0, 0.5)])


def sent(watched, kind):
    return [packet for packet in watched.packets if isinstance(packet, kind)]


def setpoints_m(watched):
    return np.array([packet.position_m for packet in sent(watched, FullState)])


def test_a_flight_at_the_limits_raises_no_fault_and_ends_unlocked():
    watched = Watched(setup=setup_with(pads_m=[(1, -1)], auto_arm=False)).run()
    assert watched.phases() == "preflight ready takeoff transit await_plan search land touchdown done"
    assert (watched.outcome, watched.faults) == ("completed", [])
    assert_landed_safely(watched.truth)
    assert watched.truth["touchdown_speed"] < 0.5
    assert watched.result["landing"] == "soft" and not watched.vehicle.supervisor.armed
    flown_m = [status.position_m for status in watched.of(Status) if status.phase in AIRBORNE]
    assert np.linalg.norm(np.diff(flown_m, axis=0), axis=1).max() <= 1.2 * 0.02 + 1e-6
    last_search = [status for status in watched.of(Status) if status.phase == "search"][-1]
    assert 4.0 <= last_search.search_elapsed_s < 4.03


@pytest.mark.parametrize(("forward", "protocol"), [("pose", 12), ("position", 10)])
def test_a_vehicle_that_faces_backwards_is_turned_to_zero(forward, protocol):
    setup, rig = setup_with(heading_deg=170, protocol=protocol), rig_with(craft={"forward": forward})
    watched = Watched(duration_s=5, setup=setup, rig=rig).run()
    yaws = [status.heading for status in watched.of(Status) if status.is_proven]
    assert (watched.outcome, watched.faults) == ("completed", [])
    assert yaws[0] == pytest.approx(math.radians(170), abs=0.2) and yaws[-1] == 0
    after_reset = [pose for pose in sent(watched, ExternalPose) if pose.arrival_s > 0.6]
    assert {pose.quaternion is None for pose in after_reset} == {forward == "position"}


def test_poses_are_forwarded_no_faster_than_the_rig_allows_and_never_twice():
    setup, rig = setup_with({"rate_hz": 240}), rig_with(mocap={"rate_hz": 240.0})
    watched = Watched(duration_s=1, faults=["mocap-freeze@0.2+0.2"], setup=setup, rig=rig).run()
    poses = sent(watched, ExternalPose)
    assert 49 <= sum(0.1 < pose.arrival_s < 0.6 for pose in poses) <= 51
    assert len({pose.position_m for pose in poses}) == len(poses)


def test_a_known_command_delay_is_made_up_for():
    setup = setup_with(command_delay_s=0.15)
    late, led = (Watched(setup=setup, rig=rig_with(craft={"command_delay_s": s})).run() for s in (0.0, 0.15))
    assert led.result["tracking_rms_m"] < 0.4 * late.result["tracking_rms_m"] and not led.faults
    assert_landed_safely(led.truth)


def test_hold_and_resume_stop_the_search_clock():
    requests = [(0.5, command("resume")), (1, command("hold")), (4, command("resume"))]
    watched = Watched(duration_s=2, requests=requests).run()
    held = [status for status in watched.of(Status) if status.phase == "hold"]
    assert "search hold await_plan search land" in watched.phases() and watched.outcome == "completed"
    assert (
        held[0].search_elapsed_s == held[-1].search_elapsed_s and held[-1].position_m == held[-50].position_m
    )
    assert [ack.accepted for ack in watched.of(Ack) if ack.request_id == "resume"] == [False, True]


@pytest.mark.parametrize(("duration_s", "outcome"), [(9.0, "landed_early"), (None, "completed")])
def test_the_operator_lands(duration_s, outcome):
    watched = Watched(duration_s=9.0, requests=[(1, command("land")), (1.5, command("hold"))])
    watched.flight._streamer._duration_s = duration_s
    assert watched.run().outcome == outcome and not watched.of(Ack)[-1].accepted
    assert_landed_safely(watched.truth)


@pytest.mark.parametrize("phase", ["preflight", "takeoff", "transit", "await_plan"])
def test_the_operator_may_land_before_the_search(phase):
    watched = Watched(setup=setup_with(pads_m=[(1, -1)]))
    watched.when(phase, partial(watched.flight._publish, [command("land")])).run()
    assert watched.outcome == ("refused" if phase == "preflight" else "landed_early")
    assert not (watched.truth["locked"] or watched.truth["airborne"]) and "search" not in watched.phases()


def test_a_take_off_that_stays_blocked_is_given_up(monkeypatch):
    watched = Watched()
    watched.when("ready", lambda: monkeypatch.setattr(Pilot, "_climbs", lambda *_: [])).run()
    assert (watched.outcome, watched.faults) == ("landed_early", ["takeoff_blocked"])
    assert not (watched.truth["locked"] or watched.truth["airborne"])


def test_the_operator_cuts_the_motors():
    watched = Watched(requests=[(1, command("stop"))]).run()
    assert watched.outcome == "emergency_stop" and watched.truth["locked"]
    assert not any(
        isinstance(p, FullState) for p in watched.packets[watched.packets.index(Order.EMERGENCY_STOP) :]
    )


def test_a_tumble_cuts_the_motors():
    watched = Watched()

    def knock_over():
        watched.vehicle.record["attitude"] = watched.vehicle.record["estimated_attitude"] = turn(
            (1, 0, 0), 3.0
        )

    watched.when("search", knock_over).run()
    assert watched.outcome == "emergency_stop" and "tumble" in watched.faults


def test_a_vehicle_carried_past_the_hard_fence_is_cut():
    watched = Watched(duration_s=20, faults=["gust=30@0"]).run()
    assert watched.outcome == "emergency_stop" and {"tracking_error", "fence", "hard_fence"} <= set(
        watched.faults
    )


def test_a_lag_that_begins_in_a_hover_is_found_from_the_tilt():
    requests = [(0.1, command("hold")), (2.5, command("resume"))]
    watched = Watched(duration_s=20, faults=["mocap-delay@2"], requests=requests).run()
    assert watched.outcome == "landed_early" and "mocap_late" in watched.faults
    assert_landed_safely(watched.truth)


@pytest.mark.parametrize("kind", ["mocap-flip", "mocap-jump", "mocap-freeze"])
def test_a_restarted_mocap_service_is_not_believed_about_a_fault_in_progress(kind):
    watched = Watched(duration_s=9, faults=[f"{kind}@2.2", "kill-mocap@2.8"]).run()
    assert watched.outcome == "landed_early"
    assert_landed_safely(watched.truth)


@pytest.mark.parametrize("held_s", [0.5, 1.5])
def test_a_lag_that_begins_just_before_the_descent_still_ends_in_a_soft_landing(held_s):
    requests = [(held_s, command("hold")), (4, command("land"))]
    assert_landed_safely(Watched(duration_s=9, faults=["mocap-delay@3.8"], requests=requests).run().truth)


def test_a_body_that_comes_back_in_the_wrong_place_is_not_believed():
    watched = Watched(duration_s=9, faults=["mocap-loss@2.2+0.8", "mocap-jump@2.5"]).run()
    assert watched.outcome == "landed_early" and "mocap_jump" in watched.faults
    assert_landed_safely(watched.truth)


def test_take_off_is_straight_up_even_if_the_limits_reach_the_floor():
    scenario = lab(limits__lower=[-1.8, -1.8, 0.0])
    watched = Watched(scenario, 0.1, setup=setup_with(pads_m=[(1, -1)])).run()
    flown_m = setpoints_m(watched)
    assert flown_m[np.argmax(flown_m[:, 0] < 0.95), 2] == pytest.approx(0.5)  # beyond the hop's sway


def test_a_report_from_before_a_stall_does_not_put_off_the_restart_of_telemetry():
    watched = Watched(faults=["host-stall@1+1.15"]).run()
    woke_s = watched.flight.injected[0][0] + 1.15
    assert sum(woke_s < report.time_s < woke_s + 0.6 for report in watched.of(Telemetry)) > 4


def test_telemetry_is_started_again_after_the_firmware_has_deleted_it():
    watched = Watched(faults=["link-loss@1+1.15"]).run()
    assert watched.outcome == "completed" and watched.packets.count(Order.START_TELEMETRY) > 1
    assert not watched.truth["locked"]


def test_the_watchdog_is_fed_from_take_off_and_locks_the_vehicle_afterwards():
    watched = Watched(duration_s=1, rig=rig_with(safety={"watchdog": True})).run()
    assert (
        watched.outcome == "completed" and watched.truth["locked"] and watched.truth["touchdown_speed"] < 0.5
    )
    assert watched.packets.index(Order.FEED_WATCHDOG) > watched.packets.index(Order.ARM)


@pytest.mark.parametrize(
    ("deck", "leds", "expected"),
    [
        ("color", True, [0xFF000000, 0]),
        ("ring", True, [0.1, 0xFFFFFF, 14, 0]),
        ("none", True, []),
        ("ring", False, []),
    ],
)
def test_an_led_deck_is_lit_for_the_search(deck, leds, expected):
    watched = Watched(
        duration_s=0.2, setup=setup_with(led_deck=deck), rig=rig_with(safety={"leds": leds})
    ).run()
    assert [p.value for p in sent(watched, SetParameter) if p.name.startswith(("ring", "color"))] == expected


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"controls": b"\0" * 25}, "plan_invalid"),
        ({"controls": b""}, "plan_invalid"),
        ({"controls": b"\0" * 240_000}, "plan_invalid"),
        ({"dt_s": 1e200}, "plan_invalid"),
        ({"start_time_s": math.nan}, "plan_invalid"),
        ({"state": [0.0] * 7}, "plan_invalid"),
        ({"state": [1.0, 1.0, 0.5, 0.0, 0.0, 0.0]}, "plan_discontinuous"),
        ({"dt_s": 0.2}, "plan_out_of_limits"),
        ({"vehicle": 3}, "plan_misaddressed"),
        ({"epoch": 99}, "plan_stale"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_bad_plans_are_named_and_never_flown(change, fault):
    class Spoiler(DashPlanner):
        def tick(self, now_s):
            plans = super().tick(now_s)
            is_bad = plans and 3 <= plans[0].plan_id < 20
            return [msgspec.structs.replace(plans[0], **change)] if is_bad else plans

    watched = Watched(duration_s=2, planner=Spoiler).run()
    assert watched.outcome == "completed" and fault in watched.faults
    assert not {status.plan_id for status in watched.of(Status)} & set(range(3, 20))


def test_terrain_is_flown_with_the_gimbal_on_its_own_topic():
    planner = partial(
        DashPlanner, corners_m=[(2, 8, 4), (2, 8, 2), (8, 2, 2)]
    )  # the last leg is through the ridge
    watched = Watched(
        load_scenario("terrain-ridge"), 12, planner=planner, requests=[(9, command("land"))]
    ).run()
    assert "plan_out_of_limits" in watched.faults and watched.of(GimbalSetpoint)
    assert_landed_safely(watched.truth)


def test_a_blind_descent_in_a_tall_hall_stays_near_the_fence(thorough):
    hall = with_overrides(lab(), {"limits.upper": [1.8, 1.8, 3.0]})
    planner = partial(DashPlanner, corners_m=[(0, 0.5, 2.9), (1.5, 1.5, 2.9), (-1.5, 1, 2), (0, -1.5, 2.9)])
    for seed in (7, 23, *range(100, 140, 1 if thorough else 10)):
        faults = [f"mocap-loss@{0.5 + 0.2 * (seed % 40):.1f}"]
        watched = Watched(hall, 12, faults, setup=setup_with(seed=seed), planner=planner).run()
        assert_landed_safely(watched.truth, fence_m=0.5)


@pytest.mark.slow
def test_blind_descents_from_high_above_terrain(thorough):
    ridge, speeds_mps = load_scenario("terrain-ridge"), []
    planner = partial(DashPlanner, corners_m=[(2, 8, 4), (8, 7, 5), (7, 2, 4), (3, 3, 4.5)])
    for seed in range(0, 40, 1 if thorough else 8):
        faults, setup = [f"mocap-loss@{0.5 + 0.2 * seed:.1f}"], setup_with(seed=seed)
        truth = Watched(ridge, 12, faults, setup=setup, planner=planner).run().truth
        assert truth["fence_excess_m"] < 0.5 and not (truth["airborne"] or truth["locked"]), seed
        speeds_mps.append(truth["touchdown_speed"])
    print(np.sort(speeds_mps).round(2))
    assert np.median(speeds_mps) < 1.0 and max(speeds_mps) < 2.0


def test_the_others_search_on_when_one_of_a_team_lands():
    watched = Watched(TRIO, 6, faults=["battery-low:1@0.2"], planner=None).run()
    assert [watched.of(Status, i)[-1].outcome for i in range(3)] == ["completed", "landed_early", "completed"]
    assert watched.outcome == "landed_early" and watched.truth["least_separation"] >= 1
    assert watched.of(Plan, 0)[-1].time_s > watched.of(Plan, 1)[-1].time_s + 3
    assert_landed_safely(watched.truth)


def test_vehicles_that_are_measured_too_close_hold():
    watched = Watched(
        lab(others=[(0.6, 0, 0.5)]), 1, requests=[(0, command("hold")), (3, command("land"))], planner=None
    )
    first, second = watched.flight.world.vehicles

    def let_the_second_drift_over():
        take_pose = second.take_pose
        second.take_pose = lambda p, attitude: take_pose((p[0] + 0.45, p[1], p[2]), attitude)

    watched.when("search", let_the_second_drift_over).run()
    assert "separation" in watched.faults
    assert "hold" in watched.phases(0) and not first.supervisor.locked


def test_a_rescue_lands_a_whole_team_apart():
    watched = Watched(TRIO, 6, faults=["kill-streamer@2"], planner=None).run()
    assert watched.outcome == "landed_early" and watched.truth["least_separation"] >= 1
    assert_landed_safely(watched.truth)


@pytest.mark.parametrize(("phase", "outcome"), [("takeoff", "landed_early"), ("touchdown", "completed")])
def test_a_rescue_near_the_ground_leaves_the_vehicle_unlocked(phase, outcome):
    watched = Watched(duration_s=0.2)
    watched.when(phase, partial(watched.flight.injector.begin, InjectedFault("kill-streamer", 0.0))).run()
    assert watched.outcome == outcome and not (watched.truth["locked"] or watched.truth["airborne"])


@pytest.mark.parametrize("seed", range(3))
def test_a_rescue_on_the_pad_does_not_take_the_vehicle_for_locked(seed):
    watched = Watched(
        duration_s=0.2, faults=["kill-streamer@takeoff:0.03"], setup=setup_with(seed=seed)
    ).run()
    assert "vehicle_locked" not in watched.faults and not watched.truth["locked"]


def test_no_setpoint_of_a_whole_flight_enters_a_zone(thorough):
    outcomes = []
    for seed in range(200 if thorough else 6):
        random = np.random.default_rng(seed)
        scenario = random_layout(random)
        pads_m = [tuple(random_point(random, scenario)[:2])] if seed % 2 else ()
        kind = random.choice(["gust", "kill-streamer", "mocap-loss", "battery-low"])
        faults = [f"{kind}@{random.uniform(0, 3):.1f}"]
        watched = Watched(scenario, 4, faults, setup=setup_with(pads_m=pads_m, seed=seed), planner=None).run()
        outcomes.append(watched.outcome)
        if watched.outcome == "refused":
            assert set(watched.failed_checks()) == {"way to the start"}, seed
        else:
            assert scenario.zones.distance(setpoints_m(watched)).min() > 0, seed
            assert not {"plan_out_of_limits", "landing_blocked"} & set(watched.faults), seed
            assert_landed_safely(watched.truth, 0.5)
    assert outcomes.count("refused") <= 0.5 * len(outcomes)


def test_a_fall_is_reported_though_the_lock_shows_only_after_the_touchdown():
    high = load_scenario("lab", {"limits.upper": [1.8, 1.8, 3.0]})
    result = fly_trial(high, 4.0, 11_030_240)  # a standby takes over in the landing, and then stalls
    assert result["truth"]["crashed"] and (result["landing"], result["breaches"]) == ("fell", [])
