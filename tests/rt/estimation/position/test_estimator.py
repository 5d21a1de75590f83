"""A vehicle with perfect sensors of its own, and measurements that are spoiled in turn."""

import math

import numpy as np
import pytest

from feo_rt.config.rig import Crazyflie
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.estimator import Alignment, Estimator
from feo_rt.estimation.position.level_errors import WIND
from feo_rt.estimation.position.values import Measurement, Onboard, Verdict
from feo_rt.geometry.rotations import IDENTITY

TURNED = 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)


def weave(time_s):
    rates, sizes_m = np.array([2.3, 5.0, 0.0]), np.array([0.4, 0.08, 0.0])
    swing_m, velocity_mps = sizes_m * np.sin(rates * time_s), sizes_m * rates * np.cos(rates * time_s)
    return np.add(swing_m, (0, 0, 1)), velocity_mps, -(rates**2) * swing_m


def hover(_time_s):
    return np.array([0.0, 0.0, 1.0]), np.zeros(3), np.zeros(3)


def climb_at(start_s):
    def climb(time_s):
        since_s = max(time_s - start_s, 0.0)
        return tuple(np.array([0.0, 0.0, z]) for z in (1 + since_s**2 / 2, since_s, float(since_s > 0)))

    return climb


class Scene:
    """A fix is sent unless its lag is in doubt and the vehicle `is_moving`, as the trust table has it."""

    def __init__(self, motion=weave, delay_s=0.0, ground_m=0.0, alignment=Alignment.FULL, **vehicle):
        craft = Crazyflie("radio://0", "cf1", 0.03, drag_ns_per_m=1e-9, **vehicle)
        self.estimator = Estimator(craft, delay_s, THRESHOLDS, lambda _: ground_m)
        self.motion, self.frame, self.is_moving = motion, 0, motion is weave
        self.estimator.alignment = alignment
        self.run(1.5, late_s=delay_s)

    @property
    def now_s(self):
        return 0.01 * self.frame

    @property
    def estimate(self):
        return self.estimator.estimate(self.now_s)

    @property
    def error_m(self):
        return math.dist(self.estimate.fix.position_m, self.motion(self.now_s)[0])

    def run(self, seconds, late_s=0.0, off_m=0.0, reports=True, others_m=(), frames=True, **spoiled):
        """Returns the verdict on the last measurement."""
        for _ in range(round(100 * seconds)):
            self.frame += 1
            if reports and self.frame % 5 == 0:
                position_m, velocity_mps, _ = self.motion(self.now_s)
                force_mps2 = self.motion(self.now_s - self.imu_age_s)[2]
                sensed = {
                    "velocity_mps": velocity_mps,
                    "specific_force_mps2": np.add(force_mps2, (0, 0, 9.81)),
                    "imu_age_s": self.imu_age_s,
                }
                self.estimator.take_report(Onboard(self.now_s, position_m, 0, 0, 4, False, False, **sensed))
            if not frames:
                continue
            position_m = tuple(np.add(self.motion(self.now_s - late_s)[0], (0, off_m, 0)).tolist())
            measurement = Measurement(self.now_s, None, position_m, IDENTITY, 1e-7, 0.0, self.backlog_s)
            self.estimator.take_measurement(measurement._replace(**spoiled), others_m, self.now_s)
            if self.estimate.age_s == 0 and not (self.is_moving and self.estimate.lag_doubt_s):
                self.estimator.take_sent(0.01, self.now_s)
        return self.estimate.verdict

    backlog_s = imu_age_s = 0.0

    def hide(self, seconds, **options):
        self.run(seconds, defect=Verdict.MISSING, **options)
        return self


def test_good_measurements_are_passed_on_as_they_are():
    scene = Scene()
    assert scene.run(3) == "accepted" and scene.error_m == 0 and scene.estimate.fix.quaternion == IDENTITY
    assert not np.any(scene.estimator.reckoning.uncorrected(scene.now_s))
    assert not (scene.estimate.is_late or scene.estimate.lag_doubt_s)
    assert np.array(scene.estimate.measured) == pytest.approx(np.array(weave(scene.now_s)[:2]), abs=0.03)


def test_the_uncertainty_grows_in_a_gap_and_shrinks_after_it():
    scene = Scene(hover)
    deviations_m = [scene.estimate.deviation_m, *(scene.hide(0.5).estimate.deviation_m for _ in range(2))]
    scene.run(0.2)
    assert scene.estimate.deviation_m < 0.001 > deviations_m[0] and 0.01 < deviations_m[1] < deviations_m[2]


