"""The land detector, and the account of how a vehicle came down."""

import math
from collections import deque
from typing import NamedTuple

from feo_rt.arrays import Vec3
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import GRAVITY_MPS2, Onboard
from feo_rt.safety.phases import Landing

_LIGHT_AVERAGING, _HOVER_AVERAGING = 0.25, 0.05  # per report


class Height(NamedTuple):
    """Of the vehicle, above the ground."""

    height_m: float
    climb_mps: float
    is_seen: bool  # or else it is reckoned


class LandDetector:
    """The setpoints must be under the vehicle, or under the ground if it is unseen. Evidence has to last.

    Seen: the body rests on the ground.
    Felt: the accelerometer feels the whole weight, and the motors carry little of it. This needs no position,
    and so holds whatever the drift, and on ground that is not where the map has it. Outages may never
    leave it time for that, so where the ground should be, less is enough if it lasts longer.
    """

    def __init__(self) -> None:
        self.hover = 1.0  # the thrust that is found to carry the vehicle, per that which should
        self._seen_since_s = math.inf
        self._reports: deque[Onboard] = deque(maxlen=4)
        self._unexplained = 0.0  # the weight that it feels, less the thrust
        self._light_reports = 0  # in a row, whatever gaps there are between them

    @property
    def may_be_down(self) -> bool:
        """Something other than the motors seems to carry it. That is reason to press on it, not to stop."""
        return self._light_reports >= THRESHOLDS.light_reports

    @property
    def is_thrusting(self) -> bool:
        return bool(self._reports) and self._forces(self._reports[-1])[1] >= THRESHOLDS.idling_ratio

    def take_report(self, onboard: Onboard, is_cruising: bool) -> None:
        felt, thrust = self._forces(onboard)
        is_steady = abs(felt - 1) < THRESHOLDS.steady_ratio
        self._unexplained += _LIGHT_AVERAGING * ((felt - thrust if is_steady else 0.0) - self._unexplained)
        is_light = is_steady and self._unexplained > THRESHOLDS.light_ratio
        self._light_reports = self._light_reports + 1 if is_light else 0
        if is_cruising and is_steady and abs(thrust - 1) < 0.5:
            self.hover += _HOVER_AVERAGING * (onboard.thrust / felt - self.hover)
        self._reports.append(onboard)

    def is_down(self, vehicle: Height | None, reference_m: float, now_s: float) -> bool:
        """`vehicle`: None unless it hears the setpoints, whose height is `reference_m`."""
        limits = THRESHOLDS
        if vehicle is None or (
            vehicle.height_m <= reference_m + limits.pressed_m and (vehicle.is_seen or reference_m > 0)
        ):
            self._seen_since_s = math.inf
            return False
        height_m, climb_mps, is_seen = vehicle
        rests = is_seen and height_m < limits.on_ground_m and abs(climb_mps) < limits.still_mps
        self._seen_since_s = min(self._seen_since_s, now_s) if rests else math.inf
        seen_for_s = limits.seen_down_s if height_m < limits.harmless_drop_m else limits.seen_down_higher_s
        is_moving = is_seen and abs(climb_mps) > limits.airborne_mps
        return now_s - self._seen_since_s >= seen_for_s or (self._is_felt(height_m, now_s) and not is_moving)

    def is_still_flying(self, now_s: float) -> bool:
        """By its last word, which outlasts a short outage."""
        return self.is_thrusting and now_s - self._reports[-1].time_s <= THRESHOLDS.link_lost_s

    def _is_felt(self, height_m: float, now_s: float) -> bool:
        limits, reports, later_s = THRESHOLDS, self._reports, now_s
        if not reports or now_s - reports[-1].time_s > limits.report_gap_s:
            return False
        for report in reversed(reports):
            if later_s - report.time_s > limits.report_gap_s or not self._is_carried(report):
                break
            if reports[-1].imu_time_s - report.imu_time_s >= limits.felt_down_s:
                return True
            later_s = report.time_s
        has_lasted = self._light_reports >= limits.long_carried_reports
        return has_lasted and self._unexplained > limits.long_carried_ratio and height_m < limits.on_ground_m

    def _is_carried(self, onboard: Onboard) -> bool:
        limits, (felt, thrust) = THRESHOLDS, self._forces(onboard)
        is_steady = abs(felt - 1) < limits.steady_ratio
        return is_steady and thrust < limits.idling_ratio and felt - thrust > limits.carried_ratio

    def _forces(self, onboard: Onboard) -> tuple[float, float]:
        """What the accelerometer feels and what the motors are asked for, in weights."""
        return onboard.specific_force_mps2[2] / GRAVITY_MPS2, onboard.thrust / self.hover


class Arrival:
    """Follows a flight, to say afterwards how it ended. `error_m`: by how much a good height may be wrong."""

    def __init__(self, error_m: float = 0.0) -> None:
        self._error_m = error_m
        self._height_m: float | None = None  # until it has flown
        self._was_seen_down = False  # without a break, from well above the ground
        self._powered_m = self._hardest_mps = self._asked_mps = 0.0

    def follow(self, height_m: float, velocity_mps: Vec3 | None, is_powered: bool) -> None:
        """`velocity_mps`: None unless it is seen. `is_powered`: it has just said that its motors may run."""
        self._height_m = height_m
        if is_powered:
            self._powered_m = height_m
        if velocity_mps is None or height_m > THRESHOLDS.low_m:
            self._was_seen_down = velocity_mps is not None
        else:
            is_touching = height_m < THRESHOLDS.harmless_drop_m
            impact_mps = math.hypot(*velocity_mps) if is_touching else -velocity_mps[2]
            self._hardest_mps = max(self._hardest_mps, impact_mps)

    def follow_asked(self, sinking_mps: float) -> None:
        """Nobody sees a blind vehicle arrive, but it still flies this fast where the ground should be."""
        self._asked_mps = max(self._asked_mps, sinking_mps)

    @property
    def was_hard(self) -> bool:
        return self._hardest_mps > THRESHOLDS.hard_landing_mps

    def landing(self, was_cut: bool, is_seen: bool) -> Landing | None:
        """`was_cut`: the motors were stopped, by us or the firmware, without evidence of the ground."""
        if self._height_m is None:
            return None
        was_powered_down = self._was_seen_down or (is_seen and self._powered_m <= THRESHOLDS.low_m)
        was_low = max(self._height_m, 0.0) + self._error_m <= THRESHOLDS.low_m and was_powered_down
        has_dived = self._asked_mps > THRESHOLDS.dive_mps and not is_seen
        if (was_cut and not was_low) or self.was_hard or has_dived:
            return Landing.FELL
        return Landing.SOFT if is_seen else Landing.BLIND
