"""Whether setpoints reach the vehicle, and whether the reference has to start again because they did not.

A stall of this computer and a silent link are alike to the vehicle: it makes for its last setpoint, after
0.5 s levels out and coasts, and after 2 s stops its motors.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from feo_rt.arrays import Vec3
from feo_rt.config.firmware import LEVEL_OUT_AFTER_S, LOCK_AFTER_S
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Motion
from feo_rt.geometry.vectors import moved
from feo_rt.safety.limiter import Setpoint

# The controller's damping per stiffness: a stale velocity holds the vehicle this far past the stale position.
_OVERSHOOT_S, _HEIGHT_OVERSHOOT_S = 0.4, 0.3
_COASTING_SHARE = 0.35  # of the speed


class Contact(Enum):
    ANSWERING = auto()
    STALLED = auto()  # it answers, but this is the first tick after a stall
    SILENT = auto()  # and it may yet hear us again in time
    GONE = auto()


class Disturbance(Enum):
    """Why the vehicle may turn out not to be where the reference is."""

    OUTAGE = auto()  # it went without setpoints
    CORRECTION = auto()  # what is known of its position has been mended


def coasted_m(last: Setpoint, unserved_s: float) -> Vec3:
    """About where a vehicle is, that long after its last setpoint."""
    (x, y, z), (vx, vy, vz) = last.position_m, last.velocity_mps
    ahead_s = min(unserved_s, _OVERSHOOT_S) + _COASTING_SHARE * max(unserved_s - LEVEL_OUT_AFTER_S, 0.0)
    return x + ahead_s * vx, y + ahead_s * vy, z + min(unserved_s, _HEIGHT_OVERSHOOT_S) * vz


class ContactMonitor:
    """`error_m`: how far a good position may jump. The vehicle is left to follow such a correction."""

    def __init__(self, reference_at: Callable[[float], Setpoint], error_m: float = 0.0) -> None:
        self.contact = Contact.ANSWERING
        self.disturbance = Disturbance.CORRECTION
        self.has_timed_out = False  # the firmware must have stopped the motors
        self._reference_at, self._error_m = reference_at, error_m
        self._served_s: float | None = None  # when a setpoint last reached the vehicle
        self._disturbed_s = self._restarted_s = -math.inf

    @property
    def is_heard(self) -> bool:
        return self.contact in (Contact.ANSWERING, Contact.STALLED)

    def update(self, answered_s: float, last_tick_s: float, now_s: float) -> None:
        """Call on every tick of a flight. `answered_s`: when the vehicle last answered."""
        served_s = now_s if self._served_s is None else max(self._served_s, min(answered_s, last_tick_s))
        self._served_s, silent_s = served_s, now_s - max(answered_s, served_s)
        self.has_timed_out |= now_s - served_s > LOCK_AFTER_S
        if silent_s > THRESHOLDS.silent_s:
            self.contact = Contact.SILENT if silent_s < LOCK_AFTER_S + THRESHOLDS.silent_s else Contact.GONE
        else:
            self.contact = Contact.STALLED if now_s - last_tick_s > THRESHOLDS.stall_s else Contact.ANSWERING
        if self.contact in (Contact.STALLED, Contact.SILENT):
            self.disturbance, self._disturbed_s = Disturbance.OUTAGE, now_s

    def expect_correction(self, now_s: float) -> None:
        """The estimate is about to jump, so the very next setpoint may have to start from there."""
        if now_s - self._disturbed_s > THRESHOLDS.recheck_s:
            self.disturbance = Disturbance.CORRECTION
        self._disturbed_s, self._restarted_s = now_s, -math.inf

    def is_recovering(self, now_s: float) -> bool:
        return now_s - self._disturbed_s <= THRESHOLDS.recovery_s

    def restart_from(
        self, known: Motion | None, aimed_m: Vec3, now_s: float, is_landing: bool = False
    ) -> Motion | None:
        """Where the reference has to start again, if a disturbance has parted the vehicle from `aimed_m`."""
        limits, found = THRESHOLDS, known
        if (
            now_s - self._disturbed_s > limits.recheck_s
            or now_s - self._restarted_s < limits.restart_period_s
        ):
            return None
        is_interrupted = self.contact in (Contact.STALLED, Contact.SILENT) and not self.has_timed_out
        if found is None and is_interrupted and self._served_s is not None:
            found = Motion(coasted_m(self._reference_at(self._served_s), now_s - self._served_s))
        if found is None:
            return None
        # A vehicle that followed a jump near the ground would lose its thrust, and drop.
        slack_m = self._error_m if self.disturbance is Disturbance.CORRECTION and not is_landing else 0.0
        is_level = abs(found.position_m[2] - aimed_m[2]) <= limits.adrift_height_m + slack_m
        is_near = is_level and math.dist(found.position_m[:2], aimed_m[:2]) <= limits.adrift_m + slack_m
        if is_near and not (known and self._would_jerk(known, aimed_m, now_s)):
            return None
        if known is not None:  # a guess gives way to the first report or pose
            self._restarted_s = now_s
        return found

    def _would_jerk(self, known: Motion, aimed_m: Vec3, now_s: float) -> bool:
        """A vehicle that has braked in an outage is near the reference, but far from its speed."""
        if self.disturbance is not Disturbance.OUTAGE:
            return False
        drawn_to_m = moved(aimed_m, self._reference_at(now_s).velocity_mps, _OVERSHOOT_S)
        return math.dist(drawn_to_m[:2], moved(*known, _OVERSHOOT_S)[:2]) > THRESHOLDS.jerk_m