@pytest.mark.parametrize("time_s", [99.0, 0.1])
def test_a_measurement_from_another_time_is_ignored(time_s):
    scene = Scene()
    assert scene.run(0.03, time_s=time_s) == "invalid" and scene.estimate.age_s > 0.02
    assert scene.run(0.1, time_s=time_s) == "missing" and scene.estimate.measured is None


def test_one_glitch_costs_one_measurement():
    scene = Scene()
    assert [scene.run(0.01, off_m=off_m) for off_m in (0.5, 0.0)] == ["jump", "accepted"]


@pytest.mark.parametrize("off_m", [0.07, 0.2, 2.0])
def test_a_lasting_jump_is_never_let_in_by_a_gate_that_widens(off_m):
    scene = Scene(hover)
    assert scene.run(3, off_m=off_m) == "jump" and scene.estimate.age_s > 2.9
    assert [scene.run(0.02), scene.run(0.1)] == ["confirming", "accepted"]


def test_a_glitch_before_an_occlusion_does_not_keep_the_body_out_after_it():
    scene = Scene(hover)
    assert scene.run(0.02, off_m=0.07) == "jump"
    assert scene.hide(0.8).run(0.1, off_m=0.06) == "accepted"


@pytest.mark.parametrize("gap_s", [0.1, 0.22, 0.9])
def test_after_a_gap_only_the_right_place_is_believed(gap_s):
    scene = Scene().hide(gap_s)
    assert scene.run(3, off_m=0.5) == "jump" and scene.estimate.unaided_s > 3
    assert math.dist(scene.estimate.reckoned.position_m, weave(scene.now_s)[0]) < 0.1
    assert scene.run(0.02) != "accepted" and scene.run(0.6) == "accepted"


def test_a_body_that_is_nearer_to_another_vehicle_is_not_this_one():
    assert Scene(hover).hide(0.9).run(0.1, off_m=0.2) == "accepted"
    assert Scene(hover).hide(0.9).run(0.1, off_m=0.2, others_m=[(0, 0.3, 1)]) == "jump"


def test_a_body_on_the_floor_is_not_a_vehicle_that_flies_just_above_it_or_lands_beside_it():
    assert Scene(hover).hide(1.5).run(0.2, position_m=(0, 0, 0.84)) == "accepted"
    scene = Scene(hover, ground_m=0.82).hide(1.5)
    assert scene.run(0.2, position_m=(0, 0, 0.84)) == "jump"
    scene.motion = lambda _: (np.array([0.1, 0.0, 0.84]), np.zeros(3), np.zeros(3))
    scene.run(3, position_m=(0, 0, 0.84))
    assert scene.estimate.age_s > 4


def test_the_gate_is_wider_after_a_gap_in_the_reports_too_but_not_for_a_body_that_had_jumped():
    assert Scene(hover).hide(1.5).run(0.2, off_m=0.45) == "jump"
    assert Scene(hover).hide(1.5, reports=False).run(0.2, off_m=0.45) == "accepted"
    scene = Scene(hover)
    assert scene.run(0.3, off_m=0.45) == "jump"
    assert scene.hide(1.5, reports=False).run(0.2, off_m=0.45) == "jump"


def test_without_reports_nothing_vouches_for_a_measurement_after_a_gap():
    scene = Scene(hover).hide(0.5, reports=False)
    assert scene.run(0.2, reports=False) == "missing" and scene.estimate.reckoned is None
    assert scene.run(0.2) == "accepted"


def test_before_the_go_a_vehicle_may_be_carried_elsewhere_and_after_it_not():
    verdicts = [Scene(hover, alignment=each).hide(0.2).run(0.2, off_m=0.8) for each in Alignment]
    assert verdicts == ["accepted", "jump", "jump"]


def test_a_small_jump_that_was_passed_on_is_allowed_for_once_the_measurements_stop():
    scene = Scene(hover)
    assert scene.run(0.15, off_m=0.045) == "accepted"
    assert scene.hide(1.0).estimator.reckoning.uncorrected(scene.now_s)[1][1] < -0.05


def test_an_attitude_is_passed_on_only_if_it_is_used_and_the_vehicle_bears_it_out():
    scene, single = Scene(), Scene(forward="position")
    assert scene.run(0.1, quaternion=TURNED) == "flipped" and scene.estimate.fix.quaternion is None
    assert single.run(0.1, quaternion=TURNED) == "accepted" and single.estimate.fix.quaternion is None
    assert scene.run(0.3, reports=False) == "accepted" and scene.estimate.fix.quaternion is None


