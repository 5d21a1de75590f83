"""Vets poses after a gap, or a restart of the mocap service.

Its gates then have no recent past to compare with, and take a jumped or frozen pose, or another vehicle's,
for the truth. The vehicle's own estimate has bridged the gap, and stands in for that past.
"""

import math
from collections.abc import Iterable

from feo_rt.arrays import Vec3
from feo_rt.safety.senses.lag import CATCH_UP_S

_WIDEST_M, _WIDEST_UNFOLLOWED_M = 0.35, 1.0  # it never widens further, or a lasting jump would get in
_UNFOLLOWED_M = 0.1
_RESTING_M, _RESTING_MPS = 0.08, 0.2
_AGREEING_POSES = 3  # a frozen pose passes fresh gates once
_LEAST_M, _SKEW_S = 0.1, 0.03
_UNKNOWN_MPS2 = 0.3  # a tilt error of 2°
_UNKNOWN_SHARE = 0.3  # of the drift that is allowed for


def tolerance_m(unaided_s: float, drift_m: float, speed_mps: float, was_followed: bool) -> float:
    """How far the vehicle may be from its estimate, after that long without a pose.

    `was_followed`: reports have come all the while, so the drift is known.
    """
    doubt_m = 0.5 * _UNKNOWN_MPS2 * min(unaided_s, 10.0) ** 2 + _UNKNOWN_SHARE * drift_m
    allowed_m = _LEAST_M + _SKEW_S * speed_mps + doubt_m
    return min(allowed_m, _WIDEST_M) if was_followed else min(allowed_m + _UNFOLLOWED_M, _WIDEST_UNFOLLOWED_M)


def is_own(position_m: Vec3, expected_m: Vec3, allowed_m: float, others_m: Iterable[Vec3]) -> bool:
    """Near where the vehicle should be, and nearer to that than to where any other should be."""
    miss_m = math.dist(position_m, expected_m)
    return miss_m <= allowed_m and all(math.dist(position_m, other_m) > miss_m for other_m in others_m)


def is_spare(seen: tuple[Vec3, Vec3], expected: tuple[Vec3, Vec3], ground_m: float) -> bool:
    """Whether the body rests on the floor and the vehicle does not. Each is a position and a velocity."""

    def rests(position_m: Vec3, velocity_mps: Vec3) -> bool:
        return position_m[2] - ground_m < _RESTING_M and abs(velocity_mps[2]) < _RESTING_MPS

    return rests(*seen) and not rests(*expected)


class Probation:
    def __init__(self, may_lag: bool = True) -> None:
        self.may_lag = may_lag  # not if only stalls of this computer made the gap
        self._agreeing = 0
        self._since_s = math.inf

    def objection(self, agrees: bool, time_s: float) -> str:
        """For a pose that the gates passed: a rejection in their words, or nothing once it is believed."""
        if not agrees:
            self._agreeing, self._since_s = 0, math.inf
            return "jump"
        self._agreeing, self._since_s = self._agreeing + 1, min(self._since_s, time_s)
        return "" if self._agreeing >= _AGREEING_POSES and time_s - self._since_s >= CATCH_UP_S else "missing"
