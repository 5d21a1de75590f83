"""Vets poses after a gap, or a restart of the mocap service.

Its gates then have no recent past to compare with, and take a jumped, flipped or frozen pose for the truth.
The vehicle's own estimate has bridged the gap, and stands in for that past.
"""

import math

from feo_rt.arrays import Vec3
from feo_rt.safety.checks import POSITION_STALE_S, Onboard, angle_apart, estimate_tolerance_m

_AGREEING_POSES = 3  # a frozen pose passes fresh gates once
_ATTITUDE_TOLERANCE = math.radians(45.0)
_LONGEST_BRIDGE_S = 2.0  # after this, it is likelier that the onboard estimate is the one that is off


def needs_probation(was_restarted: bool, gap_s: float, onboard: Onboard | None, now_s: float) -> bool:
    is_bridged = onboard is not None and onboard.is_fresh(now_s) and gap_s <= _LONGEST_BRIDGE_S
    return was_restarted or (gap_s > POSITION_STALE_S and is_bridged)


class Probation:
    def __init__(self, velocity_mps: Vec3) -> None:
        self._tolerance_m = estimate_tolerance_m(velocity_mps)  # it never widens, or a jump would get in
        self._agreeing = 0
        self._attitude_agrees = False

    def objection(self, position_m: Vec3, tilt: float, yaw: float, onboard: Onboard | None) -> str:
        """For a pose that the gates passed: a rejection in their words, or nothing if it is vouched for."""
        if self._agreeing < _AGREEING_POSES:
            is_near = onboard is not None and math.dist(position_m, onboard.position_m) <= self._tolerance_m
            self._agreeing = self._agreeing + 1 if is_near else 0
        if onboard is None or self._agreeing < _AGREEING_POSES:
            return "missing" if self._agreeing else "jump"
        turned = max(angle_apart(yaw, onboard.yaw), abs(tilt - onboard.tilt))
        self._attitude_agrees = self._attitude_agrees or turned <= _ATTITUDE_TOLERANCE
        return "" if self._attitude_agrees else "flip"
