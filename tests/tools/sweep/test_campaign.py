"""A small part of the safety campaign, and proof that its judge can fail a flight."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.phases import Phase
from feo_services.messages.streamer import Status
from feo_services.sim.faults import FAULT_KINDS, MISTAKES, parse_fault, parse_faults
from feo_services.sim.lab.truth import Truth
from feo_tools.sweep import promises
from feo_tools.sweep.campaign import JudgedFlight, fly_trial
from feo_tools.sweep.trials import TimedCommand, Trial, draw_faults, draw_trial

LAB = load_scenario("lab")
FENCE = {"limits.lower": [-0.8, -0.8, 0.25], "limits.upper": [0.8, 0.8, 0.7]}  # so that it flies along it
TIGHT = with_overrides(LAB, FENCE | {"planner.steps": 15})
PILLAR = with_overrides(LAB, {"keep_out.cylinders": [{"centre": [1.0, 1.0], "radius": 0.1}]})
STILL, INSIDE = (0.0, 0.0, 0.0), (0.0, 0.0, 0.5)
SAFE = Truth(0.3, 0.0, False, False, False, True, 0.0, None, [], 0.2, 0.0, 0.1)
REPORT = {"outcome": "landed_early", "landing": "blind", "mistake": None, "refusal": None}


@pytest.mark.parametrize("seed", range(10))
def test_random_faults_break_no_promise(seed):
    result = fly_trial(TIGHT, 3.0, seed)
    assert result["breaches"] == [], result["injected"]


@pytest.mark.parametrize(
    ("positioning", "seed"),
    [
        pytest.param("mocap", 13000424, id="a stall at speed, on old firmware"),
        pytest.param("mocap", 14006896, id="a long lag that begins as it drifts in a hover"),
        pytest.param("lighthouse", 11010581, id="a jump just above the floor"),
        pytest.param("loco", 12020411, id="a gust in the take-off"),
    ],
)
def test_hard_cases_break_no_promise(positioning, seed):
    assert not fly_trial(load_scenario("lab"), 4.0, seed, positioning=positioning)["breaches"]


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_flight_raises_no_alarm(seed):
    result = fly_trial(TIGHT, 2.0, seed, is_clean=True)
    assert (result["injected"], result["breaches"], result["outcome"]) == ("none", [], "completed")


def test_every_kind_is_drawn_in_every_phase_and_can_be_written():
    draws = [draw_faults(LAB, 5.0, np.random.default_rng(seed)) for seed in range(1200)]
    drawn = [fault for faults in draws for fault in faults]
    kinds = set(FAULT_KINDS) - {"kill-belief"}
    expected = {(kind, onset) for kind in kinds for onset in ("takeoff", "search", "land")}
    assert {(f.kind, f.onset) for f in drawn} == expected | {(kind, "power-on") for kind in MISTAKES}
    assert all(parse_fault(str(fault)) == fault for fault in drawn)


def judged(faults="none", commands=()):
    lab = draw_trial(TIGHT, 2.0, 0, is_clean=True)
    trial = Trial(lab.setup, lab.rig, parse_faults(faults, 1), list(commands), [(0.8, 0.8, 0.7), INSIDE])
    return JudgedFlight(TIGHT, 2.0, trial)


def test_a_fall_is_a_breach_unless_the_operator_or_the_timeout_caused_it():
    stopped = judged(commands=[TimedCommand("stop", "search", 1.0)]).run()
    cut_off = judged("link-loss@1").run()
    for result in (stopped, cut_off):
        assert result["truth"]["crashed"] and result["fell"] and result["breaches"] == []
    assert (stopped["waived"], cut_off["waived"]) == (False, True)
    flight = judged("link-loss@1.5")  # it comes after the fall, and so excuses nothing
    supervisor = flight.flight.world.vehicles[0].supervisor
    flight.flight.watchers.append(
        lambda _: flight.flight.now_s > flight.flight.search_began_s and supervisor.request_arming(False)
    )
    breaches = " ".join(flight.run()["breaches"])
    assert all(text in breaches for text in ("touchdown at", "motors stopped at", "crashed"))
    assert flight.flight.injected


@pytest.mark.parametrize(
    ("faults", "outlasts"),
    [
        ("link-loss@1+1.9", False),
        ("link-loss@1+2", True),
        ("link-loss:1@1", False),
        ("link-loss@1+1.2,host-stall@2+1.2", True),
        ("link-loss@1+1.2,host-stall@2.4+1.2", False),
        ("streamer-hang@1", False),
        ("mocap-loss@1", False),
    ],
)
def test_only_the_firmwares_whole_timeout_waives(faults, outlasts):
    injected = [(fault.start_s, fault) for fault in parse_faults(faults, 2)]
    assert promises.outlasts_firmware(injected, 0) is outlasts


@pytest.mark.parametrize(
    ("state", "breach"),
    [
        (((0.0, -1.81, 0.5), STILL, STILL), "the fence by"),
        (((0.0, 0.0, 1.01), STILL, STILL), "the fence by"),
        (((0.0, 0.0, 0.2), STILL, STILL), "the fence by"),
        ((INSIDE, (0.9, 0.9, 0.0), STILL), "speed"),
        ((INSIDE, STILL, (0.0, 0.0, -1.6)), "acceleration"),
        (((1.0, 1.0, 0.5), STILL, STILL), "keep-out"),
    ],
)
def test_the_judge_sees_a_bad_reference(state, breach):
    status = Status(
        phase=Phase.SEARCH, position_m=state[0], velocity_mps=state[1], acceleration_mps2=state[2]
    )
    (found,) = promises.reference_breaches(PILLAR, [status])
    assert breach in found


@pytest.mark.parametrize(
    ("fault", "truth", "count"),
    [
        ("battery-low@1", {"fence_excess_m": 0.2, "keep_out_depth_m": 0.01}, 2),
        ("mocap-loss@1", {"fence_excess_m": 0.45, "keep_out_depth_m": 0.2}, 0),
        ("mocap-loss@1", {"fence_excess_m": 0.55, "keep_out_depth_m": 0.45, "least_separation": 0.4}, 3),
        ("link-loss@1+1", {"cut_height_m": 0.2, "touchdown_speed": 1.1, "locked": True}, 3),
    ],
)
def test_the_judge_holds_a_flight_to_its_stated_margin(fault, truth, count):
    assert (
        len(list(promises.truth_breaches(PILLAR, replace(SAFE, **truth), [parse_fault(fault)], 0.5))) == count
    )


@pytest.mark.parametrize(
    ("faults", "blown_m"),
    [
        ("gust@1,link-loss@2+1", 3.0),
        ("gust=0.5@1,host-stall@2+0.02", 0.01),
        ("gust@1+0.5,link-loss@2+1", 0.0),
        ("gust:0@1,link-loss:1@2+1", 0.0),
        ("gust@1,mocap-loss@2", 0.0),
    ],
)
def test_a_gust_in_an_outage_widens_the_margin_by_the_way_that_it_blew(faults, blown_m):
    injected = [(fault.start_s, fault) for fault in parse_faults(faults, 2)]
    assert promises.blown_unheard_m(injected) == pytest.approx(blown_m)


def test_the_judge_sees_a_mistake_that_flew_and_a_report_that_flatters():
    assert not list(promises.mistake_breaches(REPORT | {"mistake": "turned"}, SAFE, True))
    flown = replace(SAFE, highest_m=0.6, from_pad_m=math.hypot(0.4, 0.4))
    assert len(list(promises.mistake_breaches(REPORT, flown, True))) == 3
    crashed = replace(SAFE, crashed=True)
    assert not list(promises.report_breaches(REPORT, crashed, False))
    assert list(promises.report_breaches(REPORT, replace(crashed, touchdown_speed=5.0), False))
    assert list(promises.report_breaches(REPORT | {"outcome": "completed"}, crashed, False))
    assert list(promises.report_breaches(REPORT, replace(SAFE, cut_height_m=0.3), False))


def test_a_vehicle_that_the_firmware_drops_counts_as_a_fall_and_is_held_to_the_way_that_it_can_fall():
    dropped = replace(SAFE, cut_height_m=1.0, fence_excess_m=1.0)
    assert promises.has_fallen(dropped) and not promises.has_fallen(SAFE)
    assert not list(promises.fall_breaches(LAB, dropped, 0.5))
    assert list(promises.fall_breaches(LAB, replace(dropped, fence_excess_m=1.1), 0.5))
