"""The land detector, and the account of how a vehicle came down."""

import math
from typing import NamedTuple

from feo_rt.arrays import Vec3
from feo_rt.safety.checks import GRAVITY_MPS2, LINK_LOST_S, POSE_GAP_S, REPORT_GAP_S, Onboard
from feo_rt.safety.phases import Landing

LOW_M = 0.15  # motors that stop any higher drop the vehicle

_ON_GROUND_M, _STILL_MPS, _PRESSED_M = 0.1, 0.1, 0.03
# It may be hovering this low on an old setpoint, so before a longer drop it gets time to obey new ones.
_SEEN_FOR_S, _SEEN_HIGHER_FOR_S, _HARMLESS_DROP_M = 0.07, 0.35, 0.05
_FELT_FOR_S = 0.09  # three reports: in the air, the rotors would have slowed down by the second
_IDLING, _CARRIED, _STEADY = 0.6, 0.4, 0.25  # in weights
_LIGHT, _LIGHT_AVERAGING = 0.15, 0.25  # in weights, and per report
_LIGHT_REPORTS = 3  # in the air, a sudden cut of the thrust looks the same for one or two
_LONG_CARRIED, _LONG_REPORTS = 0.3, 8
_MOVING_MPS = 0.25
_AVERAGING = 0.05  # per report
_HARD_MPS = 1.2  # as filtered, which lags a fall
_DIVE_MPS = 1.7


class Witness(NamedTuple):
    height_m: float
    climb_mps: float
    is_seen: bool  # or else it is the vehicle's own account


class LandDetector:
    """The setpoints must be under the vehicle, or under the ground if it is unseen. Evidence has to last.

    Seen: the body rests on the ground.
    Felt: the accelerometer feels the whole weight, and the motors carry little of it. This needs no position,
    and so holds whatever the drift, and on ground that is not where the map has it. Outages may never
    leave it time for that, so where the ground should be, less is enough if it lasts longer.
    """

    def __init__(self) -> None:
        self.hover = 1.0  # the thrust that is found to carry the vehicle, per that which should
        self._seen_since_s = self._felt_since_s = math.inf
        self._reported_s = -math.inf
        self._unexplained = 0.0  # the weight that it feels, less the thrust
        self._light_reports = 0  # in a row, whatever gaps there are between them
        self.is_thrusting = False

    @property
    def may_be_down(self) -> bool:
        """Something other than the motors seems to carry it. That is reason to press on it, not to stop."""
        return self._light_reports >= _LIGHT_REPORTS

    def take_report(self, onboard: Onboard, is_cruising: bool) -> None:
        felt, thrust = onboard.specific_force_mps2[2] / GRAVITY_MPS2, onboard.thrust / self.hover
        is_steady = abs(felt - 1) < _STEADY
        self._unexplained += _LIGHT_AVERAGING * ((felt - thrust if is_steady else 0.0) - self._unexplained)
        self._light_reports = self._light_reports + 1 if is_steady and self._unexplained > _LIGHT else 0
        if is_cruising and is_steady and abs(thrust - 1) < 0.5:
            self.hover += _AVERAGING * (onboard.thrust / felt - self.hover)
        is_carried = is_steady and thrust < _IDLING and felt - thrust > _CARRIED
        if not is_carried or onboard.time_s - self._reported_s > REPORT_GAP_S:
            self._felt_since_s = math.inf
        if is_carried:
            self._felt_since_s = min(self._felt_since_s, onboard.time_s)
        self._reported_s, self.is_thrusting = onboard.time_s, thrust >= _IDLING

    def is_down(self, witness: Witness | None, reference_m: float, now_s: float) -> bool:
        """`witness`: None unless the vehicle hears the setpoints, whose height is `reference_m`."""
        if witness is None or (
            witness.height_m <= reference_m + _PRESSED_M and (witness.is_seen or reference_m > 0)
        ):
            self._seen_since_s = math.inf
            return False
        height_m, climb_mps, is_seen = witness
        rests = is_seen and height_m < _ON_GROUND_M and abs(climb_mps) < _STILL_MPS
        self._seen_since_s = min(self._seen_since_s, now_s) if rests else math.inf
        is_long_felt = self._light_reports >= _LONG_REPORTS and self._unexplained > _LONG_CARRIED
        is_felt = now_s - self._reported_s <= REPORT_GAP_S and (
            self._reported_s - self._felt_since_s >= _FELT_FOR_S or (is_long_felt and height_m < _ON_GROUND_M)
        )
        is_moving = is_seen and abs(climb_mps) > _MOVING_MPS
        seen_for_s = _SEEN_FOR_S if height_m < _HARMLESS_DROP_M else _SEEN_HIGHER_FOR_S
        return now_s - self._seen_since_s >= seen_for_s or (is_felt and not is_moving)

    def is_still_flying(self, now_s: float) -> bool:
        """By its last word, which outlasts a short outage."""
        return self.is_thrusting and now_s - self._reported_s <= LINK_LOST_S


class Arrival:
    """Follows a flight, to say afterwards how it ended."""

    def __init__(self) -> None:
        self._has_flown = self._saw_it_arrive = False
        self._height_m = self._powered_m = self._hardest_mps = self._asked_mps = 0.0
        self._seen_above_s = -math.inf

    def follow(self, height_m: float, velocity_mps: Vec3 | None, is_powered: bool, now_s: float) -> None:
        """`velocity_mps`: None unless it is seen. `is_powered`: it has just said that its motors may run."""
        self._has_flown, self._height_m = True, height_m
        if is_powered:
            self._powered_m = height_m
        if velocity_mps is None:
            self._saw_it_arrive = False
        elif height_m > LOW_M:
            self._saw_it_arrive, self._seen_above_s = False, now_s
        else:
            self._saw_it_arrive |= now_s - self._seen_above_s <= POSE_GAP_S
            impact_mps = math.hypot(*velocity_mps) if height_m < _HARMLESS_DROP_M else -velocity_mps[2]
            self._hardest_mps = max(self._hardest_mps, impact_mps)

    def follow_asked(self, sinking_mps: float) -> None:
        """Nobody sees a blind vehicle arrive, but it still flies this fast where the ground should be."""
        self._asked_mps = max(self._asked_mps, sinking_mps)

    @property
    def was_hard(self) -> bool:
        return self._hardest_mps > _HARD_MPS

    def landing(self, was_cut: bool, is_seen: bool) -> Landing | None:
        """`was_cut`: the motors were stopped, by us or the firmware, without evidence of the ground."""
        if not self._has_flown:
            return None
        was_low = self._saw_it_arrive or (is_seen and max(self._height_m, self._powered_m) <= LOW_M)
        if (was_cut and not was_low) or self.was_hard or (self._asked_mps > _DIVE_MPS and not is_seen):
            return Landing.FELL
        return Landing.SOFT if is_seen else Landing.BLIND
