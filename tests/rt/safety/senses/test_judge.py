"""A vehicle that weaves about, with perfect sensors of its own, and poses that are spoiled in turn."""

import math

import numpy as np
import pytest

from feo_rt.geometry.rotations import IDENTITY
from feo_rt.safety.checks import Onboard
from feo_rt.safety.senses.judge import Pose, Senses

TURNED = 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)


def weave(time_s):
    rates, sizes_m = np.array([2.3, 5.0, 0.0]), np.array([0.4, 0.08, 0.0])
    swing_m, velocity_mps = sizes_m * np.sin(rates * time_s), sizes_m * rates * np.cos(rates * time_s)
    return np.add(swing_m, (0, 0, 1)), velocity_mps, -(rates**2) * swing_m


def hover(_time_s):
    return np.array([0.0, 0.0, 1.0]), np.zeros(3), np.zeros(3)


class Scene:
    def __init__(self, motion=weave, delay_s=0.0, uses_attitude=True):
        self.senses, self.motion, self.frame = Senses(delay_s, 0.0, uses_attitude), motion, 0
        self.senses.is_flying = self.senses.is_proven = self.senses.is_aloft = True
        self.run(1.5, late_s=delay_s)

    @property
    def now_s(self):
        return 0.01 * self.frame

    @property
    def error_m(self):
        return math.dist(self.fix.position_m, self.motion(self.now_s)[0])

    def run(self, seconds, late_s=0.0, off_m=0.0, reports=True, others_m=(), **pose):
        """Returns what the last pose was rejected as."""
        for _ in range(round(100 * seconds)):
            self.frame += 1
            if reports and self.frame % 5 == 0:
                position_m, velocity_mps, force_mps2 = self.motion(self.now_s)
                sensed = {
                    "velocity_mps": velocity_mps,
                    "specific_force_mps2": np.add(force_mps2, (0, 0, 9.81)),
                }
                self.senses.take_report(
                    Onboard(self.now_s, position_m, 0, 0, 4, False, False, **sensed), self.now_s
                )
            position_m, velocity_mps, _ = self.motion(self.now_s - late_s)
            position_m = tuple(np.add(position_m, (0, off_m, 0)))
            seen = Pose(self.now_s, "", position_m, position_m, tuple(velocity_mps), IDENTITY)._replace(
                **pose
            )
            self.fix = self.senses.take_pose(seen, others_m, self.now_s)
            if self.fix:
                self.senses.fix_sent(self.fix, 0.01, self.now_s)
        return self.senses.tracked.rejection

    def hide(self, seconds, **options):
        self.run(seconds, rejection="missing", **options)
        return self


def test_good_poses_are_passed_on_as_they_are():
    scene = Scene()
    assert scene.run(3) == "" and scene.error_m == 0 and scene.fix.quaternion == IDENTITY
    assert not np.any(scene.senses.uncorrected(scene.now_s)) and not scene.senses.tracked.is_late
    assert scene.senses.whereabouts(scene.now_s)[0] == scene.fix.position_m


def test_poses_are_passed_on_before_the_take_off_test_but_not_during_it():
    scene = Scene()
    scene.senses.is_proven = False
    assert scene.run(0.1) == "" and scene.fix is None and not scene.senses.is_seen(scene.now_s)
    scene.senses.is_flying = False
    assert scene.run(0.1) == "" and scene.fix.quaternion == IDENTITY


def test_a_pose_from_the_future_is_ignored():
    scene = Scene()
    scene.run(0.1, time_s=99.0)
    assert scene.fix is None and not scene.senses.is_seen(scene.now_s)


@pytest.mark.parametrize("gap_s", [0.1, 0.22, 0.9])
def test_after_a_gap_only_the_right_place_is_believed(gap_s):
    scene = Scene().hide(gap_s)
    assert scene.run(3, off_m=0.5) == "jump" and scene.senses.unaided_s(scene.now_s) > 3
    assert scene.senses.whereabouts(scene.now_s)[0] == pytest.approx(weave(scene.now_s)[0], abs=0.01)
    assert scene.run(0.02) != "" and scene.run(0.6) == ""


