import math

import msgspec
import pytest

from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario
from feo_services.messages.base import Event
from feo_services.messages.streamer import Preflight
from feo_services.sim.faults import InjectedFault
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.radio import FullState, Order
from feo_services.streamer.rig_checks import rig_checks
from layouts import lab
from streamer_flights import LAB, Watched, rig_with, setup_with

RIDGE = load_scenario("terrain-ridge")
FOUR = lab(others=[(0.5, 0, 0.5), (1, 0, 0.5), (1.5, 0, 0.5)])
ASIDE = [(0.6, 0.8)]
ROLLED = math.sin(0.3), 0.0, 0.0, math.cos(0.3)

REFUSALS = {
    "wrong body": ({"rig": rig_with(craft={"body": "cf9"})}, "body", "'cf1'"),
    "slow mocap": ({"setup": setup_with({"rate_hz": 30})}, "mocap rate", "rate_hz"),
    "gaps": ({"setup": setup_with({"rate_hz": 10})}, "mocap jitter", "cable"),
    "noise": ({"setup": setup_with({"noise_m": 0.006})}, "mocap noise", "recalibrate"),
    "millimetres": (
        {"setup": setup_with({"scale": 0.001, "noise_m": 1e-6}, ASIDE)},
        "units and up axis",
        "0.001",
    ),
    "y up": ({"setup": setup_with({"up_axis": "y"}, ASIDE)}, "units and up axis", "up_axis"),
    "raised origin": (
        {"setup": setup_with({"translation_m": (0, 0, -0.4)}, ASIDE)},
        "on the floor",
        "calibrate",
    ),
    "tilted body": ({"setup": setup_with(marker_rotation=ROLLED)}, "level", "calibrate"),
    "outside": ({"setup": setup_with(pads_m=[(2.5, 0)])}, "inside the fence", "[limits]"),
    "locked": ({"setup": setup_with(locked=True)}, "lock", "off and on"),
    "flat battery": ({"setup": setup_with(charge=0.03)}, "battery", "Charge"),
    "heavy": ({"rig": rig_with(craft={"mass_kg": 0.04})}, "thrust", "acceleration to 0.91"),
    "too heavy": ({"rig": rig_with(craft={"mass_kg": 0.05})}, "thrust", "lighter"),
    "diving": ({"scenario": lab(limits__acceleration=[1, 1, 9])}, "thrust", "third value"),
    "slow link": ({"rig": rig_with(timing={"radio_round_trip_ms": 1.0})}, "round trip", "channel"),
    "old firmware, turned": ({"setup": setup_with(protocol=10, heading_deg=150)}, "firmware", "+x"),
    "no gimbal": ({"scenario": RIDGE, "rig": rig_with()}, "gimbal", "gimbal = false"),
    "far away": ({"scenario": lab(limits__upper=[1.8, 1.8, 40])}, "range", "origin"),
    "big team": ({"scenario": FOUR, "rig": rig_with(FOUR)}, "radio budget", "pose_forward_hz"),
    "huddled": (
        {"scenario": lab(others=[(1, 0, 0.5)]), "setup": setup_with(pads_m=[(0, 0), (0.2, 0)])},
        "spacing",
        "apart",
    ),
    "under a shelf": (
        {"scenario": lab([((0.5, 0.5, 0.2), (1, 1, 0.3))]), "setup": setup_with(pads_m=ASIDE)},
        "way to the start",
        "keep-out",
    ),
}


def assert_refused(watched, name, words):
    check = watched.failed_checks()[name]
    assert words in f"{check.detail} {check.fix}" and check.fix
    assert any(event.text.startswith(name) and check.fix in event.text for event in watched.of(Event))
    assert watched.outcome == "refused" and watched.flight.now_s < 7
    assert not watched.truth["motors_started"] and not any(isinstance(p, FullState) for p in watched.packets)


@pytest.mark.parametrize("case", REFUSALS)
def test_a_failed_check_refuses_the_flight_and_names_the_fix(case):
    options, name, words = REFUSALS[case]
    watched = Watched(**options).run()
    assert_refused(watched, name, words)
    assert Order.ARM not in watched.packets


def test_a_silent_vehicle_is_reported_within_seconds():
    watched = Watched()
    watched.flight.world.inject(InjectedFault("link-loss", 0.0))
    assert_refused(watched.run(), "link", "no answer")


def test_an_estimate_that_does_not_follow_the_poses_is_refused_although_its_variance_is_steady():
    watched = Watched(setup=setup_with(pads_m=ASIDE))
    take_pose = watched.vehicle.take_pose
    watched.vehicle.take_pose = lambda _position_m, attitude: take_pose((0.0, 0.0, 0.0), attitude)
    assert_refused(watched.run(), "onboard estimate", "same vehicle")


def test_firmware_without_a_needed_parameter_is_refused():
    watched = Watched()
    del watched.vehicle.parameters["kalman.initialYaw"]
    assert_refused(watched.run(), "firmware", "kalman.initialYaw")


def test_a_vehicle_that_will_not_arm_is_refused():
    watched = Watched(setup=setup_with(auto_arm=False))
    watched.vehicle.supervisor.request_arming = lambda *_: False
    assert_refused(watched.run(), "arming", "self-test")


def test_old_firmware_flies_with_a_warning():
    watched = Watched(duration_s=0.5, setup=setup_with(protocol=10)).run()
    firmware = next(check for check in watched.of(Preflight)[-1].checks if check.name == "firmware")
    assert watched.outcome == "completed" and firmware.passed and "2025.09" in firmware.fix


@pytest.mark.parametrize(
    ("release", "outcome"), [("2025.09", "refused"), ("2025.09.1", "completed"), ("2025.12.1", "completed")]
)
def test_a_turned_vehicle_is_refused_only_on_the_releases_that_mix_up_frames(release, outcome):
    watched = Watched(duration_s=0.5, setup=setup_with(protocol=10, release=release, heading_deg=150)).run()
    assert watched.outcome == outcome


def test_each_radio_has_a_budget_of_its_own_and_a_camera_that_differs_is_a_warning():
    rig = rig_with(FOUR, camera={"radius_per_height": 0.3})
    spread = [
        msgspec.structs.replace(v, uri=f"radio://{i % 2}/{80 + i % 2 * 2}/2M/E7E7E7E70{i}")
        for i, v in enumerate(rig.vehicles)
    ]
    checks = rig_checks(FOUR, msgspec.structs.replace(rig, vehicles=tuple(spread)), 0)
    assert all(check.passed for check in checks)
    assert [check.name for check in checks if check.fix] == ["radio budget", "camera"]


def test_a_rig_with_too_few_vehicles_is_bad_input():
    with pytest.raises(InputError, match="4 vehicles"):
        StreamerCore(FOUR, rig_with(LAB), [], 1.0)