def test_a_flipped_attitude_does_not_swing_the_markers_offset():
    scene = Scene(hover, marker_offset_m=(0.03, 0.0, 0.0))
    scene.run(0.1, quaternion=TURNED)
    assert scene.estimate.fix.position_m == pytest.approx((-0.03, 0, 1))


def test_a_known_delay_is_made_up_for_without_complaint():
    scene = Scene(delay_s=0.2)
    scene.run(2, late_s=0.2)
    assert scene.error_m < 0.01 and scene.estimate.fix.quaternion == IDENTITY and not scene.estimate.is_late
    scene.run(0.3, late_s=0.2, reports=False)
    assert scene.error_m < 0.08


@pytest.mark.parametrize("late_s", [0.12, 0.26])
def test_a_lag_is_found_before_a_moving_vehicle_is_sent_any_of_it_and_its_end_is_found_too(late_s):
    scene = Scene()
    scene.run(1.0)
    scene.hide(late_s)
    while scene.estimate.unaided_s:
        scene.run(0.01, late_s)
    assert scene.estimator.lag.lag_s == pytest.approx(late_s, abs=0.045) and scene.error_m < 0.05
    assert scene.estimate.is_late and scene.estimate.fix.quaternion is None and scene.now_s < 3.3
    scene.backlog_s = late_s
    scene.run(1.5)
    assert not scene.estimate.is_late and scene.error_m == 0


@pytest.mark.parametrize(("late_s", "verdict"), [(0.0, "accepted"), (0.2, "accepted"), (0.5, "late")])
@pytest.mark.parametrize("off_m", [0.0, 0.08], ids=["exact", "drifted"])
def test_after_a_gap_a_hover_proves_nothing_and_the_first_move_shows_the_lag(late_s, verdict, off_m):
    scene = Scene(climb_at(3.0)).hide(0.5)
    assert scene.run(1.0, late_s, off_m) == "accepted" and scene.estimate.lag_doubt_s >= 0.5
    scene.is_moving = True
    assert scene.run(1.1, late_s, off_m) == verdict
    assert not scene.estimate.lag_doubt_s
    assert verdict == "late" or scene.estimator.lag.lag_s == pytest.approx(late_s, abs=0.06)


def test_a_move_too_gentle_to_show_a_lag_goes_without_measurements_for_2_s_from_the_last_gap():
    scene = Scene(hover)
    scene.is_moving = True
    for _ in range(4):
        assert scene.hide(0.4).run(0.2) == "accepted" and scene.estimate.lag_doubt_s
    assert scene.run(1.7) == "accepted" and scene.estimate.lag_doubt_s
    assert scene.run(0.3) == "accepted" and not scene.estimate.lag_doubt_s


def test_markers_that_flicker_put_no_lag_in_doubt():
    scene = Scene(hover)
    for _ in range(20):
        assert scene.hide(0.03).run(0.1) == "accepted" and not scene.estimate.lag_doubt_s


def test_poses_that_stop_following_the_vehicle_during_the_test_of_a_lag_are_refused():
    scene = Scene(hover).hide(0.4)
    scene.is_moving = True
    scene.run(0.1)
    assert "jump" in [scene.run(0.01, off_m=0.01 * step) for step in range(40)]


def test_time_on_the_floor_is_no_test_of_a_lag():
    scene = Scene(hover, ground_m=0.95)
    scene.is_moving = True
    assert scene.hide(0.6).run(3) == "accepted" and scene.estimate.lag_doubt_s >= 0.6


def test_a_lag_that_ends_during_its_test_is_not_made_up_for_any_longer():
    scene = Scene(lambda t: tuple(np.array([0.0, 0.0, z]) for z in (9 - 0.5 * t, -0.5, 0)))
    scene.hide(0.25).run(0.9, 0.25)
    assert scene.estimate.is_late
    scene.backlog_s = 0.25
    assert scene.run(0.02) == "accepted" and not scene.estimate.is_late


def test_a_lag_that_builds_up_in_short_gaps_is_refused_in_a_move_and_doubted_in_a_hover():
    moving, hovering = Scene(), Scene(hover)
    for step in range(1, 7):
        for scene in (moving, hovering):
            scene.run(0.03, frames=False)
            scene.run(0.1, 0.03 * step)
    assert moving.estimate.verdict == "late" and moving.estimate.measured is None
    assert hovering.estimate.verdict == "accepted" and hovering.estimate.lag_doubt_s > 0.15


