import math

import numpy as np
import pytest

from feo_rt.estimation.position.drift import Drift
from feo_rt.estimation.position.values import Onboard


def drift_m(assumed_per_s=0.4, speed_mps=0.0, wind_mps2=lambda t: 0.0, noise_mps2=0.0, seed=0, gap=()):
    """Along x, 2 s after the last pose. The airframe's drag is 0.4/s. It sets off as they stop."""
    drift, random = Drift(0.4, assumed_per_s), np.random.default_rng(seed)
    for step in range(-80, 41):
        time_s = 0.05 * step
        for age_s in (0.04, 0.03, 0.02, 0.01, 0.0) if step <= 0 else ():
            drift.pose_sent(time_s - age_s, 0.01, True)
        speed = speed_mps * (step > 0)
        x, y = random.normal(
            (wind_mps2(time_s) - 0.4 * (speed + drift.at(time_s)[1][0] * bool(speed)), 0), noise_mps2
        )
        motion = {"velocity_mps": (speed, 0, 0), "specific_force_mps2": (x, y, 9.81), "flying": step > -80}
        if step not in gap:
            drift.take(Onboard(time_s, (0, 0, 1), 0, 0, 4, False, False, **motion), was_held_up=False)
    return drift.at(2.0)[0][0]


def test_drag_that_the_firmware_does_not_know_of_leaves_the_vehicle_behind_its_estimate():
    lost_m = 2.0 - (1 - math.exp(-0.4 * 2.0)) / 0.4  # against coasting from 1 m/s
    assert drift_m(assumed_per_s=0.0, speed_mps=1.0) == pytest.approx(-lost_m, rel=0.05)
    assert drift_m(speed_mps=1.0) == pytest.approx(0.0, abs=1e-6)


def test_a_gust_counts_and_a_steady_wind_does_not():
    assert drift_m(wind_mps2=lambda t: 1.0 * (t > 0), noise_mps2=0.2) == pytest.approx(2.0, abs=0.3)
    assert abs(drift_m(wind_mps2=lambda t: 1.0)) < 0.1


@pytest.mark.parametrize("gap", [(), range(1, 35)], ids=["reported", "after a stall"])
def test_vibration_is_seldom_taken_for_a_drift(gap):
    assert np.mean([abs(drift_m(noise_mps2=0.5, seed=seed, gap=gap)) for seed in range(10)]) < 0.1


def test_a_pose_that_was_sent_into_a_dead_link_mends_nothing():
    drifts = Drift(0.0), Drift(0.0)
    for was_held_up, drift in enumerate(drifts):
        for step in range(20):
            drift.pose_sent(0.05 * step, 0.01, False)
            force_mps2 = 2.0 * (step > 0), 0, 9.81
            onboard = Onboard(
                0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, specific_force_mps2=force_mps2
            )
            drift.take(onboard, was_held_up)
    assert drifts[0].at(1.0)[0][0] < 0.2 and drifts[1].at(1.0)[0][0] > 0.5


def test_a_standby_carries_on_from_the_drift_that_it_inherits():
    first, standby = Drift(0.4), Drift(0.4)
    reports = [
        Onboard(0.05 * n, (0, 0, 1), 0, 0, 4, False, False, flying=True, velocity_mps=(min(0.1 * n, 1), 0, 0))
        for n in range(32)
    ]
    for index, onboard in enumerate(reports):
        first.take(onboard, was_held_up=False)
        if index == 20:
            standby.inherit(first.memory(), first.level_states(), onboard.time_s)
            assert standby.level_states() == first.level_states() != Drift(0.4).level_states()
        if index > 22:
            standby.take(onboard, was_held_up=False)
    assert abs(first.at(1.55)[1][0]) > 0.01
    assert standby.at(1.55)[0] == pytest.approx(first.at(1.55)[0], abs=0.06)


def test_a_standby_does_not_take_one_shaken_report_for_the_wind():
    standby = Drift(0.0)
    standby.inherit(Drift(0.0).memory(), Drift(0.0).level_states(), 0.0)
    for step in range(40):
        force_mps2 = 1.0 * (step == 0), 0, 9.81
        onboard = Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, specific_force_mps2=force_mps2)
        standby.take(onboard, was_held_up=False)
    assert abs(standby.at(2.0)[0][0]) < 0.1


