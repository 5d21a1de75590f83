"""Weighs each pose against the vehicle's own sensors: whether to believe it, and how late it is."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.geometry.rotations import angle_between, yaw_of
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.checks import POSE_GAP_S, POSITION_STALE_S, REPORT_GAP_S, Onboard, Tracked
from feo_rt.safety.senses import probation
from feo_rt.safety.senses.drift import Drift
from feo_rt.safety.senses.hidden_lag import HARMFUL_LAG_S, HiddenLag
from feo_rt.safety.senses.inertial import Inertial
from feo_rt.safety.senses.lag import CATCH_UP_S, LATE_S, LagWatch

USABLE_LAG_S = 0.33  # poses any later are worse than none

_ATTITUDE_TOLERANCE = math.radians(45.0)
_STEP_M = 0.03  # a pose this far from where the last one was heading is a break
_LAGGING_STEP_M = 0.012  # less while they lag, since a slow vehicle shows the end of that by no more
_STEP_LAG_S = 0.35  # the most lag that a break without a gap is taken to add
_COMPARE_PERIOD_S = 0.095
_TRAIL_REPORTS = 28
_PROVING_MPS = 0.3
_RUN_OF_STALLS_S = 1.0  # the longest pause in one
_ON_PAD_M, _ON_PAD_MPS = 0.05, 0.15


class Pose(NamedTuple):
    """One frame's news of the body, as the mocap service has gated and filtered it."""

    time_s: float  # of its arrival
    rejection: str
    measured_m: Vec3
    position_m: Vec3
    velocity_mps: Vec3
    quaternion: Quaternion
    run: int = 0  # of the mocap service
    ground_m: float = -math.inf  # under it
    resumed_s: float = -math.inf  # when the poses last came back from a gap that could hide a lag


class Fix(NamedTuple):
    """What the vehicle may be told, brought up to date."""

    position_m: Vec3
    quaternion: Quaternion | None