def test_a_short_gap_at_speed_leaves_no_doubt():
    scene = Scene().hide(0.1)
    assert (
        scene.run(0.01) == "confirming" and scene.run(0.07) == "accepted" and not scene.estimate.lag_doubt_s
    )


def test_a_gap_in_the_hop_is_still_in_doubt_when_the_test_has_passed():
    scene = Scene(hover, alignment=Alignment.POSITION)
    scene.is_moving = True
    scene.hide(0.3).run(1.5)
    scene.estimator.align(0.0, 0.0)
    assert scene.run(0.5) == "accepted" and scene.estimate.lag_doubt_s and scene.estimate.is_proven


@pytest.mark.parametrize(("most_s", "verdict"), [(0.16, "accepted"), (0.5, "late")])
def test_a_lag_that_creeps_in_is_found_from_the_accelerometer(most_s, verdict):
    scene = Scene()
    for late_s in np.arange(0, most_s, 0.008):
        scene.run(0.05, late_s=late_s)
    assert scene.run(1.5, late_s=most_s) == verdict
    assert verdict == "late" or scene.estimator.lag.lag_s == pytest.approx(most_s, abs=0.045)


def test_a_lag_that_crept_in_while_poses_were_sent_leaves_no_wind_that_is_not_felt():
    scene = Scene()
    drift, lag = scene.estimator.reckoning.drift, scene.estimator.lag
    for late_s in np.arange(0, 0.3, 0.002):
        drift._level.best[WIND] = 0.5
        scene.run(0.05, late_s=late_s)
        if lag.is_unexpected:
            break
    assert lag.is_unexpected and drift.wind_mps2 < 0.05


def test_an_imu_that_is_sampled_before_the_estimate_does_not_make_a_repeated_move_pass_for_a_lag(monkeypatch):
    def bob(time_s, rate=2 * math.pi / 0.87):
        z_m, climb_mps = 0.04 * math.sin(rate * time_s), 0.04 * rate * math.cos(rate * time_s)
        return tuple(np.array([0.0, 0.0, z]) for z in (1 + z_m, climb_mps, -(rate**2) * z_m))

    monkeypatch.setattr(Scene, "imu_age_s", 0.048)
    scene = Scene(bob)
    assert {(scene.run(0.1), scene.estimate.is_late) for _ in range(30)} == {("accepted", False)}


def test_a_little_drift_in_a_long_gap_is_no_lag():
    def creep(time_s):
        return np.array([0.0, 0.05 * time_s, 1.0]), np.array([0.0, 0.05, 0.0]), np.zeros(3)

    scene = Scene(creep).hide(0.9)
    assert scene.run(0.1, off_m=-0.045) == "accepted" and not scene.estimate.is_late


def test_a_hover_is_no_evidence_of_a_lag():
    scene = Scene(hover)
    scene.run(2, late_s=0.2)
    assert not scene.estimate.is_late


def test_an_unsound_report_is_not_reckoned_from_and_a_new_frame_forgets_the_past():
    scene = Scene(delay_s=0.1)
    scene.estimator.take_report(Onboard(scene.now_s, (math.nan, 0, 1), 0, 0, 4, False, False))
    assert np.isfinite(scene.estimate.reckoned).all()
    scene.estimator.align(1e-6, 0.0)
    assert scene.run(0.1, late_s=0.1) == "accepted" and scene.error_m < 0.03


@pytest.mark.parametrize(("gap_s", "is_waiting"), [(0.3, False), (0.9, True)])
def test_a_vehicle_that_is_blown_off_its_reckoned_path_waits_only_if_the_lag_may_be_long(gap_s, is_waiting):
    scene = Scene(hover).hide(gap_s)
    scene.is_moving = True
    for off_m in np.linspace(0.05, 0.2, 90):
        scene.run(0.01, off_m=off_m)
    assert (scene.estimate.lag_doubt_s > 0) == is_waiting and not scene.estimate.is_late


def test_a_hover_waits_a_little_if_the_first_measurement_would_start_a_move():
    scene = Scene(hover).hide(0.9)
    scene.is_moving = True
    assert scene.run(0.3, off_m=0.08) == "accepted" and scene.estimate.lag_doubt_m > 0.07
    assert scene.run(0.5, off_m=0.08) == "accepted" and scene.estimate.lag_doubt_m == 0


def test_measurements_that_were_too_late_are_taken_again_after_the_step_that_ends_their_lag():
    scene = Scene().hide(0.5)
    assert scene.run(1.0, late_s=0.5) == "late"
    assert scene.run(1.2) == "accepted" and not scene.estimate.is_late
