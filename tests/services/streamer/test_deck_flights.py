"""Flights of vehicles that position themselves."""

import math

import msgspec
import pytest

from feo_rt.config.rig import Positioning
from feo_rt.errors import InputError
from feo_services.messages.mocap import Frame, State
from feo_services.messages.streamer import Status
from feo_services.sim.faults import InjectedFault
from feo_services.sim.setup import Setup, VehicleSetup
from feo_services.streamer.crtp.reports import ReportReader, log_blocks
from feo_services.streamer.radio import ExternalPose
from feo_tools.replay.log_replay import replay_log
from layouts import lab
from streamer_flights import Watched, assert_landed_safely, rig_with


def flight(system="lighthouse", faults=(), duration_s=3.0, pads_m=(), vehicle=None, **keys):
    setup = Setup(vehicle=VehicleSetup(**vehicle or {}), pads_m=pads_m, positioning=system)
    return Watched(duration_s=duration_s, faults=faults, setup=setup, **keys)


@pytest.mark.parametrize(("system", "most_m"), [("lighthouse", 0.05), ("loco", 0.15)])
def test_a_search_needs_no_mocap_tracks_the_truth_and_replays(system, most_m, tmp_path):
    watched, errors_m = flight(system, duration_s=5.0, planner=None), []

    def measure(message):
        if isinstance(message, Status) and message.phase == "search":
            errors_m.append(math.dist(message.position_m, watched.vehicle.position_m))

    watched.flight.watchers.append(measure)
    result = watched.flight.run(tmp_path / "flight.mcap")
    assert (result["outcome"], result["landing"], result["faults"]) == ("completed", "soft", [])
    assert math.hypot(*errors_m) / math.sqrt(len(errors_m)) < most_m
    assert watched.of(State) and not watched.of(Frame) and result["seen"] > 0.3
    replayed = replay_log(tmp_path / "flight.mcap")
    assert replayed["identical"] and replayed["plans"] > 40


def test_it_goes_on_with_one_station_and_is_sent_no_pose():
    watched = flight(faults=["station-loss@takeoff:1"], duration_s=5.0, planner=None).run()
    assert (watched.outcome, watched.faults) == ("completed", ["few_stations"])
    assert not any(isinstance(packet, ExternalPose) for packet in watched.packets)


@pytest.mark.parametrize("system", ["lighthouse", "loco"])
def test_it_lands_blind_with_no_station(system):
    watched = flight(system, ["positioning-loss@1"], 6.0).run()
    assert (watched.outcome, watched.result["landing"]) == ("landed_early", "blind")
    assert {"stations_lost", "position_lost"} <= set(watched.faults)
    assert_landed_safely(watched.truth, watched.result["margin_m"])


@pytest.mark.parametrize(
    ("fault", "outcome"), [("link-loss@1+0.6", "completed"), ("kill-streamer@1", "landed_early")]
)
def test_the_link_and_the_standby(fault, outcome):
    watched = flight(faults=[fault]).run()
    assert (watched.outcome, watched.result["landing"]) == (outcome, "soft")
    assert "stations_lost" not in watched.faults


@pytest.mark.parametrize("start_s", [1.5, 2.0, 2.5])
def test_loco_keeps_its_anchors_in_a_gust(start_s):
    watched = flight("loco", [f"gust=3@takeoff:{start_s}"]).run()
    assert watched.result["landing"] == "soft" and not {"adrift", "fence"} & set(watched.faults)
    assert_landed_safely(watched.truth, 0.45)


def test_a_station_that_is_knocked_in_flight_lands_the_vehicle():
    watched = flight(duration_s=6.0, planner=None)
    watched.flight.schedule([InjectedFault("station-moved", 0.5, size=5.0)])
    assert "stations_disagree" in watched.run().faults and watched.outcome == "landed_early"


def without_deck():
    return Watched(rig=msgspec.structs.replace(rig_with(), mocap=None, positioning=Positioning("loco")))


def uncalibrated():
    watched = flight()
    watched.vehicle.deck.calibrated = 0
    return watched


def hidden(system, kind):
    watched = flight(system)
    watched.flight.schedule([InjectedFault(kind, 0.0, onset="power-on")])
    return watched


@pytest.mark.parametrize(
    ("make", "name", "cure"),
    [
        (without_deck, "deck", "fit the deck"),
        (uncalibrated, "calibration", "in their view"),
        (lambda: flight(faults=["no-geometry"]), "geometry", "Lighthouse tab"),
        (lambda: flight("loco", ["no-geometry"]), "geometry", "Loco Positioning tab"),
        (lambda: hidden("lighthouse", "station-loss"), "stations", "a channel of its own"),
        (lambda: hidden("loco", "positioning-loss"), "stations", "Switch the anchors on"),
        (lambda: flight(faults=["station-moved"]), "stations agree", "estimate the geometry again"),
        (lambda: flight(pads_m=((1.0, 0.5),)), "at the start", "Stand it at (0.00, 0.00)"),
        (lambda: flight(vehicle={"protocol": 10}), "speed", "limits.speed = 0.3"),
    ],
    ids=range(9),
)
def test_preflight_names_a_mistake_and_its_cure(make, name, cure):
    watched = make().run()
    assert watched.outcome == "refused" and watched.truth["highest_m"] < 0.05
    assert list(watched.failed_checks()) == [name] and cure in watched.failed_checks()[name].fix


def test_an_estimate_that_wanders_has_not_settled():
    watched = flight()

    def shake(_message):
        watched.vehicle.record["position_m"][0] = 0.1 * math.sin(6 * watched.flight.now_s)

    watched.flight.watchers.append(shake)
    assert watched.run().outcome == "refused"
    assert set(watched.failed_checks()) <= {"estimate settled", "stations agree"}


def test_an_estimate_that_a_reset_has_left_astray_is_reset_once_more():
    watched = flight(faults=["station-moved"]).run()
    assert [getattr(packet, "name", "") for packet in watched.packets].count("kalman.resetEstimation") == 2


def test_old_firmware_flies_slowly():
    watched = flight(scenario=lab(limits__speed=0.3), vehicle={"protocol": 9}).run()
    assert (watched.outcome, watched.faults) == ("completed", [])


def test_a_fault_of_mocap_cannot_strike_a_deck():
    with pytest.raises(InputError, match="no mocap"):
        flight(faults=["mocap-loss@1"])


def test_two_way_ranging_lists_its_anchors():
    values = {name: 0.0 for block in log_blocks("loco") for name in block}
    report = ReportReader("loco").take(0, values | {"loco.mode": 1, "ranging.state": 0b111}, 0.0)
    assert report.deck.used == 0b111


def test_the_rest_on_the_pad_is_not_taken_for_a_landing_after_a_stall_in_the_hop():
    watched = flight("loco", ["host-stall@takeoff:0.04+1.43"])
    counts = []
    watched.when("descend", lambda: counts.append(watched.flight._streamer._flights[0]._detector.may_be_down))
    assert_landed_safely(watched.run().truth, 0.3)
    assert counts == [False]
