"""The land detector, and the account of how a vehicle came down."""

import math

from feo_rt.arrays import Vec3
from feo_rt.safety.checks import GRAVITY_MPS2, POSE_GAP_S, REPORT_GAP_S, Onboard
from feo_rt.safety.phases import Landing

LOW_M = 0.15  # motors that stop any higher drop the vehicle

_ON_GROUND_M, _STILL_MPS, _PRESSED_M = 0.1, 0.1, 0.03
_SEEN_FOR_S = 0.07
_FELT_FOR_S = 0.09  # three reports: in the air, the rotors would have slowed down by the second
_IDLING, _CARRIED, _STEADY = 0.6, 0.4, 0.25  # in weights
_MOVING_MPS = 0.25
_AVERAGING = 0.05  # per report
_HARD_MPS = 1.5


class LandDetector:
    """Two kinds of evidence, either of which has to last.

    Seen: the body rests on the ground although the setpoints, which the vehicle hears, have sunk under it.
    Felt: the accelerometer feels the whole weight, and the motors carry little of it. This needs no position,
    and so holds whatever the drift, and on ground that is not where the map has it.
    """

    def __init__(self) -> None:
        self._hover = 1.0  # the thrust that is found to carry the vehicle, per that which should
        self._seen_since_s = self._felt_since_s = math.inf
        self._reported_s = -math.inf
        self._is_thrusting = False

    def take_report(self, onboard: Onboard, is_cruising: bool) -> None:
        felt, thrust = onboard.specific_force_mps2[2] / GRAVITY_MPS2, onboard.thrust / self._hover
        is_steady = abs(felt - 1) < _STEADY
        if is_cruising and is_steady and abs(thrust - 1) < 0.5:
            self._hover += _AVERAGING * (onboard.thrust / felt - self._hover)
        is_carried = is_steady and thrust < _IDLING and felt - thrust > _CARRIED
        if not is_carried or onboard.time_s - self._reported_s > REPORT_GAP_S:
            self._felt_since_s = math.inf
        if is_carried:
            self._felt_since_s = min(self._felt_since_s, onboard.time_s)
        self._reported_s, self._is_thrusting = onboard.time_s, thrust >= _IDLING

    def is_down(self, seen: tuple[float, Vec3] | None, reference_m: float | None, now_s: float) -> bool:
        """`seen`: height and velocity. `reference_m`: the setpoint's height, if the vehicle hears it."""
        rests = False
        if seen is not None and reference_m is not None:
            height_m, velocity_mps = seen
            rests = reference_m + _PRESSED_M < height_m < _ON_GROUND_M and abs(velocity_mps[2]) < _STILL_MPS
        self._seen_since_s = min(self._seen_since_s, now_s) if rests else math.inf
        is_felt = (
            now_s - self._reported_s <= REPORT_GAP_S and self._reported_s - self._felt_since_s >= _FELT_FOR_S
        )
        is_moving = seen is not None and abs(seen[1][2]) > _MOVING_MPS
        return now_s - self._seen_since_s >= _SEEN_FOR_S or (is_felt and not is_moving)

    def is_still_flying(self, now_s: float) -> bool:
        return self._is_thrusting and now_s - self._reported_s <= REPORT_GAP_S


class Arrival:
    """Follows a flight, to say afterwards how it ended."""

    def __init__(self) -> None:
        self._has_flown = self._saw_it_arrive = False
        self._height_m = self._powered_m = self._hardest_mps = 0.0
        self._seen_above_s = -math.inf

    def follow(self, height_m: float, sinking_mps: float | None, is_powered: bool, now_s: float) -> None:
        """`sinking_mps`: None unless it is seen. `is_powered`: it has just said that its motors may run."""
        self._has_flown, self._height_m = True, height_m
        if is_powered:
            self._powered_m = height_m
        if sinking_mps is None:
            self._saw_it_arrive = False
        elif height_m > LOW_M:
            self._saw_it_arrive, self._seen_above_s = False, now_s
        else:
            self._saw_it_arrive |= now_s - self._seen_above_s <= POSE_GAP_S
            self._hardest_mps = max(self._hardest_mps, sinking_mps)

    def landing(self, was_cut: bool, is_seen: bool) -> Landing | None:
        """`was_cut`: the motors were stopped, by us or the firmware, without evidence of the ground."""
        if not self._has_flown:
            return None
        was_dropped = was_cut and not self._saw_it_arrive and max(self._height_m, self._powered_m) > LOW_M
        if was_dropped or self._hardest_mps > _HARD_MPS:
            return Landing.FELL
        return Landing.SOFT if is_seen else Landing.BLIND
