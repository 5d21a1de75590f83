"""Ways in which a vehicle has been dropped or has flown away, each from start to end in simulated time."""

import math
from dataclasses import replace

import msgspec
import pytest

from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.airspace import Airspace
from feo_services.messages.base import Event
from feo_services.messages.streamer import Status
from feo_services.sim.faults import parse_fault
from feo_services.sim.setup import fitted_rig
from feo_services.sim.stepped.link import DirectRadio
from feo_services.streamer.live_checks import Standing, placement_checks
from feo_services.streamer.radio import RESTARTED, LinkFailed, Order
from feo_tools.sweep.campaign import JudgedFlight
from feo_tools.sweep.trials import TimedCommand, draw_trial
from layouts import lab
from streamer_flights import Watched, assert_landed_safely, command, rig_with, setup_with

BLIND_THEN_KILLED = [parse_fault("mocap-loss@2.05"), parse_fault("kill-streamer@3.52")]
PAIR = lab(others=[(0.6, 0, 0.5)])
HALL = with_overrides(load_scenario("hall"), {"limits.upper": [9.7, 9.7, 3.0]})


def assert_put_down(watched):
    assert_landed_safely(watched.truth, watched.result["margin_m"])
    assert watched.truth["cut_height_m"] < 0.05 and watched.result["landing"] != "fell"


@pytest.mark.parametrize(
    ("ceiling_m", "duration_s", "faults", "landing"),
    [
        (1.0, 1.0, "mocap-loss@land:0.3", "blind"),
        (2.0, 2.5, "mocap-loss@land:1", "blind"),
        (1.0, 8.0, "mocap-loss@3,link-loss@4+0.6", "blind"),
        (1.0, 2.5, "host-stall@land:0.6+0.9", "soft"),
        (1.0, 2.5, "link-loss@land:0.6+1.5", "soft"),
    ],
)
def test_the_motors_stop_only_on_the_ground(ceiling_m, duration_s, faults, landing):
    scenario = lab(limits__upper=[1.8, 1.8, ceiling_m])
    watched = Watched(scenario, duration_s, faults.split(","), setup=setup_with(seed=9033)).run()
    assert_put_down(watched)
    assert watched.result["landing"] == landing and watched.truth["highest_m"] < ceiling_m + 0.2


def test_gentle_limits_do_not_slow_a_blind_descent():
    scenario = lab(limits__speed=0.2, limits__acceleration=[0.3] * 3, vehicle__start=[0.0, 0.0, 0.9])
    watched = Watched(scenario, 4, ["mocap-loss@0.5"], setup=setup_with(seed=500012)).run()
    assert_put_down(watched)
    assert sum(status.phase == "descend" for status in watched.of(Status)) < 3 * 50


def test_after_a_stall_the_vehicle_does_not_chase_the_reference():
    watched, speeds_mps = Watched(duration_s=3, faults=["host-stall@1+0.9"]), []
    velocity_mps = watched.vehicle.record["velocity_mps"]
    watched.flight.watchers.append(lambda _: speeds_mps.append((velocity_mps @ velocity_mps) ** 0.5))
    assert watched.run().outcome == "completed" and "adrift" in watched.faults and max(speeds_mps) < 1.4


@pytest.mark.parametrize("fault", ["host-stall@land:0.1+2.5", "link-loss@land:0.1"])
def test_a_flight_that_fell_after_its_search_is_not_completed(fault):
    watched = Watched(duration_s=0.5, faults=[fault]).run()
    assert watched.truth["crashed"] and (watched.outcome, watched.result["landing"]) == (
        "emergency_stop",
        "fell",
    )


MISTAKES = {
    "spare body": ({"faults": ["spare-body"]}, "'cf1' stayed on the floor and 'cf2' rose"),
    "crossed": ({"faults": ["crossed-bodies"], "scenario": PAIR}, "'cf1' stayed on the floor and 'cf2' rose"),
    "second of two": ({"faults": ["body-turned=180:1"], "scenario": PAIR}, "'cf2' is turned"),
    "turned": ({"faults": ["body-turned=30"]}, "'cf1' is turned 3"),
    "flicker": ({"faults": ["attitude-flicker"]}, "'cf1' flickers"),
    "late": ({"faults": ["slow-mocap"]}, "the poses of 'cf1' are 0.1"),
    "Euler angles": ({"setup": setup_with({"euler_order": "zyx"})}, "euler_order"),
    "y up, at the origin": (
        {"setup": setup_with({"up_axis": "y"}), "rig": rig_with(craft={"forward": "position"})},
        "up_axis",
    ),
    "millimetres, at the origin": ({"setup": setup_with({"scale": 0.001})}, "mocap.scale"),
}


