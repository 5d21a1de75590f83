"""Keeps the reference with a vehicle that has gone without setpoints, lest it be yanked after it.

A stall of this computer and a silent link are alike to the vehicle: it makes for its last setpoint, after
0.5 s levels out and coasts, and after 2 s stops its motors.
"""

import math
from collections.abc import Callable

from feo_rt.arrays import Vec3
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.checks import FIRMWARE_CUTOFF_S, LEVEL_OUT_S
from feo_rt.safety.limiter import Setpoint

STALL_S = 0.15

_SILENT_S = 0.2
_WATCH_S = 0.4  # for this long afterwards, while the witnesses come back
_RESTART_PERIOD_S = 0.1
_ADRIFT_M, _ADRIFT_HEIGHT_M = 0.15, 0.08
# The controller's damping per stiffness: a stale velocity holds the vehicle this far past the stale position.
_OVERSHOOT_S, _HEIGHT_OVERSHOOT_S = 0.4, 0.3
_COASTING_SHARE = 0.35  # of the speed
_HAUL_MPS = 0.4
_PULL_PER_S2, _PULL_PER_S = 36.0, 11.5  # the controller's gains on the height, per mass
_RECOVERY_S = 0.4
_MOST_PULL_MPS2, _MOST_RELIEF_MPS2 = 2.5, 7.0


def coasted(last: Setpoint, unserved_s: float) -> Vec3:
    """About where a vehicle is, that long after its last setpoint."""
    (x, y, z), (vx, vy, vz) = last.position_m, last.velocity_mps
    ahead_s = min(unserved_s, _OVERSHOOT_S) + _COASTING_SHARE * max(unserved_s - LEVEL_OUT_S, 0.0)
    return x + ahead_s * vx, y + ahead_s * vy, z + min(unserved_s, _HEIGHT_OVERSHOOT_S) * vz


class Leash:
    def __init__(self) -> None:
        self.is_unheard = False  # and may yet hear us again in time
        self.is_heard = True
        self.has_timed_out = False  # the firmware must have stopped the motors
        self._began_s = self._ticked_s = math.inf
        self._watch_until_s = self._restart_due_s = -math.inf
        self._last: tuple[Setpoint, float] | None = None  # that reached it before the outage, and when
        self._paid_out: tuple[Vec3, float, float] = STILL, 0.0, -math.inf  # which way, how far and when

    def update(self, heard_s: float, reference_at: Callable[[float], Setpoint], now_s: float) -> None:
        """Call on every tick of a flight. `heard_s`: when the vehicle last answered."""
        self._began_s = min(self._began_s, now_s)
        heard_s = max(heard_s, self._began_s)
        served_s, has_stalled = min(heard_s, self._ticked_s), now_s - self._ticked_s > STALL_S
        self._ticked_s = now_s
        self.is_heard = now_s - heard_s <= _SILENT_S
        self.is_unheard = not self.is_heard and now_s - heard_s < FIRMWARE_CUTOFF_S + _SILENT_S
        self.has_timed_out |= now_s - served_s > FIRMWARE_CUTOFF_S
        if has_stalled or self.is_unheard:
            self._last = self._last or (reference_at(served_s), served_s)
            self.watch(now_s)
        else:
            self._last = None

    def watch(self, now_s: float) -> None:
        """The vehicle may turn out not to be where the reference is."""
        self._watch_until_s = now_s + _WATCH_S

    def expect_jump(self, now_s: float) -> None:
        """What is known of its position is being mended, and the next setpoint has to start from there."""
        self._restart_due_s = -math.inf
        self.watch(now_s)

    def pay_out(self, position_m: Vec3, reference_m: Vec3, now_s: float) -> None:
        """A new reference keeps to the fence and the zones, so the vehicle may still be far from it."""
        x, y, _ = moved(position_m, reference_m, -1.0)
        length_m = math.hypot(x, y)
        self._paid_out = (
            moved(STILL, (x, y, 0.0), 1 / max(length_m, _ADRIFT_M)),
            max(length_m, _ADRIFT_M),
            now_s,
        )

    def eased(self, setpoint: Setpoint, now_s: float) -> Setpoint:
        """Hauls the vehicle in to its reference slowly enough for it to land meanwhile."""
        way, length_m, since_s = self._paid_out
        if (left_m := length_m - _HAUL_MPS * (now_s - since_s)) <= 0:
            return setpoint
        position_m, velocity_mps = (
            moved(setpoint.position_m, way, left_m),
            moved(setpoint.velocity_mps, way, -_HAUL_MPS),
        )
        return setpoint._replace(position_m=position_m, velocity_mps=velocity_mps)

    def softened(self, setpoint: Setpoint, whereabouts: tuple[Vec3, Vec3], now_s: float) -> Setpoint:
        """After an outage, limits the pull on the height: with little thrust, or with all, it tips over."""
        if now_s > self._watch_until_s + _RECOVERY_S:
            return setpoint
        (position_m, velocity_mps), (x, y, z) = whereabouts, setpoint.acceleration_mps2
        pull_mps2 = _PULL_PER_S2 * (setpoint.position_m[2] - position_m[2])
        pull_mps2 += _PULL_PER_S * (setpoint.velocity_mps[2] - velocity_mps[2])
        excess_mps2 = min(max(abs(pull_mps2) - _MOST_PULL_MPS2, 0.0), _MOST_RELIEF_MPS2)
        return setpoint._replace(acceleration_mps2=(x, y, z - math.copysign(excess_mps2, pull_mps2)))

    def slack(
        self, whereabouts: tuple[Vec3, Vec3] | None, reference_m: Vec3, now_s: float
    ) -> tuple[Vec3, Vec3] | None:
        """The position and velocity from which the reference has to start again, if it has to."""
        if not self._restart_due_s <= now_s <= self._watch_until_s:
            return None
        found = whereabouts
        if found is None and self._last is not None and not self.has_timed_out:  # or it would never end
            found = coasted(self._last[0], now_s - self._last[1]), STILL
        if found is None:
            return None
        position_m, reference_m = found[0], self.eased(Setpoint(reference_m), now_s).position_m
        is_level = abs(position_m[2] - reference_m[2]) <= _ADRIFT_HEIGHT_M
        if is_level and math.dist(position_m[:2], reference_m[:2]) <= _ADRIFT_M:
            return None
        if whereabouts is not None:  # a guess gives way to the first witness
            self._restart_due_s = now_s + _RESTART_PERIOD_S
        return found
