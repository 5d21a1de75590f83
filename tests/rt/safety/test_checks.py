import math
from dataclasses import replace

import pytest

from estimates import SEEN, estimate
from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Limits
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Fix, Motion, Onboard, Reception, Verdict
from feo_rt.geometry.rotations import IDENTITY
from feo_rt.safety import checks
from feo_rt.safety.trust import Activity, assess

LIMITS = Limits((-2, -2, 0.3), (2, 2, 1), (1.5, 1.5, 1.5))
HEALTHY = Onboard(10.0, SEEN.position_m, tilt=0.1, yaw=0.0, battery_v=3.7, crashed=False, locked=False)


def names(faults):
    return " ".join(sorted(faults))


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({}, ""),
        ({"age_s": 0.05, "verdict": Verdict.JUMP}, ""),
        ({"age_s": 0.1, "verdict": Verdict.JUMP}, "mocap_jump"),
        ({"age_s": 0.1, "verdict": Verdict.INVALID}, "mocap_missing"),
        ({"age_s": 0.1, "verdict": Verdict.LATE}, "mocap_late"),
        ({"is_late": True}, "mocap_late"),
        ({"verdict": Verdict.FLIPPED}, "mocap_flip"),
        ({"verdict": Verdict.FLIPPED, "is_proven": False}, ""),
        ({"age_s": 0.3, "verdict": Verdict.FROZEN}, "mocap_frozen position_stale"),
        ({"age_s": 1.1, "verdict": Verdict.MISSING}, "mocap_missing position_lost position_stale"),
        ({"is_own": True, "age_s": 0.1}, ""),
        ({"is_own": True, "age_s": 0.3}, "position_stale stations_lost"),
        ({"is_own": True, "age_s": 0.3, "reckoned": None}, "position_stale"),
        ({"is_own": True, "is_disputed": True}, "stations_disagree"),
    ],
)
def test_position(facts, expected):
    assert (
        names(checks.check_position(assess(estimate(**facts), Activity.MOVING, 1.0, THRESHOLDS))) == expected
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, ""),
        ({"locked": True}, "vehicle_locked"),
        ({"deck_fault": True}, "deck_fault"),
        ({"crashed": True}, "tumble"),
        ({"tilt": 2.0}, "tumble"),
        ({"battery_v": 3.1}, "battery_low battery_sag"),
        ({"battery_v": math.nan}, "battery_low battery_sag"),
        ({"time_s": 9.5, "battery_v": 3.1}, "telemetry_silent"),
        ({"time_s": 8.4}, "link_lost telemetry_silent"),
    ],
)
def test_onboard(change, expected):
    assert names(checks.check_onboard(replace(HEALTHY, **change), 3.2, 10.0)) == expected


@pytest.mark.parametrize(
    ("fix", "onboard", "diverged"),
    [
        ({}, {"yaw": math.tau - 0.1}, False),
        ({}, {"yaw": 0.5}, True),
        ({"quaternion": None}, {"yaw": 0.5}, False),
        ({}, {"yaw": math.inf}, True),
        ({}, {"position_m": (1.3, 0.0, 0.5)}, True),
        ({"smoothed": SEEN._replace(velocity_mps=(-3.0, 0.0, 0.0))}, {"position_m": (1.3, 0.0, 0.5)}, False),
        ({}, {"position_m": (math.nan, 0.0, 0.5)}, True),
    ],
)
def test_estimate(fix, onboard, diverged):
    fix = Fix(SEEN.position_m, IDENTITY, 10.0, SEEN)._replace(**fix)
    assert any(checks.check_estimate(fix, replace(HEALTHY, **onboard))) == diverged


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
    assert names(checks.check_fence(Motion(position_m, velocity_mps), LIMITS, Safety())) == expected


def test_tracking():
    found = [names(checks.check_tracking(SEEN, (1.0, off_m, 0.5), Safety())) for off_m in (0.2, 0.4, 0.7)]
    assert found == ["", "tracking_error", "tracking_error tracking_lost"]


@pytest.mark.parametrize(
    ("activity", "doubt_s", "expected"),
    [(Activity.HOVERING, 0.3, "lag_untested"), (Activity.HOVERING, 0.1, ""), (Activity.MOVING, 0.3, "")],
)
def test_only_a_hover_leaves_a_long_lag_untested(activity, doubt_s, expected):
    position = assess(estimate(lag_doubt_s=doubt_s), activity, 1.0, THRESHOLDS)
    assert names(checks.check_position(position)) == expected


def test_a_report_that_is_not_finite_has_diverged():
    spoilt = replace(HEALTHY, velocity_mps=(math.nan, 0.0, 0.0))
    assert names(checks.check_onboard(spoilt, 3.2, 10.0)) == "estimate_diverged"


@pytest.mark.parametrize(("stations", "is_few"), [(None, False), (0, True), (1, True), (2, False)])
def test_few_stations(stations, is_few):
    assert bool(list(checks.check_stations(Reception((1.0,) * 3, stations, False), 2))) == is_few
