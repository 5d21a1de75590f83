import math
from dataclasses import replace

import pytest

from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Limits
from feo_rt.safety import checks
from feo_rt.safety.checks import Onboard, Tracked

LIMITS = Limits((-2, -2, 0.3), (2, 2, 1), (1.5, 1.5, 1.5))
SEEN = Tracked(time_s=10.0, position_m=(1.0, 0.0, 0.5), yaw=0.0, rejection="", heard_s=10.0)
HEALTHY = Onboard(10.0, (1.0, 0.0, 0.5), tilt=0.1, yaw=0.0, battery_v=3.7, crashed=False, locked=False)


def names(faults):
    return " ".join(sorted(faults))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, ""),
        ({"time_s": 9.95, "rejection": "jump"}, ""),
        ({"time_s": 9.9, "rejection": "jump"}, "mocap_jump"),
        ({"time_s": 9.9, "rejection": "invalid"}, "mocap_missing"),
        ({"time_s": 9.9, "heard_s": 9.9}, "mocap_missing"),
        ({"time_s": 9.9}, "mocap_late"),
        ({"is_late": True}, "mocap_late"),
        ({"rejection": "flip"}, "mocap_flip"),
        ({"time_s": 9.7, "rejection": "frozen"}, "mocap_frozen position_stale"),
        ({"time_s": 8.9, "rejection": "missing"}, "mocap_missing position_lost position_stale"),
    ],
)
def test_mocap(change, expected):
    assert names(checks.check_mocap(replace(SEEN, **change), 1.0, 10.0)) == expected


def test_from_high_up_a_position_is_given_up_sooner():
    lost = [
        "position_lost" in names(checks.check_mocap(replace(SEEN, time_s=10.0 - age_s), height_m, 10.0))
        for age_s, height_m in ((0.7, 1.0), (0.7, 2.0), (0.55, 2.0))
    ]
    assert lost == [False, True, False]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, ""),
        ({"locked": True}, "vehicle_locked"),
        ({"crashed": True}, "tumble"),
        ({"tilt": 2.0}, "tumble"),
        ({"battery_v": 3.1}, "battery_low battery_sag"),
        ({"battery_v": math.nan}, "battery_low battery_sag"),
        ({"time_s": 9.5, "battery_v": 3.1}, "telemetry_silent"),
        ({"time_s": 8.4}, "link_lost telemetry_silent"),
    ],
)
def test_onboard(change, expected):
    assert names(checks.check_onboard(replace(HEALTHY, **change), Safety(), 10.0)) == expected


@pytest.mark.parametrize(
    ("tracked", "onboard", "diverged"),
    [
        ({}, {"yaw": math.tau - 0.1}, False),
        ({}, {"yaw": 0.5}, True),
        ({"yaw": None}, {"yaw": 0.5}, False),
        ({}, {"yaw": math.inf}, True),
        ({}, {"position_m": (1.3, 0.0, 0.5)}, True),
        ({"velocity_mps": (-3.0, 0.0, 0.0)}, {"position_m": (1.3, 0.0, 0.5)}, False),
        ({}, {"position_m": (math.nan, 0.0, 0.5)}, True),
    ],
)
def test_estimate(tracked, onboard, diverged):
    assert any(checks.check_estimate(replace(SEEN, **tracked), replace(HEALTHY, **onboard))) == diverged


@pytest.mark.parametrize(
    ("position_m", "velocity_mps", "expected"),
    [
        ((2.05, 0, 0.5), (0, 0, 0), ""),
        ((0, 0, 0.0), (0, 0, -1), ""),
        ((1.8, 0, 0.5), (-2, 0, 0), ""),
        ((1.8, 0, 0.5), (2, 0, 0), "fence"),
        ((0, -2.2, 0.5), (0, 1, 0), "fence"),
        ((0, 0, 2.1), (0, 0, 0), "fence hard_fence"),
    ],
)
def test_the_fence_is_checked_where_the_vehicle_could_stop(position_m, velocity_mps, expected):
    tracked = replace(SEEN, position_m=position_m, velocity_mps=velocity_mps)
    assert names(checks.check_fence(tracked, LIMITS, Safety())) == expected


def test_tracking_and_separation():
    found = [names(checks.check_tracking(error_m, Safety())) for error_m in (0.2, 0.4, 0.7)]
    assert found == ["", "tracking_error", "tracking_error tracking_lost"]
    assert [names(checks.check_separation(apart)) for apart in (0.95, 0.5)] == ["", "separation"]
