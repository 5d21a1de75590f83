"""A gap in the poses may be a lag setting in, and a hovering vehicle cannot tell: late poses agree with it.

They would lead its filter astray as soon as it moved off. So it moves off on its own sensors, until the poses
have either followed on time or shown their lag.
"""

import math

from feo_rt.arrays import Vec3

HARMFUL_LAG_S = 0.1

_CLEAR_MOVE_M, _OFF_PATH_M = 0.08, 0.15
_BETWEEN_STALLS_S = 0.6
_RESTING_MPS = 0.15
_LONGEST_WITHHELD_S = 1.0  # a move so gentle that it shows nothing by then is not upset by a lag either
_UPSETTING_LAG_S = 0.3
_ADRIFT_AFTER_S = 1.3  # a gap just after the hop: mending so much drift is itself a move


class HiddenLag:
    """`from_m` is the last position before the gap. By `time_s` it has had no pose for `unaided_s`."""

    def __init__(self, gap_s: float, from_m: Vec3, unaided_s: float, time_s: float) -> None:
        self.gap_s, self._from_m = gap_s, from_m
        self._rested_m: Vec3 | None = None  # where it stopped; a move before that shows no lag
        self._moved_off_s = math.inf
        must_wait = unaided_s > _ADRIFT_AFTER_S and gap_s > _UPSETTING_LAG_S
        self._waits_until_s = time_s + _LONGEST_WITHHELD_S if must_wait else -math.inf
        self._dormant_until_s = -math.inf
        self.withholds = False
        self.only_stalls = False  # of this computer have raised the suspicion

    def follow_stalls(self, time_s: float) -> None:
        """The few poses that come between stalls are all needed, so it waits to see if they have ended."""
        self._dormant_until_s, self._waits_until_s = time_s + _BETWEEN_STALLS_S, -math.inf

    def note_fix(self, position_m: Vec3) -> None:
        """The vehicle's own account follows a pose that it is sent, so only a later move proves anything."""
        self._from_m, self._rested_m = position_m, None

    def note_motion(self, position_m: Vec3, velocity_mps: Vec3) -> None:
        """By the vehicle's own account."""
        if self._rested_m is None and math.hypot(*velocity_mps) < _RESTING_MPS:
            self._rested_m = position_m

    def is_ruled_out(self, pose_m: Vec3, own_m: Vec3 | None, is_steered: bool, time_s: float) -> bool:
        """`own_m` is the vehicle's own account, if any. It `is_steered` while its reference moves."""
        if time_s < self._dormant_until_s:
            return False
        if own_m is not None:
            if is_steered:
                self._moved_off_s = min(self._moved_off_s, time_s)
            moved_m, apart_m = math.dist(own_m, self._from_m), math.dist(pose_m, own_m)
            shown_m = math.dist(own_m, self._rested_m or self._from_m)
            has_followed = shown_m > _CLEAR_MOVE_M and apart_m < shown_m / 3
            if has_followed or apart_m > moved_m + _OFF_PATH_M:  # no lag explains that: it is blowing away
                return True
        self.withholds = self._moved_off_s < math.inf or time_s < self._waits_until_s
        return time_s - self._moved_off_s > _LONGEST_WITHHELD_S