@pytest.mark.parametrize("case", MISTAKES)
def test_a_mistake_in_the_lab_is_named_at_a_hands_height(case):
    options, words = MISTAKES[case]
    watched = Watched(**options).run()
    truth = watched.truth
    assert words in (watched.result["mistake"] or watched.result["refusal"])
    assert any(words in event.text for event in watched.of(Event))
    assert truth["highest_m"] < 0.3 and truth["from_pad_m"] < 0.3 and truth["touchdown_speed"] < 1
    assert watched.outcome in ("refused", "landed_early") and not (truth["locked"] or truth["airborne"])


@pytest.mark.parametrize("faults", [[], ["kill-streamer@2.5"]])
def test_a_single_marker_flies_whichever_way_the_vehicle_faces(faults):
    faults, setup = ["single-marker=70", *faults], setup_with(heading_deg=-130, pads_m=[(1, 1)])
    rig = fitted_rig(rig_with(), setup, [parse_fault(faults[0])])
    watched = Watched(duration_s=3, faults=faults, setup=setup, rig=rig).run()
    assert (
        watched.faults == ["streamer_replaced"][: len(faults) - 1] and watched.result["tracking_rms_m"] < 0.04
    )
    assert_landed_safely(watched.truth)
    assert watched.result["landing"] == "soft"


def test_a_delay_that_the_rig_states_is_made_up_for():
    watched = Watched(faults=["slow-mocap=0.2"], rig=rig_with(mocap={"delay_s": 0.2})).run()
    assert (watched.outcome, watched.faults) == ("completed", []) and watched.result["tracking_rms_m"] < 0.05
    assert_landed_safely(watched.truth)


def test_bodies_that_come_back_swapped_are_not_believed():
    watched = Watched(PAIR, 4, ["marker-swap@0.5+0.22"], planner=None).run()
    assert {status.vehicle for status in watched.of(Status) if "mocap_jump" in status.faults} == {0, 1}
    assert watched.result["landing"] == "blind" and watched.truth["least_separation"] > 0.9
    assert_put_down(watched)


def test_outages_that_keep_coming_do_not_keep_a_blind_vehicle_in_the_air():
    faults = ["mocap-loss@1", *(f"link-loss@{1 + 0.6 * n:.1f}+0.3" for n in range(30))]
    truth = Watched(faults=faults, setup=setup_with(seed=500042)).run().truth
    assert truth["from_pad_m"] < 4 and truth["highest_m"] < 1.2 and not truth["airborne"]
    assert truth["touchdown_speed"] < 1


def test_a_blind_vehicle_sinks_on_through_stalls_by_its_climb_rate_and_gets_its_gain_back():
    faults = ["mocap-loss@1", *(f"host-stall@{1 + 0.95 * n:.2f}+0.78" for n in range(30))]
    watched = Watched(duration_s=4, faults=faults).run()
    assert_put_down(watched)
    assert watched.vehicle.parameters["ctrlMel.kp_z"] == 1.25


@pytest.mark.parametrize("fault", ["link-loss@land:0.7+0.6", "mocap-loss@2,link-loss@3+0.4/0.7"])
def test_firmware_whose_motors_give_less_when_asked_for_more_keeps_its_tilt_after_an_outage(fault):
    assert_put_down(Watched(duration_s=4, faults=fault.split(","), setup=setup_with(protocol=9)).run())


def test_a_standby_knows_the_drag_that_the_firmware_was_told_before_it_has_connected():
    watched = Watched(duration_s=3, faults=["kill-streamer@1"]).run()
    told = {status.onboard_drag_per_s for status in watched.of(Status) if status.phase in ("search", "land")}
    assert len(told) == 1 and told.pop() > 0


def test_gaps_that_keep_coming_end_in_a_landing():
    watched = Watched(duration_s=30, faults=[f"mocap-loss@{0.9 * n:.1f}+0.3" for n in range(40)]).run()
    assert "repeated_holds" in watched.faults and watched.flight.now_s < 15
    assert_put_down(watched)


