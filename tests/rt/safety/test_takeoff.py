import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from feo_rt.config.decks import DECKS
from feo_rt.estimation.position.values import Onboard, Reception
from feo_rt.safety import manoeuvres
from feo_rt.safety.airspace import Airspace, positions_at
from feo_rt.safety.takeoff import DeckTakeoffTest, TakeoffTest
from layouts import lab

HOP = manoeuvres.hop(Airspace(lab()), np.zeros(6), math.radians(45), 0.0)


def motion(times_s):
    """Positions, and the attitudes that accelerate it so."""
    before_m, path_m, after_m = (positions_at(HOP, times_s + shift_s) for shift_s in (-0.1, 0.0, 0.1))
    ax, ay, _ = ((before_m - 2 * path_m + after_m) / 0.1**2 / 9.81).T
    return path_m, Rotation.from_rotvec(np.column_stack([-ay, ax, 0 * ax]))


def about_z(degrees):
    return Rotation.from_euler("z", degrees, degrees=True)


def verdict(
    position=lambda path_m: path_m,
    attitude=lambda rotations: rotations,
    rejection=lambda index: "",
    late_s=0.0,
    known_s=0.0,
    felt=1.0,
    reports=24,
    movers=(),
    uses_attitude=True,
):
    test, random = TakeoffTest("cf1", known_s, uses_attitude), np.random.default_rng(0)
    times_s = 0.05 * np.arange(reports)
    for time_s, position_m, rotation in zip(times_s, *motion(times_s), strict=True):
        drifted_m = tuple(felt * position_m + 0.5 * 0.04 * time_s**2)
        test.take_report(
            Onboard(time_s, drifted_m, 0, 0, 4, False, False, quaternion=tuple(rotation.as_quat()))
        )
    test.take_report(Onboard(1.2, (math.nan,) * 3, 0, 0, 4, False, False))
    times_s = 0.01 * np.arange(120)
    path_m, rotations = motion(times_s - late_s)
    seen_m = position(path_m) + random.normal(0, 3e-4, path_m.shape)
    for index, (position_m, quaternion) in enumerate(zip(seen_m, attitude(rotations).as_quat(), strict=True)):
        if rejection(index) != "missing":
            test.take_pose(times_s[index], position_m, quaternion, rejection(index) == "flip")
    return test.finding(HOP.end_time_s, movers)


MISTAKES = {
    "too few reports": {"reports": 8},
    "propellers": {"felt": 0.1},
    "was lost": {"rejection": lambda index: "missing" * (index > 30)},
    "as the vehicle rose: the rig names the wrong body": {"position": lambda path_m: 0 * path_m},
    "'cf2' rose": {"position": lambda path_m: 0 * path_m, "movers": ["cf2"]},
    "flickers": {"rejection": lambda index: "flip" * (index % 4 == 0)},
    "0.125 s late": {"late_s": 0.125},
    "late, and the rig says 0.2": {"known_s": 0.2},
    "mocap.scale": {"position": lambda path_m: path_m / 1.8},
    "turned 30°": {"attitude": lambda r: r * about_z(30), "position": lambda p: about_z(-30).apply(p)},
    "euler_order": {"attitude": lambda r: Rotation.from_euler("XYZ", r.as_euler("ZYX"))},
    "too noisy to test, at 1.": {
        "attitude": lambda r: r * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.03, (len(r), 3)))
    },
    "did not tilt": {"attitude": lambda r: Rotation.from_rotvec(r.as_rotvec() * (-1, 1, 1))},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named_with_the_body(words):
    mistake = verdict(**MISTAKES[words]).mistake
    assert words in mistake and "'cf1'" in mistake


@pytest.mark.parametrize("options", [{}, {"late_s": 0.03}, {"late_s": 0.2, "known_s": 0.2}])
def test_the_right_body_passes_although_the_sensors_drift(options):
    assert verdict(**options) == ("", 0.0)


@pytest.mark.parametrize("degrees", [0, 40, -170])
def test_without_an_attitude_the_sway_gives_the_heading(degrees):
    found = verdict(about_z(degrees).apply, lambda r: r.inv() * r * about_z(77), uses_attitude=False)
    assert not found.mistake and math.degrees(found.heading_error) == pytest.approx(degrees, abs=3)


def test_no_heading_is_taken_from_a_sway_with_a_jump_in_it():
    def jumped(path_m):
        return path_m + np.outer(np.arange(len(path_m)) > 90, (0.03, -0.03, 0.0))

    assert "its heading is unknown" in verdict(position=jumped, uses_attitude=False).mistake


@pytest.mark.parametrize(
    ("rise_m", "stray_m", "has_refused", "reports", "words"),
    [
        (0.16, 0.0, False, 24, ""),
        (0.16, 0.0, False, 5, "too few reports"),
        (0.16, 0.0, True, 24, "base stations disagreed"),
        (0.01, 0.0, False, 24, "Check the propellers"),
        (0.16, 0.5, False, 24, "strayed 0.50 m"),
    ],
)
def test_the_hop_of_a_vehicle_that_positions_itself(rise_m, stray_m, has_refused, reports, words):
    test, reception = DeckTakeoffTest("it", DECKS["lighthouse"]), Reception((1e-6,) * 3, 2, has_refused)
    for step, share in enumerate([math.nan, *np.linspace(0, 1, reports)]):
        position_m = (share * stray_m, 0.0, share * rise_m)
        test.take_report(Onboard(0.05 * step, position_m, 0.0, 0.0, 4.0, False, False, reception=reception))
    mistake = test.finding(1.1, ()).mistake
    assert words in mistake and bool(mistake) == bool(words)