def test_the_drift_is_allowed_for_however_long_it_lasts_since_a_step_would_fling_the_vehicle():
    senses = Scene(hover).hide(0.2).senses
    senses.drift.at = lambda time_s: ((time_s, 0, 0), (1, 0, 0), (0, 0, 0))
    allowed = [senses.uncorrected(now_s)[:2] for now_s in (2.0, 9.0, 30.0)]
    assert allowed[1:] == [((9, 0, 0), (1, 0, 0)), ((30, 0, 0), (1, 0, 0))]


def test_a_restarted_mocap_service_is_on_probation_too():
    assert Scene().run(0.2, off_m=0.5, run=2) == "jump"


def test_a_body_that_is_nearer_to_another_vehicle_is_not_this_one():
    assert Scene(hover).hide(0.9).run(0.1, off_m=0.2) == ""
    assert Scene(hover).hide(0.9).run(0.1, off_m=0.2, others_m=[(0, 0.3, 1)]) == "jump"


def test_a_body_on_the_floor_is_not_a_vehicle_that_flies_just_above_it():
    assert Scene(hover).hide(1.5).run(0.2, measured_m=(0, 0, 0.84), position_m=(0, 0, 0.84)) == ""
    spare = {"measured_m": (0, 0, 0.84), "position_m": (0, 0, 0.84), "ground_m": 0.82}
    assert Scene(hover).hide(1.5).run(0.2, **spare) == "jump"


def test_after_a_stall_the_estimate_is_trusted_less():
    assert Scene(hover).hide(1.5).run(0.2, off_m=0.45) == "jump"
    assert Scene(hover).hide(1.5, reports=False).run(0.2, off_m=0.45) == ""


def test_a_body_that_had_jumped_before_a_stall_is_not_believed_after_it():
    scene = Scene(hover).hide(0.2)
    assert scene.run(0.3, off_m=0.45) == "jump"
    assert scene.hide(1.5, reports=False).run(0.2, off_m=0.45) == "jump"


def test_no_reference_starts_from_poses_that_the_vehicle_is_not_sent():
    scene = Scene(hover).hide(1.5)
    scene.run(0.2, off_m=0.12)
    assert scene.senses.whereabouts(scene.now_s)[0][1] == 0.12
    assert scene.senses.steered_by(scene.now_s)[0][1] == 0


def test_without_reports_nothing_vouches_for_a_pose_but_a_guess():
    scene = Scene(hover).hide(0.5, reports=False)
    assert scene.run(0.2, reports=False) == "missing" and scene.senses.whereabouts(scene.now_s) is None
    scene.senses.doubt_poses((0, 0, 1), 0.35)
    assert scene.run(0.1, off_m=0.5, reports=False) == "jump"
    assert scene.run(0.1, reports=False) == "" and scene.fix.quaternion is None


@pytest.mark.parametrize(("motion", "rejection"), [(hover, "jump"), (weave, "")])
def test_in_a_blind_descent_poses_have_to_move_as_the_vehicle_does(motion, rejection):
    scene = Scene(motion).hide(1.1)
    scene.senses.must_move = True
    assert scene.run(0.3) == rejection


def test_a_gap_that_is_only_a_stall_of_this_computer_asks_for_no_such_move():
    scene = Scene(hover).hide(0.6)
    scene.senses.must_move, scene.senses.stall_s = True, (scene.now_s - 0.6, scene.now_s)
    assert scene.run(0.3) == ""


@pytest.mark.parametrize(("resumed_s", "rejection"), [(0.5, ""), (1.0, "missing")])
def test_a_standby_believes_no_pose_after_a_gap_that_nobody_timed(resumed_s, rejection):
    scene = Scene(hover)
    assert scene.senses.vouches(scene.now_s) and not scene.hide(0.2).senses.vouches(scene.now_s)
    scene.senses = Senses(0.0, 0.0, True)
    scene.senses.is_flying = scene.senses.is_proven = True
    scene.senses.doubt_poses((0, 0, 1), 0.35, vouched_s=0.9)
    assert scene.run(1.0, resumed_s=resumed_s) == rejection


