"""The flight's one estimator. It judges each measurement once, by its innovation.

While measurements keep coming, each is held against the track of those before it. After a gap that track says
nothing, so each is held against the vehicle's dead reckoning until several in a row have fitted. It reports
an `Estimate` and decides nothing: the trust table says what follows from one.

A deck's measurement is the vehicle's own estimate. It cannot be kept from the vehicle and is stamped by its
clock, so it has no gate and no lag. Its innovation only says that the estimate has jumped.
"""

import math
from collections.abc import Callable, Iterable
from enum import Enum, auto

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.rig import Crazyflie
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.dead_reckoning import DeadReckoning
from feo_rt.estimation.position.frame_counter import FrameCounter
from feo_rt.estimation.position.inertial import Inertial
from feo_rt.estimation.position.kalman import Track
from feo_rt.estimation.position.lag import LagEstimator
from feo_rt.estimation.position.values import Estimate, Fix, Measurement, Motion, Onboard, Verdict
from feo_rt.geometry.rotations import IDENTITY, angle_between, rotate
from feo_rt.geometry.vectors import STILL, moved


class Alignment(Enum):
    """How far the vehicle's own estimate is known to agree with the source."""

    NONE = auto()  # it may yet be carried about or reset, so it is no test of a measurement
    POSITION = auto()  # it has settled on the pad
    FULL = auto()  # the take-off test has matched the two in heading and in time