@pytest.mark.parametrize(("airframe", "protocol"), [("brushless", 12), ("thrust-upgrade", 10), ("2.1+", 9)])
def test_each_airframe_holds_its_height_and_is_left_with_its_rotors_still(airframe, protocol):
    setup = setup_with(airframe=airframe, protocol=protocol)
    watched = Watched(duration_s=2.5, setup=setup, rig=fitted_rig(rig_with(), setup)).run()
    assert watched.faults == [] and watched.truth["highest_m"] == pytest.approx(0.98, abs=0.03)
    assert bool(watched.vehicle.parameters.get("kalman.dragB_x")) == (protocol == 12)
    assert not watched.vehicle.record["idle_thrust_n"]


def test_a_standby_goes_on_allowing_for_the_drift_of_a_blind_vehicle():
    watched = JudgedFlight(lab(), 4, replace(draw_trial(lab(), 4, 600013, True), faults=BLIND_THEN_KILLED))
    assert watched.run()["breaches"] == []


def test_a_lag_that_begins_in_a_hover_does_not_steer_the_climb():
    faults = [parse_fault("mocap-delay=0.63@takeoff:0.84"), parse_fault("mocap-freeze@takeoff:1.41+0.24")]
    assert (
        JudgedFlight(lab(), 4, replace(draw_trial(lab(), 4, 1010793), faults=faults)).run()["breaches"] == []
    )


@pytest.mark.parametrize(
    "seed",
    [1010661, 1011312, 1011028, 5004465, 5004045, 7001253, 7001487, 5020925],
    ids=[
        "an outage in the turn",
        "a low hover on an old setpoint",
        "a spare body taken for a late one",
        "stalls taken for outages",
        "a blind descent through outages",
        "poses that return just above the ground",
        "poses withheld through a gust and stalls",
        "a softened pull that hides the ground",
    ],
)
def test_flights_that_the_campaign_once_dropped(seed):
    assert JudgedFlight(lab(), 4, draw_trial(lab(), 4, seed)).run()["breaches"] == []


@pytest.mark.parametrize("second", ["kill-streamer@2.2", "streamer-hang@2.3"])
def test_a_standby_is_not_steered_by_a_lag_that_began_as_it_took_over(second):
    faults = [parse_fault("mocap-delay=0.45@2"), parse_fault(second)]
    result = JudgedFlight(lab(), 4, replace(draw_trial(lab(), 4, 1000125, True), faults=faults)).run()
    assert result["breaches"] == [] and result["landing"] == "blind"


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (7, "host-stall@1.5+1,streamer-hang@1.3"),
        (0, "host-stall@1+0.29/0.44,streamer-hang@1.84"),
    ],
)
def test_a_standby_lands_a_vehicle_whose_streamer_hung_during_stalls(seed, faults):
    trial = replace(draw_trial(lab(), 4, seed, True), faults=[*map(parse_fault, faults.split(","))])
    result = JudgedFlight(lab(), 4, trial).run()
    assert result["breaches"] == [] and not result["waived"] and "streamer_replaced" in result["faults"]


def test_the_end_of_a_lag_is_found_though_the_lag_has_led_the_estimate_astray():
    trial = replace(draw_trial(HALL, 4, 10, True), faults=[parse_fault("mocap-delay=0.3@1+0.5")])
    assert JudgedFlight(HALL, 4, trial).run()["breaches"] == []


@pytest.mark.parametrize(
    "seed",
    [5007377, 4020025, 5011592, 5035667, 8020241],
    ids=[
        "a standby takes over at touchdown",
        "the jolt is taken for wind",
        "a standby inherits a lag",
        "stalls hide a hang",
        "a standby finds it fallen",
    ],
)
def test_landings_that_the_campaign_once_spoiled_in_a_room(seed):
    room = load_scenario("l-room")
    assert JudgedFlight(room, 4, draw_trial(room, 4, seed)).run()["breaches"] == []


def test_the_setpoints_jump_when_the_estimate_does():
    watched, apart_m = Watched(faults=["mocap-loss@0.5+1.6"], setup=setup_with(protocol=10)), []
    record = watched.vehicle.record

    def note(_):
        if watched.flight.injected and record["position_m"][2] > 0.1:
            apart_m.append(math.dist(record["estimated_position_m"], record["target_position_m"]))

    watched.flight.watchers.append(note)
    assert watched.run().result["landing"] == "soft" and max(apart_m) < 0.2


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (317, "mocap-jump=0.048@takeoff:0.934"),
        (406, "gust=1.842@takeoff:0.8+1.5,mocap-loss@takeoff:1.083+0.419"),
        (203, "host-stall@2+0.5,host-stall@2.9+0.5,mocap-delay=0.223@2.92"),
        (215, "kill-streamer@land:1.088"),
    ],
    ids=["a jump in the sway", "a gust with poses held back", "a lag after stalls", "a standby at touchdown"],
)
def test_mishaps_that_the_campaign_seldom_draws(seed, faults):
    trial = replace(draw_trial(lab(), 4, seed, True), faults=[*map(parse_fault, faults.split(","))])
    result = JudgedFlight(lab(), 4, trial).run()
    assert result["breaches"] == [] and result["landing"] in ("soft", "blind")


