"""Where the vehicle is by its own sensors: its reports, corrected for their drift, with an uncertainty.

No measurement changes this until it has been sent to the vehicle, so doubtful ones are held against it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.drift import Drift, settling_at_variance_s, settling_with_poses_s
from feo_rt.estimation.position.values import GRAVITY_MPS2, Fix, Motion, Onboard
from feo_rt.geometry.vectors import STILL, moved

_PATH_REPORTS = 54  # 2.7 s: the longest lag that is looked for, and the window in which it is
# One standard deviation of each error that the drift leaves out.
_AIDED_M, _AIDED_MPS = 0.01, 0.03
_SKEW_S = 0.01  # between the clocks of reports and poses
_UNSEEN_MPS2 = 0.1  # a tilt error of 0.6°
_DRIFT_SHARE = 0.1
_UNREPORTED_M, _UNREPORTED_MPS = 0.033, 0.1
_LONGEST_S = 10.0
_JOLT_RATIO = 0.15  # of the weight: in the air, the accelerometer feels the thrust more nearly than this
_MOST_PUT_BACK_M = 0.005  # more than this from one report to the next is a step in the poses
_STEADY_POSES = 40  # the filter has got over a gap by then


class Deviation(NamedTuple):
    position_m: float
    velocity_mps: float
    acceleration_mps2: float


class DeadReckoning:
    def __init__(self, drag_per_s: float, thresholds: Thresholds) -> None:
        self.drift = Drift(drag_per_s, noise_mps2=thresholds.acceleration_noise_mps2)
        self.onboard: Onboard | None = None  # the newest report whose numbers are sound
        self.sent = Fix(STILL, None)  # the newest that the vehicle was sent
        self.has_missed_reports = False  # since then
        self._thresholds = thresholds
        self._run_s: deque[float] = deque(maxlen=_STEADY_POSES)  # when fixes were sent, without a gap
        self._path: deque[tuple[float, ...]] = deque(maxlen=_PATH_REPORTS)

    def take_report(self, onboard: Onboard, is_low: bool, held_m2: float = 0.0) -> None:
        """`is_low`: it may be about to land, and the jolt must not be taken for wind.

        `held_m2`: the variance to which the vehicle's deck has held its position, if it has.
        """
        gap_s, last, self.onboard = self._thresholds.report_gap_s, self.onboard, onboard
        self.has_missed_reports |= last is None or onboard.time_s - last.time_s > gap_s
        if last and not last.is_fresh(onboard.time_s):  # a straight line would not do for the path in between
            self._path.clear()
        is_jolted = abs(onboard.specific_force_mps2[2] / GRAVITY_MPS2 - onboard.thrust) > _JOLT_RATIO
        # A report that is older than a pose that we sent has waited for the link, and so has that pose.
        self.drift.take(onboard, self.sent.time_s - onboard.time_s > gap_s, is_low and is_jolted, held_m2)
        if onboard.flying and not is_low and last and onboard.time_s - last.time_s <= gap_s:
            self._learn_bias(last, onboard, bool(held_m2))
        position_m = moved(onboard.position_m, self.drift.at(onboard.time_s)[0], 1.0)
        self._path.append((onboard.time_s, *position_m, *self.drift.revised_m))

    def take_sent(self, fix: Fix, deviation_m: float, now_s: float) -> None:
        last, self.sent, self.has_missed_reports = self.sent, fix, False
        if (gap_s := fix.time_s - last.time_s) <= self._thresholds.pose_gap_s:
            move_m = moved(fix.position_m, last.position_m, -1.0)
            self.drift.take_move(move_m, fix.smoothed.velocity_mps, gap_s, self._thresholds.step_m)
        else:
            self._run_s.clear()
        self._run_s.append(now_s)
        self.drift.pose_sent(now_s, deviation_m, fix.quaternion is not None)

    def turn(self, angle: float) -> None:
        """The reports are in a frame that is turned by this from now on."""
        self.drift.turn(angle)
        self._path.clear()

    def unaided_s(self, now_s: float) -> float:
        return now_s - self.sent.time_s

    def report_at(self, time_s: float) -> Onboard | None:
        """The newest report, unless it is too old to say anything of that time."""
        onboard = self.onboard
        return onboard if onboard and time_s - onboard.time_s <= self._thresholds.report_gap_s else None

    def at(self, time_s: float) -> Motion | None:
        if (onboard := self.report_at(time_s)) is None:
            return None
        drift_m, drift_mps, _ = self.drift.at(time_s)
        position_m = moved(onboard.position_m, onboard.velocity_mps, time_s - onboard.time_s)
        return Motion(moved(position_m, drift_m, 1.0), moved(onboard.velocity_mps, drift_mps, 1.0))

    def deviation(self, time_s: float) -> Deviation:
        unaided_s = min(self.unaided_s(time_s), _LONGEST_S)
        drift_m, drift_mps, drift_mps2 = (_DRIFT_SHARE * math.hypot(*each) for each in self.drift.at(time_s))
        skew_m = _SKEW_S * math.hypot(*self.onboard.velocity_mps) if self.onboard else 0.0
        unseen_mps2 = _UNSEEN_MPS2 + _DRIFT_SHARE * self.drift.wind_mps2
        grown_m, grown_mps = 0.5 * unseen_mps2 * unaided_s**2, unseen_mps2 * unaided_s
        return Deviation(
            _AIDED_M + skew_m + grown_m + drift_m + _UNREPORTED_M * self.has_missed_reports,
            _AIDED_MPS + grown_mps + drift_mps + _UNREPORTED_MPS * self.has_missed_reports,
            unseen_mps2 + drift_mps2,
        )

    def path(self, time_s: float, position_m: Vec3) -> tuple[FloatArray, FloatArray]:
        """Times and positions (n, 3), up to this one.

        A revision of the drift would show as a step, so it is spread back as a steady force would build it.
        """
        newest = time_s, *position_m, *self.drift.revised_m
        knots = np.array([*(knot for knot in self._path if knot[0] < time_s), newest])
        unaided_s = min(max(self.unaided_s(time_s), self._thresholds.pose_gap_s), _LONGEST_S)
        shares = np.maximum(1 - (time_s - knots[:, :1]) / unaided_s, 0.0) ** 2
        return knots[:, 0], knots[:, 1:4] + shares * (knots[-1, 4:] - knots[:, 4:])

    def _learn_bias(self, last: Onboard, onboard: Onboard, is_held: bool) -> None:
        if is_held and onboard.reception and self.unaided_s(onboard.time_s) <= self._thresholds.pose_gap_s:
            settling_s = settling_at_variance_s(onboard.reception.variances_m2[2])
            self.drift.learn_bias(last, onboard, settling_s, self._thresholds.step_m)
        elif period_s := self._steady_period_s(onboard.time_s):
            self.drift.learn_bias(last, onboard, settling_with_poses_s(period_s), _MOST_PUT_BACK_M)

    def _steady_period_s(self, time_s: float) -> float:
        """Of the fixes that were sent, if they have held the filter for a while; or else 0."""
        run_s = self._run_s
        is_steady = len(run_s) == _STEADY_POSES and abs(time_s - run_s[-1]) <= self._thresholds.pose_gap_s
        return (run_s[-1] - run_s[0]) / (len(run_s) - 1) if is_steady else 0.0

    def uncorrected(self, now_s: float) -> tuple[Vec3, Vec3, Vec3]:
        """The drift that a setpoint has to allow for: of the position, the velocity and the acceleration."""
        is_aided = self.unaided_s(now_s) <= self._thresholds.pose_gap_s
        return self.drift.despite_poses() if is_aided else self.drift.at(now_s)