class Estimator:
    """`delay_s` is the source's, as the rig states it; None for a deck. `ground_at` gives a height."""

    def __init__(
        self,
        vehicle: Crazyflie,
        delay_s: float | None,
        thresholds: Thresholds,
        ground_at: Callable[[Vec3], float],
    ) -> None:
        self.alignment = Alignment.NONE
        self.reckoning = DeadReckoning(vehicle.profile.drag_ns_per_m / vehicle.mass_kg, thresholds)
        self.lag = LagEstimator(delay_s or 0.0, thresholds)
        self._is_own = delay_s is None
        self.fix = Fix(STILL, None)
        self._vehicle, self._thresholds, self._ground_at = vehicle, thresholds, ground_at
        self._inertial, self.frames = Inertial(), FrameCounter(thresholds)
        self._track: Track | None = None  # of the measurements as they come, not brought forward
        self._newest, self._verdict = Measurement(-math.inf), Verdict.MISSING
        self._fitting = 0  # measurements in a row, since a gap
        self._jump_m: Vec3 | None = None  # the innovation with which the measurements left the track
        self._reports = 0
        self._aligned_s = -math.inf  # the hop before it is blind on purpose

    def align(self, heading_error: float, now_s: float) -> None:
        """The take-off test has passed, and the reports are turned by this from now on."""
        self.alignment, self._aligned_s = Alignment.FULL, now_s
        self.lag.restart_test()
        if heading_error:
            self.reckoning.turn(heading_error)
            self._inertial.clear()

    def take_report(self, onboard: Onboard, own: Measurement | None = None) -> bool:
        """`own`: the measurement in it, with a deck. Returns whether what is known of the position jumps."""
        if not onboard.is_sound():  # the checks still see it, and land the vehicle
            return False
        limits, time_s, last = self._thresholds, onboard.time_s, self.reckoning.onboard
        here = self._measured(time_s) or self.reckoning.at(time_s) or Motion(onboard.position_m)
        is_low = self._height_m(here.position_m) <= limits.low_m
        self.reckoning.take_report(onboard, is_low, own.variance_m2 if own else 0.0)
        has_jumped = last is None or not last.is_fresh(time_s)  # the first, too: a standby has flown without
        if own is not None:
            return self._adopt(own, here) or has_jumped
        self._inertial.take(onboard)
        self._reports += 1
        # Near the ground there are knocks, which the sampled accelerometer misses.
        is_aided = self.reckoning.unaided_s(time_s) <= limits.pose_gap_s
        if self.alignment is Alignment.FULL and is_aided and not is_low and self._reports % 2:
            was_late = self.lag.is_unexpected
            self.lag.match_inertial(self._inertial.path())
            if self.lag.is_unexpected and not was_late:
                self.reckoning.drift.distrust()
        return has_jumped

    def take_measurement(self, measurement: Measurement, others_m: Iterable[Vec3], now_s: float) -> None:
        """`others_m`: where the rest of the team should be."""
        # A time in the future would keep a position fresh for ever.
        if self._newest.time_s <= measurement.time_s <= now_s + self._thresholds.pose_gap_s:
            self._newest = measurement
            if measurement.defect:
                self.frames.skip()
            self._verdict = measurement.defect or self._judge(measurement, others_m)
        else:
            self._verdict = Verdict.INVALID

    def take_sent(self, deviation_m: float, now_s: float) -> None:
        """The newest fix has gone to the vehicle, whose filter takes it to have this deviation."""
        self.reckoning.take_sent(self.fix, deviation_m, now_s)
        self.lag.restart_test()

    def estimate(self, now_s: float) -> Estimate:
        measured, reckoning = self._measured(now_s), self.reckoning
        is_silent = now_s - self._newest.time_s > self._thresholds.pose_gap_s
        if measured and self._track:
            deviation_m = self._track.deviation_m(now_s)
        else:
            deviation_m = (
                reckoning.deviation(now_s).position_m + math.sqrt(self._newest.variance_m2) * self._is_own
            )
        age_s = now_s - self.fix.time_s
        # Fixes that came too late or too seldom to be sent have not helped the vehicle.
        if measured is None and self.alignment is Alignment.FULL:
            age_s = max(age_s, min(reckoning.unaided_s(now_s), now_s - self._aligned_s))
        return Estimate(
            self.fix,
            age_s,
            Verdict.MISSING if is_silent else self._verdict,
            measured,
            reckoning.at(now_s),
            deviation_m,
            reckoning.unaided_s(now_s),
            self.lag.doubt_s,
            self.lag.doubt_m,
            self.lag.is_unexpected,
            self.alignment is Alignment.FULL,
            self._is_own,
            self._newest.is_disputed,
        )

    def _adopt(self, own: Measurement, expected: Motion) -> bool:
        """Returns whether it is a step away from what was `expected`."""
        self._newest, self._verdict = own, own.defect or Verdict.ACCEPTED
        if own.gap_began_s < self.fix.time_s:
            self.fix = self.reckoning.sent = self.fix._replace(time_s=own.gap_began_s)
        if own.defect or (current := self.reckoning.at(own.time_s)) is None:
            return False
        self.fix = self.reckoning.sent = Fix(own.position_m, None, own.time_s, current)
        self.reckoning.has_missed_reports = False
        return math.dist(current.position_m, expected.position_m) > self._thresholds.step_m

    def _judge(self, measurement: Measurement, others_m: Iterable[Vec3]) -> Verdict:
        limits, time_s = self._thresholds, measurement.time_s
        if self._is_queued(measurement):
            self._fitting = 0
            return Verdict.LATE
        attitude, carrying = self._attitudes(measurement)
        position_m = moved(measurement.position_m, rotate(carrying, self._vehicle.marker_offset_m), -1.0)
        follows_gap = time_s - self.fix.time_s > limits.pose_gap_s
        if not (follows_gap or self._fits_track(measurement, position_m)):
            return Verdict.JUMP
        seen, is_lag_matched = self._follow(measurement, position_m)
        if self.lag.is_too_long:
            self._fitting = 0
            return Verdict.LATE
        current = Motion(*self._inertial.advance(*seen, time_s - self.lag.lag_s, time_s))
        if follows_gap and (objection := self._objection(seen, current, others_m, time_s)):
            return objection
        if own := self._test_of_lag(time_s):
            if not is_lag_matched and math.dist(current.position_m, own.position_m) > self._gate_m(time_s):
                return Verdict.JUMP  # the stream has stopped following the vehicle
            self.lag.settle(is_lag_matched, math.dist(own.position_m, self.reckoning.sent.position_m), time_s)
        self._fitting, self._jump_m = 0, None
        sent_m = current.position_m if self.lag.lag_s else position_m  # the vehicle has its own filter
        self.fix = Fix(sent_m, None if self.lag.is_unexpected else attitude, time_s, current)
        is_checked = self._vehicle.forward == "pose" and self.reckoning.report_at(time_s)
        return Verdict.FLIPPED if is_checked and attitude is None else Verdict.ACCEPTED

    def _is_queued(self, measurement: Measurement) -> bool:
        """The check for a lag that builds up in short gaps. The take-off test finds one from the pad."""
        if self.alignment is Alignment.NONE:
            self.frames.start_afresh()
        was_queued = self.frames.is_queued
        missed_s = self.frames.add(measurement.time_s, measurement.position_m, measurement.variance_m2)
        if missed_s:
            self.lag.doubt(missed_s)
        if self.frames.is_queued and not was_queued:
            self.reckoning.drift.distrust()
        return self.frames.is_queued

    def _fits_track(self, measurement: Measurement, position_m: Vec3) -> bool:
        """The gate while measurements keep coming."""
        track, time_s = self._track, measurement.time_s
        assert track is not None
        expected_m = track.predict(track.age_s(time_s))
        if track.can_reach(time_s, position_m, measurement.backlog_s):
            return self._is_nearest(position_m, expected_m, ())
        self._jump_m = self._jump_m or moved(position_m, expected_m, -1.0)
        return False

    def _objection(
        self, seen: Motion, current: Motion, others_m: Iterable[Vec3], time_s: float
    ) -> Verdict | None:
        """The gate after a gap. `current` is what was `seen`, brought forward by its lag."""
        # The first fix has nothing to be held against: preflight checks it, or for a standby the rescue does.
        if self.alignment is not Alignment.NONE and self.fix.time_s > -math.inf:
            if (reckoned := self.reckoning.at(time_s)) is None:
                self._fitting = 0
                return Verdict.MISSING
            if (
                math.dist(current.position_m, reckoned.position_m) > self._gate_m(time_s)
                or not self._is_nearest(current.position_m, reckoned.position_m, others_m)
                or self._is_spare(seen, reckoned)
            ):
                self._fitting = 0
                return Verdict.JUMP
        self._fitting += 1
        return Verdict.CONFIRMING if self._fitting < self._thresholds.reacquiring_poses else None

    def _gate_m(self, time_s: float) -> float:
        limits, reckoning = self._thresholds, self.reckoning
        is_unsure = reckoning.has_missed_reports and self._jump_m is None
        widest_m = limits.widest_unreported_gate_m if is_unsure else limits.widest_gate_m
        deviation_m = reckoning.deviation(time_s).position_m
        return min(limits.gate_floor_m + limits.gate_deviations * deviation_m, widest_m)

    def _is_nearest(self, position_m: Vec3, expected_m: Vec3, others_m: Iterable[Vec3]) -> bool:
        """The check for swapped bodies, and for a lasting jump, which a widening gate would let in."""
        rivals_m = [*others_m, moved(expected_m, self._jump_m, 1.0)] if self._jump_m else others_m
        miss_m = math.dist(position_m, expected_m)
        return all(math.dist(position_m, rival_m) > miss_m for rival_m in rivals_m)

    def _is_spare(self, seen: Motion, reckoned: Motion) -> bool:
        """The check for a body on the floor. One that was refused stays so when the vehicle lands near it."""
        was_refused = self._verdict in (Verdict.JUMP, Verdict.LATE)
        return self._rests_on_floor(seen) and (was_refused or not self._rests_on_floor(reckoned))

    def _rests_on_floor(self, motion: Motion) -> bool:
        limits = self._thresholds
        is_low = self._height_m(motion.position_m) < limits.floor_body_m
        return is_low and abs(motion.velocity_mps[2]) < limits.floor_body_mps

    def _follow(self, measurement: Measurement, position_m: Vec3) -> tuple[Motion, bool]:
        """Update the track and the lag. Returns the track's state, and whether the lag has been matched."""
        limits, track, time_s = self._thresholds, self._track, measurement.time_s
        gap_s = track.age_s(time_s) if track else 0.0
        step_m, ahead_m = (
            math.dist(position_m, track.predict(ahead_s)) if track else 0.0
            for ahead_s in (gap_s, gap_s + self.lag.lag_s - self.lag.known_s)
        )
        if track and track.can_reach(time_s, position_m, measurement.backlog_s):
            track.update(time_s, position_m, measurement.variance_m2, measurement.timing_variance_s2)
        else:
            track = self._track = Track(time_s, position_m, measurement.variance_m2)
            self._fitting = 0
        if gap_s > limits.pose_gap_s:
            self._fitting = 0
        # A glitch often comes just before an occlusion, and must not pass for a jump that outlasts it.
        is_occlusion = gap_s > limits.position_stale_s
        if is_occlusion and self._jump_m and math.hypot(*self._jump_m) < self._gate_m(time_s):
            self._jump_m = None
        seen = Motion(track.position_m, track.velocity_mps)
        if self.alignment is Alignment.NONE or not self.lag.take_position(
            time_s, position_m, gap_s, step_m, ahead_m
        ):
            return seen, False
        # Dead reckoning misses a touchdown and sinks on, which would look like a lag.
        if self._height_m(position_m) < limits.floor_body_m:
            self.lag.restart_test()  # so the time there must not pass for a test
            return seen, False
        return seen, self._match_lag(time_s)

    def _test_of_lag(self, time_s: float) -> Motion | None:
        """Dead reckoning, if there is a lag to test by it. One that measurements pull along would agree."""
        is_unaided = self.reckoning.unaided_s(time_s) > self._thresholds.pose_gap_s
        is_due = self.lag.doubt_s and is_unaided and self.alignment is Alignment.FULL
        return self.reckoning.at(time_s) if is_due else None

    def _match_lag(self, time_s: float) -> bool:
        if (own := self._test_of_lag(time_s)) is None:
            return False
        reckoning, gate_m = self.reckoning, self._gate_m(time_s)
        path = reckoning.path(time_s, own.position_m)
        return self.lag.match_reckoning(path, reckoning.deviation, gate_m, reckoning.sent.time_s)

    def _attitudes(self, measurement: Measurement) -> tuple[Quaternion | None, Quaternion]:
        """The measured one if the vehicle's own bears it out, and the one that carries the markers."""
        attitude, time_s, lag_s = measurement.quaternion, measurement.time_s, self.lag.lag_s
        if self._vehicle.forward != "pose" or attitude is None:
            return None, IDENTITY  # as for a level vehicle that faces +x, which is how it flies
        if (onboard := self.reckoning.report_at(time_s)) is None:
            return None, attitude
        current = attitude
        if lag_s >= self._thresholds.late_s:
            current = self._inertial.turn(attitude, time_s - lag_s, time_s)
        if angle_between(current, onboard.quaternion) <= self._thresholds.attitude_gate_rad:
            return current, attitude
        return None, attitude if self.alignment is Alignment.NONE else onboard.quaternion

    def _measured(self, time_s: float) -> Motion | None:
        age_s, (position_m, velocity_mps) = time_s - self.fix.time_s, self.fix.smoothed
        if age_s > self._thresholds.pose_gap_s:
            return None
        return Motion(moved(position_m, velocity_mps, age_s), velocity_mps)

    def _height_m(self, position_m: Vec3) -> float:
        return position_m[2] - self._ground_at(position_m)