class Senses:
    """`delay_s` is the rig's. Without `uses_attitude`, the tracked attitude is never looked at."""

    def __init__(self, delay_s: float, drag_per_s: float, uses_attitude: bool) -> None:
        self.tracked = Tracked()
        self.onboard: Onboard | None = None
        self._inertial = Inertial()
        self.drift, self.lag = Drift(drag_per_s), LagWatch(delay_s, self._inertial)
        self.is_aloft = False  # well clear of the ground, whose knocks the sampled accelerometer misses
        self.is_proven = False  # in flight: the body has been shown to be this vehicle's
        self.is_flying = False
        self.pad_m: Vec3 | None = None  # where it stood when the go was given
        self.must_move = False  # poses that return have to show that they move as the vehicle does
        self.is_steered = False  # its reference moves
        self.stall_s = -math.inf, -math.inf  # from when to when this computer last stood still
        self._uses_attitude = uses_attitude
        self._trail: deque[tuple[float, Vec3]] = deque(maxlen=_TRAIL_REPORTS)
        self._last: Pose | None = None  # that the mocap service passed
        self._sent: tuple[float, Vec3] | None = None  # the last position that the vehicle was told
        self._probation: probation.Probation | None = None
        self._hidden_lag: HiddenLag | None = None
        self._was_discredited = False
        self._had_jumped = False  # so a gap in the reports is no reason to allow it more
        self._vouched_s = math.inf
        self._guess: tuple[Vec3, float] | None = None
        self._break = -math.inf, 0.0  # in the poses: when the last one ended, and how long it was
        self._compared_s = self._resumed_s = self._aided_s = self._unreported_s = -math.inf

    def take_report(self, onboard: Onboard, now_s: float) -> None:
        if not onboard.is_sound():  # the checks still see it, and land the vehicle
            self.onboard = onboard
            return
        if self.onboard is None or onboard.time_s - self.onboard.time_s > REPORT_GAP_S:
            self._unreported_s = onboard.time_s
            self._trail.clear()
        self.onboard = onboard
        was_held_up = self._awake_s(onboard.time_s, now_s) > REPORT_GAP_S
        self.drift.take(onboard, was_held_up, may_touch=self.must_move and not self.is_aloft)
        self._inertial.take(onboard)
        self._trail.append((onboard.time_s, moved(onboard.position_m, self.drift.at(onboard.time_s)[0], 1.0)))
        if self.is_proven and self.is_aloft and onboard.time_s - self._compared_s >= _COMPARE_PERIOD_S:
            self._compared_s = onboard.time_s
            self.lag.compare()

    def take_pose(self, pose: Pose, others_m: Iterable[Vec3], now_s: float) -> Fix | None:
        """`others_m`: where the rest of the team should be."""
        tracked = self.tracked
        self._had_jumped |= tracked.rejection == "jump" and self._unreported_s <= self._aided_s
        tracked.rejection, tracked.heard_s = pose.rejection, now_s
        # A time in the future would keep a position fresh for ever.
        if pose.rejection not in ("", "flip") or not tracked.time_s < pose.time_s <= now_s + POSE_GAP_S:
            return None
        if self._last is None and pose.resumed_s > self._vouched_s:
            tracked.rejection = "missing"
            return None
        last, self._last = self._last, pose
        if last is not None and self.is_flying:
            self._suspect_gap(pose, last)
        if self.is_proven:
            self._watch_lag(pose, last)
        position_m, velocity_mps, lag_s = pose.position_m, pose.velocity_mps, self.lag.lag_s
        if lag_s:
            position_m, velocity_mps = self._inertial.advance(
                position_m, velocity_mps, pose.time_s - lag_s, pose.time_s
            )
        if objection := self._objection(pose, position_m, velocity_mps, others_m):
            tracked.rejection = objection
            return None
        attitude, self._had_jumped = self._attitude(pose), False
        tracked.time_s, tracked.position_m, tracked.velocity_mps = pose.time_s, position_m, velocity_mps
        tracked.is_late, tracked.yaw = self.lag.is_unexpected, attitude and yaw_of(attitude)
        if (self.is_flying and not self.is_proven) or (self._hidden_lag and self._hidden_lag.withholds):
            return None
        return Fix(position_m if lag_s else pose.measured_m, None if tracked.is_late else attitude)

    def fix_sent(self, fix: Fix, deviation_m: float, now_s: float) -> None:
        last, self._sent, self._aided_s = self._sent, (self.tracked.time_s, fix.position_m), now_s
        if last is not None and (gap_s := self.tracked.time_s - last[0]) <= POSE_GAP_S:
            self.drift.take_move(moved(fix.position_m, last[1], -1.0), self.tracked.velocity_mps, gap_s)
        if self._hidden_lag is not None:
            self._hidden_lag.note_fix(fix.position_m)
        self.drift.pose_sent(now_s, deviation_m, fix.quaternion is not None)

    def doubt_poses(self, guess_m: Vec3 | None, allowed_m: float, vouched_s: float = math.inf) -> None:
        """For a start in mid-air. Until there are reports, poses are held against the guess, if any.

        They were on time at `vouched_s`. After a later gap none is believed, having no past to be timed by.
        """
        self._probation, self._guess = probation.Probation(), guess_m and (guess_m, allowed_m)
        self._vouched_s = vouched_s

    def vouches(self, now_s: float) -> bool:
        """That poses are coming, and that their lag is the rig's. Any other may end unseen."""
        return self.tracked.is_fresh(now_s) and self._hidden_lag is None and not self.lag.is_unexpected

    def turn(self, angle: float) -> None:
        """The reports are in a frame that is turned by this from now on."""
        self.drift.turn(angle)
        self._inertial.clear()
        self._trail.clear()

    def rests_on_pad(self, now_s: float) -> bool:
        """By both accounts. An estimate that starts astray would take the hop with it."""
        here = self.reckoned(now_s)
        if here is None or self.pad_m is None or not self.tracked.is_fresh(now_s):
            return False
        return math.dist(here[0], self.pad_m) <= 2 * _ON_PAD_M and math.hypot(*here[1]) <= _ON_PAD_MPS

    def is_seen(self, now_s: float) -> bool:
        return self.is_proven and self.tracked.is_fresh(now_s)

    def unaided_s(self, now_s: float) -> float:
        """For how long the vehicle has been sent no pose. After a start in mid-air, it has just lost them."""
        return now_s - self._aided_s if self._aided_s > -math.inf else 2 * POSITION_STALE_S

    def uncorrected(self, now_s: float) -> tuple[Vec3, Vec3, Vec3]:
        """The drift that a setpoint has to allow for."""
        return self.drift.despite_poses() if now_s - self._aided_s <= POSE_GAP_S else self.drift.at(now_s)

    def reckoned(self, time_s: float) -> tuple[Vec3, Vec3] | None:
        """Position and velocity by the vehicle's own account, if it has just given one."""
        onboard = self.onboard
        if onboard is None or time_s - onboard.time_s > REPORT_GAP_S or not onboard.is_sound():
            return None
        drift_m, drift_mps, _ = self.drift.at(time_s)
        position_m = moved(onboard.position_m, onboard.velocity_mps, time_s - onboard.time_s)
        return moved(position_m, drift_m, 1.0), moved(onboard.velocity_mps, drift_mps, 1.0)

    def whereabouts(self, now_s: float) -> tuple[Vec3, Vec3] | None:
        """Position and velocity by the best witness there is."""
        if self.is_seen(now_s):
            return self.tracked.position_at(now_s), self.tracked.velocity_mps
        return self.reckoned(now_s)

    def steered_by(self, now_s: float) -> tuple[Vec3, Vec3] | None:
        """As `whereabouts`, for a new reference. Poses that it is not sent do not count."""
        is_withheld = self._hidden_lag is not None and self._hidden_lag.withholds
        return (is_withheld and self.reckoned(now_s)) or self.whereabouts(now_s)

    def _awake_s(self, from_s: float, to_s: float) -> float:
        """A stall of this computer makes gaps, but neither a lag nor an outage."""
        began_s, ended_s = self.stall_s
        return to_s - from_s - max(min(to_s, ended_s) - max(from_s, began_s), 0.0)

    def _is_stall(self, pose: Pose, last: Pose) -> bool:
        return self._awake_s(last.time_s, pose.time_s) <= POSE_GAP_S and pose.run == last.run

    def _suspect_gap(self, pose: Pose, last: Pose) -> None:
        gap_s, is_stall = pose.time_s - last.time_s, self._is_stall(pose, last)
        if gap_s > POSE_GAP_S or pose.run != last.run:
            may_lag = not is_stall or bool(self._probation and self._probation.may_lag)
            self._probation, self._guess = probation.Probation(may_lag), None
        if gap_s > HARMFUL_LAG_S:
            self._suspect_lag(pose, last, is_stall)

    def _suspect_lag(self, pose: Pose, last: Pose, is_stall: bool) -> None:
        """Not anew at each of a run of gaps, or no pose would ever get through."""
        hidden, gap_s = self._hidden_lag, pose.time_s - last.time_s
        only_stalls = is_stall and (hidden is None or hidden.only_stalls)
        is_run = is_stall and last.time_s - self._resumed_s < _RUN_OF_STALLS_S
        if hidden is None or (only_stalls if is_run else not hidden.withholds):
            hidden = HiddenLag(gap_s, last.measured_m, self.unaided_s(pose.time_s), pose.time_s)
            if is_run:
                hidden.follow_stalls(pose.time_s)
        hidden.only_stalls = only_stalls
        self._hidden_lag, self._resumed_s = hidden, pose.time_s

    def _watch_lag(self, pose: Pose, last: Pose | None) -> None:
        if last is not None:
            gap_s = pose.time_s - last.time_s
            step_m = math.dist(pose.measured_m, moved(last.measured_m, last.velocity_mps, gap_s))
            is_step = step_m > (_LAGGING_STEP_M if self.lag.is_unexpected else _STEP_M)
            if (gap_s > LATE_S or is_step) and pose.time_s - self.stall_s[1] > CATCH_UP_S:
                self._break = pose.time_s, gap_s
        break_s, gap_s = self._break
        is_soon, hidden = pose.time_s - break_s < CATCH_UP_S, self._hidden_lag
        if hidden is not None and hidden.withholds:
            is_soon, gap_s = True, hidden.gap_s
        if is_soon and self._trail and (here := self.reckoned(pose.time_s)):
            trail = [*(knot for knot in self._trail if knot[0] < pose.time_s), (pose.time_s, here[0])]
            if last is not None and break_s == pose.time_s:
                self.lag.take_step(
                    trail, (last.time_s, pose.time_s), moved(pose.measured_m, last.measured_m, -1.0)
                )
            self.lag.place_on(trail, pose.time_s, pose.measured_m, max(gap_s + LATE_S, _STEP_LAG_S))
        self.lag.take_position(pose.time_s, pose.measured_m)
        if hidden is not None:
            if here := self.reckoned(pose.time_s):
                hidden.note_motion(*here)
            own_m = here and here[0]
            if self.lag.is_unexpected or hidden.is_ruled_out(
                pose.position_m, own_m, self.is_steered, pose.time_s
            ):
                self._hidden_lag = None

    def _objection(self, pose: Pose, position_m: Vec3, velocity_mps: Vec3, others_m: Iterable[Vec3]) -> str:
        """The position and velocity are the pose's, brought up to date."""
        if self.lag.is_unexpected and self.lag.lag_s > USABLE_LAG_S:
            self._probation, self._was_discredited = probation.Probation(), True
            return "late"
        if not self.is_flying and self.pad_m and math.dist(position_m, self.pad_m) > _ON_PAD_M:
            return "jump"
        if self._probation is None:
            return ""
        time_s = pose.time_s
        as_seen = pose.position_m, pose.velocity_mps  # a spare body has no lag to make up
        if here := self.reckoned(time_s):
            expected_m, expected_mps = here
            speed_mps, drift_m = math.hypot(*expected_mps), math.dist(self.drift.at(time_s)[0], STILL)
            was_followed = self._unreported_s <= self._aided_s
            allowed_m = probation.tolerance_m(
                time_s - self._aided_s, drift_m, speed_mps, was_followed or self._had_jumped
            )
            agrees = probation.is_own(position_m, expected_m, allowed_m, others_m)
            agrees &= not probation.is_spare(as_seen, here, pose.ground_m)
            # In a hover, a pose that is a second late agrees too. So does one that led the estimate astray.
            if self._was_discredited or (self.must_move and was_followed and self._probation.may_lag):
                agrees &= speed_mps > _PROVING_MPS > math.dist(velocity_mps, expected_mps)
        elif self._guess is not None:
            agrees = probation.is_own(position_m, *self._guess, others_m)
            agrees &= not probation.is_spare(as_seen, (self._guess[0], STILL), pose.ground_m)
        else:
            return "missing"
        objection = self._probation.objection(agrees, time_s)
        if not objection:
            self._probation, self._was_discredited = None, False
        return objection

    def _attitude(self, pose: Pose) -> Quaternion | None:
        """In flight, only one that the vehicle's own bears out."""
        if not self._uses_attitude or pose.rejection:
            return None
        if not self.is_flying:
            return pose.quaternion
        if self.onboard is None or pose.time_s - self.onboard.time_s > REPORT_GAP_S:
            return None
        attitude, lag_s = pose.quaternion, self.lag.lag_s
        if lag_s >= LATE_S:
            attitude = self._inertial.turn(attitude, pose.time_s - lag_s, pose.time_s)
        if angle_between(attitude, self.onboard.quaternion) > _ATTITUDE_TOLERANCE:
            self.tracked.rejection = "flip"
            return None
        return attitude