@pytest.mark.parametrize(
    "seed",
    [5012834, 5016924, 5033559, 8010696],
    ids=[
        "a small jump before a loss",
        "the ground comes early",
        "outages hide the ground",
        "a lag in a stall",
    ],
)
def test_blind_landings_that_the_campaign_once_spoiled_in_a_hall(seed):
    assert JudgedFlight(HALL, 4, draw_trial(HALL, 4, seed)).run()["breaches"] == []


@pytest.mark.parametrize(("scenario", "seed"), [(lab(), 7005347), (HALL, 5200409)], ids=["far", "high"])
def test_the_drift_of_a_slow_hop_raises_no_alarm(scenario, seed):
    assert JudgedFlight(scenario, 4, draw_trial(scenario, 4, seed, True)).run()["breaches"] == []


def test_an_outage_at_touchdown_puts_off_the_disarming_which_would_lock_a_vehicle_that_counts_as_flying():
    watched, flying = Watched(duration_s=0.5), []
    supervisor, request_arming = watched.vehicle.supervisor, watched.vehicle.supervisor.request_arming
    supervisor.request_arming = lambda arm: (arm or flying.append(supervisor.flying), request_arming(arm))
    hears, ends_s = watched.vehicle.hears, []

    def hears_unless_cut(losable):  # from the first order to stop
        if not ends_s and watched.packets and watched.packets[-1] is Order.MOTORS_OFF:
            ends_s.append(watched.flight.now_s + 1.2)
        return not (ends_s and watched.flight.now_s < ends_s[0]) and hears(losable)

    watched.vehicle.hears = hears_unless_cut
    watched.vehicle.carries = lambda losable: not (ends_s and watched.flight.now_s < ends_s[0])
    assert watched.run().outcome == "completed" and flying and not any(flying)


def test_a_stop_that_reaches_a_standby_before_any_pose_is_reported_as_a_fall():
    team = with_overrides(lab(), {"team.other_starts": [[0.8, 0, 0.5], [-0.8, 0, 0.5]]})
    assert JudgedFlight(team, 4, draw_trial(team, 4, 4030006)).run()["landing"] == "fell"


def test_stalls_that_keep_coming_do_not_keep_a_flight_going_whose_link_is_gone():
    faults = [parse_fault("link-loss@1.34"), parse_fault("host-stall@1.81+0.46/0.71")]
    flight = JudgedFlight(lab(), 4, replace(draw_trial(lab(), 4, 0, True), faults=faults))
    assert flight.run()["landing"] == "fell" and flight.flight.now_s < 60


def test_old_firmware_on_position_alone_keeps_its_course_at_the_fence():
    result = JudgedFlight(lab(), 4, draw_trial(lab(), 4, 1000125, True)).run()
    assert result["breaches"] == [] and result["tracking_rms_m"] < 0.05


def test_a_vehicle_whose_body_is_swapped_while_it_waits_for_its_turn_stays_on_its_pad():
    team = with_overrides(lab(), {"team.other_starts": [[0.8, 0, 0.5], [-0.8, 0, 0.5]]})
    faults = [parse_fault("marker-swap:1@takeoff:0.35", 3)]
    flight = JudgedFlight(team, 4, replace(draw_trial(team, 4, 5001928, True), faults=faults))
    result = flight.run()
    assert result["breaches"] == [] and "not found at rest on its pad" in result["mistake"]
    assert result["truth"]["from_pad_m"] < 0.15


def test_preflight_says_what_a_tilt_that_it_passes_may_cost():
    checks = placement_checks(Standing((0.0, 0.0, 0.02), math.radians(8)), Airspace(lab()), 0.0, "", "")
    assert "harder than 1 m/s" in next(check for check in checks if check.name == "level").detail