def test_a_gap_in_the_reports_carries_on_a_gust_but_not_a_jolt():
    gap = range(10, 35)
    assert drift_m(wind_mps2=lambda t: 1.0 * (t > 0), gap=gap) == pytest.approx(2.0, abs=0.5)
    assert abs(drift_m(wind_mps2=lambda t: 1.5 * (1.7 < t < 1.78), gap=gap)) < 0.05


def test_the_drift_turns_with_the_frame_and_is_not_guessed_anew():
    drift = Drift(0.4)
    for step in range(21):
        if step == 20:
            drift.turn(math.pi / 2)
        velocity_mps = (0, 1, 0) if step == 20 else (float(step > 0), 0, 0)
        drift.take(Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, velocity_mps), False)
    x, y, _ = drift.despite_poses()[0]
    assert abs(x) < 1e-9 and y < -0.1


@pytest.mark.parametrize(("jolt_mps2", "may_touch"), [(6.0, False), (2.5, True)])
def test_the_floor_is_not_taken_for_wind(jolt_mps2, may_touch):
    drift = Drift(0.0)
    for step in range(20):
        force_mps2 = jolt_mps2 * (step > 12), 0, 9.81
        onboard = Onboard(0.05 * step, (0, 0, 0), 0, 0, 4, False, False, True, specific_force_mps2=force_mps2)
        drift.take(onboard, False, may_touch)
    assert drift.at(1.0)[1][0] == 0


def test_a_frame_that_catches_up_with_late_ones_is_no_step():
    drift = Drift(0.4)
    for move_m, gap_s in ((0.02, 0.06), (0.12, 0.01)):
        drift.take_move((move_m, 0, 0), (2.0, 0.0, 0.0), gap_s, 0.03)
    assert drift.despite_poses()[0] == (0, 0, 0)


def test_the_drift_is_gone_with_the_first_pose_and_not_only_with_the_next_report():
    drift = Drift(0.4)
    for step in range(40):
        velocity_mps = min(0.1 * step, 1), 0, 0
        drift.take(Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, velocity_mps), False)
    assert drift.at(1.95)[0][0] < -0.3
    drift.pose_sent(1.96, 0.01, True)
    assert abs(drift.despite_poses()[0][0]) < 0.01


@pytest.mark.parametrize(
    ("move_m", "step_m"),
    [((0.12, 0, 0), (0, 0, 0)), ((0.02, 0, 0), (0, 0, 0)), ((0.12, 0.05, 0), (0, 0.05, 0))],
    ids=["on time", "a late frame", "a step"],
)
def test_only_a_step_of_the_poses_counts_as_an_error_of_the_estimate(move_m, step_m):
    drift = Drift(0.4)
    drift.take_move(move_m, (2.0, 0.0, 0.0), 0.06, 0.03)
    assert drift.despite_poses()[0] == pytest.approx(step_m)


def test_late_poses_that_come_together_mend_the_drift_together():
    drift = Drift(0.4)
    for step in range(20):
        velocity_mps = min(0.2 * step, 1), 0, 0
        drift.take(Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, velocity_mps), False)
    left_m = []
    for age_s in (0.01, 0.02, 0.03):
        drift.pose_sent(0.95 + age_s, 0.04, True)
        left_m.append(drift.despite_poses()[0][0] / drift.at(0.95)[0][0])
    assert 1 > left_m[0] > left_m[1] > left_m[2] > 0


@pytest.mark.parametrize("has_arrived", [False, True])
def test_a_pose_that_was_sent_just_before_a_report_counts_only_if_the_estimate_has_jumped(has_arrived):
    drift = Drift(0.4)
    for step in range(41):
        position_m = 0.05 * step
        if step == 40:
            drift.pose_sent(1.995, 0.01, True)
            position_m += has_arrived * drift.at(2.0)[0][0]
        sensed = {
            "velocity_mps": (float(step > 0), 0, 0),
            "specific_force_mps2": (-0.3 * (step > 0), 0, 9.81),
        }
        drift.take(Onboard(0.05 * step, (position_m, 0, 1), 0, 0, 4, False, False, True, **sensed), False)
    assert (abs(drift.at(2.0)[0][0]) < 0.05) is has_arrived