def test_a_vehicle_that_waits_for_its_hop_is_told_no_pose_away_from_its_pad():
    scene = Scene(hover)
    scene.senses.is_flying, scene.senses.pad_m = False, (0, 0, 1)
    assert scene.senses.rests_on_pad(scene.now_s)
    assert scene.run(0.2, off_m=0.8) == "jump" and scene.fix is None
    assert not scene.senses.rests_on_pad(scene.now_s)


def test_a_hidden_lag_is_still_suspected_if_the_poses_come_back_before_the_reports():
    scene = Scene(hover).hide(0.5, reports=False)
    scene.run(0.05, reports=False)
    assert scene.run(0.3) == "" and not scene.senses.vouches(scene.now_s)


@pytest.mark.parametrize("first_is_stall", [True, False])
def test_poses_get_through_from_the_second_stall_on_unless_a_real_gap_came_first(first_is_stall):
    scene = Scene(hover)
    scene.senses.is_steered = True
    for is_stall in (first_is_stall, True):
        scene.hide(0.5)
        if is_stall:
            scene.senses.stall_s = scene.now_s - 0.5, scene.now_s
        scene.run(0.15)
    assert (scene.fix is not None) is first_is_stall


def test_the_last_of_a_run_of_stalls_may_still_hide_a_lag():
    scene = Scene(hover)
    for _ in range(2):
        scene.hide(0.5)
        scene.senses.stall_s = scene.now_s - 0.5, scene.now_s
        scene.run(0.4)
    scene.senses.is_steered = True
    assert scene.run(0.4) == "" and scene.fix is None


def test_gaps_that_keep_coming_do_not_put_off_the_end_of_the_wait():
    scene = Scene(hover)
    scene.senses.is_steered = True
    for _ in range(2):
        assert scene.hide(0.4).run(0.2) == "" and scene.fix is None
    assert scene.run(0.3) == "" and scene.fix is not None


def test_a_gap_too_short_to_hide_a_lag_keeps_no_pose_back():
    scene = Scene(hover).hide(0.08)
    scene.senses.is_steered = True
    assert scene.run(0.01) == "missing" and scene.run(0.1) == "" and scene.fix is not None


def test_a_body_that_is_swapped_at_the_end_of_the_hop_is_not_believed():
    scene = Scene(hover)
    scene.senses.is_proven = False
    assert scene.hide(0.1).run(0.1, off_m=0.3) == "jump"
    scene.senses.is_proven = True
    assert scene.run(0.2, off_m=0.3) == "jump"


def test_a_small_jump_that_was_passed_on_is_allowed_for_once_the_poses_stop():
    scene = Scene(hover)
    assert scene.run(0.15, off_m=0.06) == ""
    assert scene.hide(1.0).senses.uncorrected(scene.now_s)[1][1] < -0.1


def test_after_long_without_poses_a_hover_waits_for_its_move_but_not_for_ever():
    scene = Scene(hover).hide(1.5)
    assert scene.run(0.8) == "" and scene.fix is None
    assert scene.run(0.3) == "" and scene.fix is not None


def test_an_estimate_that_poses_have_pulled_along_does_not_rule_out_their_lag():
    def pulled(time_s):
        return np.array([0.0, 0.2 * max(time_s - 2.0, 0.0), 1.0]), np.zeros(3), np.zeros(3)

    scene = Scene(pulled).hide(0.3)
    assert scene.run(1.5) == "" and not scene.senses.vouches(scene.now_s)


def test_an_attitude_is_passed_on_only_if_it_is_used_and_the_vehicle_bears_it_out():
    scene, single = Scene(), Scene(uses_attitude=False)
    assert scene.run(0.1, quaternion=TURNED) == "flip" and scene.fix.quaternion is None
    assert (
        single.run(0.1, quaternion=TURNED) == ""
        and single.fix.quaternion is single.senses.tracked.yaw is None
    )