@pytest.mark.parametrize(
    ("scenario", "seed", "faults"),
    [
        (lab(), 100581, "mocap-delay=0.88@0.06"),
        (lab(), 100461, "mocap-delay=0.58@land:1.12"),
        (lab(), 110023, "mocap-delay=0.99@1.76,link-loss@1.39+1.48"),
        (lab(), 100118, "gust=2.74@2.06+2.63,mocap-loss@2.16"),
        (lab(), 9300010, "mocap-flip@1.51,link-loss@1.66+0.42/0.53"),
    ],
    ids=[
        "a lag as long as the vehicle's sway",
        "a lag that is found too long while poses are held back",
        "a lag that begins while no reports come",
        "a gust that ends in a blind descent",
        "outages just above the ground",
    ],
)
def test_lags_gusts_and_outages_that_once_ended_hard(scenario, seed, faults):
    trial = replace(draw_trial(scenario, 4, seed, True), faults=[*map(parse_fault, faults.split(","))])
    result = JudgedFlight(scenario, 4, replace(trial, return_home=False)).run()
    assert result["breaches"] == [] and result["truth"]["touchdown_speed"] < 0.8


def test_a_deck_that_fails_in_the_air_is_named():
    watched = Watched()
    watched.when("search", lambda: setattr(watched.vehicle.supervisor, "deck_fault", True)).run()
    assert "deck_fault" in watched.faults and watched.outcome == "emergency_stop"


@pytest.mark.parametrize("start_s", [0.56, 0.68, 0.83, 1.17])
def test_short_outages_in_a_hard_climb_do_not_tip_a_vehicle_on_old_firmware(start_s):
    trial = draw_trial(HALL, 4, 120046, True)
    vehicle = msgspec.structs.replace(trial.setup.vehicle, mass_kg=trial.rig.vehicles[0].mass_kg)
    assert (vehicle.protocol, vehicle.airframe) == (9, "2.1+")
    setup = msgspec.structs.replace(trial.setup, vehicle=vehicle)
    faults = [parse_fault(f"link-loss@takeoff:{start_s}+0.13/0.27")]
    assert not JudgedFlight(HALL, 4, replace(trial, setup=setup, faults=faults)).run()["breaches"]


def judged(seed, faults, commands=(), duration_s=4, positioning="mocap"):
    trial = draw_trial(lab(), 4, seed, True, positioning)
    faults, commands = [*map(parse_fault, faults)], [TimedCommand(a, "search", s) for a, s in commands]
    return JudgedFlight(lab(), duration_s, replace(trial, faults=faults, commands=commands))


@pytest.mark.parametrize(
    ("seed", "step_s", "period_s", "commands"),
    [(9, 0.01, 0.033, ()), (115, 0.03, 0.4, ()), (11, 0.05, 0.2, [("hold", 0.2), ("land", 14)])],
    ids=["quickly", "slowly", "in a hold"],
)
@pytest.mark.slow
def test_a_lag_that_builds_up_in_a_queue_ends_in_a_landing(seed, step_s, period_s, commands):
    faults = [f"mocap-delay={step_s * (n + 1):.2f}@{1.5 + n * period_s:.3f}" for n in range(30)]
    result = judged(seed, faults, commands, duration_s=12).run()
    assert result["breaches"] == [] and "mocap_late" in result["faults"]


@pytest.mark.parametrize("seed", [103, 117])
@pytest.mark.slow
def test_poses_that_were_late_do_not_pass_for_a_wind_in_the_blind_landing(seed):
    faults = [f"mocap-delay={0.01 * (n + 1):.2f}@{1.5 + n * 0.1:.1f}" for n in range(80)]
    result = judged(seed, faults, duration_s=12).run()
    assert result["breaches"] == [] and result["landing"] == "blind"


@pytest.mark.parametrize(("seed", "gust_s"), [(2, 0.5), (3, 0.5), (4, 2.95), (5, 2.95)])
def test_a_true_wind_is_still_allowed_for_once_a_lag_is_found(seed, gust_s):
    faults = [f"mocap-delay={0.03 * (n + 1):.2f}@{3 + n * 0.1:.1f}" for n in range(29)]
    result = judged(seed, [f"gust=1.5@{gust_s}", *faults], duration_s=8).run()
    assert result["breaches"] == [] and result["landing"] == "blind"