def test_a_known_delay_is_made_up_for_without_complaint():
    scene = Scene(delay_s=0.2)
    scene.run(2, late_s=0.2)
    assert scene.error_m < 0.01 and scene.fix.quaternion == IDENTITY and not scene.senses.tracked.is_late
    scene.run(0.3, late_s=0.2, reports=False)
    assert scene.error_m < 0.08


@pytest.mark.parametrize("late_s", [0.1, 0.26])
def test_a_lag_is_found_at_the_break_that_begins_it_and_its_end_is_found_too(late_s):
    scene = Scene()
    scene.run(1.0)
    scene.hide(late_s).run(0.08, late_s=late_s)
    assert scene.senses.lag.lag_s == pytest.approx(late_s, abs=0.021) and scene.error_m < 0.03
    assert scene.senses.tracked.is_late and scene.fix.quaternion is None
    scene.run(1.5)
    assert scene.senses.lag.lag_s == 0


@pytest.mark.parametrize("late_s", [0.0, 0.13])
def test_a_lag_that_begins_in_a_hover_is_found_as_soon_as_the_vehicle_sets_off(late_s):
    def set_off(time_s):
        since_s, along = max(time_s - 1.7, 0.0), np.array([1.5, 0.0, 0.0])
        return hover(0)[0] + 0.5 * since_s**2 * along, since_s * along, bool(since_s) * along

    scene = Scene(set_off).hide(0.13)
    scene.run(0.5, late_s=late_s)
    assert scene.senses.lag.lag_s == pytest.approx(late_s, abs=0.04)


def test_a_lag_that_creeps_in_is_found_from_the_accelerometer():
    scene = Scene()
    for late_s in np.linspace(0, 0.16, 20):
        scene.run(0.05, late_s=late_s)
    scene.run(1.0, late_s=0.16)
    assert scene.senses.lag.lag_s == pytest.approx(0.16, abs=0.021)


def test_poses_that_are_too_late_are_worse_than_none():
    assert Scene().hide(0.5).run(1.0, late_s=0.5) == "late"


def test_a_little_drift_in_a_long_gap_is_no_lag():
    def creep(time_s):
        return np.array([0.0, 0.05 * time_s, 1.0]), np.array([0.0, 0.05, 0.0]), np.zeros(3)

    assert Scene(creep).hide(0.9).run(0.1, off_m=-0.045) == ""


def test_a_hover_is_no_evidence_of_a_lag():
    scene = Scene(hover)
    scene.run(2, late_s=0.2)
    assert scene.senses.lag.lag_s == 0


def test_an_unsound_report_is_no_witness_and_a_new_frame_forgets_the_past():
    scene = Scene(delay_s=0.1)
    scene.senses.take_report(Onboard(scene.now_s, (math.nan, 0, 1), 0, 0, 4, False, False), scene.now_s)
    assert scene.senses.reckoned(scene.now_s) is None
    scene.senses.turn(0.0)
    assert scene.run(0.1, late_s=0.1) == "" and scene.error_m < 0.03


@pytest.mark.parametrize("late_s", [0.0, 0.5])
def test_after_a_gap_in_a_hover_no_pose_steers_a_move_until_it_has_followed_on_time(late_s):
    def climb(time_s):
        since_s = max(time_s - 3.0, 0.0)
        return tuple(np.array([0.0, 0.0, z]) for z in (1 + since_s**2 / 2, since_s, float(since_s > 0)))

    scene = Scene(climb).hide(0.5)
    assert scene.run(1.0, late_s) == "" and scene.fix is not None
    scene.senses.is_steered = True
    scene.run(0.2, late_s)
    assert scene.fix is None
    scene.run(0.4, late_s)
    assert scene.senses.lag.is_unexpected if late_s else scene.error_m == 0