@pytest.mark.slow
def test_a_long_lag_in_a_hold_is_tested_before_it_swings_the_vehicle():
    result = judged(110, ["mocap-delay=0.76@2.89"], [("hold", 0.95), ("land", 10)]).run()
    assert result["breaches"] == [] and "mocap_late" in result["faults"]


def test_a_short_occlusion_as_the_take_off_test_ends_does_not_end_the_flight():
    result = judged(0, ["mocap-loss@takeoff:1.1+0.15"], duration_s=1).run()
    assert result["outcome"] == "completed" and "mocap_missing" in result["faults"]


def test_a_standby_that_lands_blind_from_high_up_keeps_what_was_known_of_the_drift():
    high = lab(limits__upper=[1.8, 1.8, 3.0])
    result = JudgedFlight(high, 4, draw_trial(high, 4, 19020758)).run()
    assert result["breaches"] == [] and {"streamer_replaced", "position_lost"} <= set(result["faults"])


@pytest.mark.parametrize(("fault", "is_refused"), [("mocap-delay=0.18", True), ("mocap-loss", False)])
def test_a_lag_that_begins_in_the_hop_does_not_reverse_the_heading(fault, is_refused):
    faults = [parse_fault(f"{fault}@takeoff:0.5+{1.02 if is_refused else 0.15}")]
    trial = replace(draw_trial(lab(), 4, 19004632), faults=faults)
    result = JudgedFlight(lab(), 1, trial).run()
    assert trial.rig.vehicles[0].forward == "position" and result["breaches"] == []
    assert ("fell behind" in (result["mistake"] or "")) == is_refused


def test_a_descent_ends_although_poses_return_as_it_nears_the_floor():
    flight = JudgedFlight(lab(), 4, draw_trial(lab(), 4, 17000829))
    assert {fault.kind for fault in flight.trial.faults} == {"mocap-jump", "link-loss"}
    assert flight.run()["breaches"] == [] and flight.flight.now_s < 60


def test_a_standby_that_takes_over_in_a_queue_knows_the_period_of_the_frames():
    faults = [f"mocap-delay={0.01 * (n + 1):.2f}@{1.5 + n * 0.033:.3f}" for n in range(80)]
    flight, statuses = judged(9, [*faults, "kill-streamer@1.55"], duration_s=12), []
    flight.flight.watchers.append(lambda message: isinstance(message, Status) and statuses.append(message))
    assert flight.run()["breaches"] == []
    first = next(status for status in statuses if "streamer_replaced" in status.faults)
    assert first.frame_period_s == pytest.approx(1 / flight.trial.setup.mocap.rate_hz, rel=0.02)


@pytest.mark.parametrize("seed", [14000708, 14005040, 14005656, 14006492, 14007471])
@pytest.mark.slow
def test_a_blind_vehicle_feels_its_drift_by_the_drag(seed):
    assert JudgedFlight(lab(), 4, draw_trial(lab(), 4, seed)).run()["breaches"] == []


def test_a_stop_that_was_accepted_outlives_the_streamer_and_an_outage():
    result = judged(0, ["link-loss@1+0.6", "kill-streamer@1.215"], [("stop", 1.205)]).run()
    assert result["outcome"] == "emergency_stop" and result["truth"]["locked"]


@pytest.mark.parametrize("action", ["stop", "land"])
def test_a_brushless_that_is_called_off_just_after_the_go_is_disarmed(action):
    watched, pending = Watched(setup=setup_with(airframe="brushless", mass_kg=0.0434)), [command(action)]

    def call_off_once_armed():
        if pending and watched.vehicle.supervisor.armed:
            watched.flight._publish([pending.pop()])
        return False

    assert watched.flight.run(until=call_off_once_armed)["outcome"] == "refused" and not pending
    assert not watched.vehicle.supervisor.armed


def test_a_vehicle_that_was_restarted_in_flight_has_fallen(monkeypatch):
    watched, receive, news = Watched(), DirectRadio.receive, []
    monkeypatch.setattr(DirectRadio, "receive", lambda radio: receive(radio) + news)
    watched.when("search", lambda: news.append(LinkFailed(RESTARTED))).run()
    assert (watched.outcome, watched.result["landing"]) == ("emergency_stop", "fell")


def test_an_attitude_that_flickers_on_the_pad_is_mostly_refused_before_the_motors_start():
    flights = [Watched(faults=["attitude-flicker=60"], setup=setup_with(seed=n)).run() for n in range(5)]
    assert sum(each.outcome == "refused" and "attitude" in each.failed_checks() for each in flights) >= 4
