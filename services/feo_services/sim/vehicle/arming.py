"""The firmware's supervisor: arming, setpoint timeouts, the emergency watchdog and tumble detection."""

import math

_LEVEL_OUT_AFTER_S = 0.5
_LOCK_AFTER_S = 2.0
_WATCHDOG_S = 1.0
_LANDED_AFTER_IDLE_S = 2.0
_DISARM_AFTER_LANDING_S = 3.0
_DISARM_UNFLOWN_S = 30.0
_TUMBLE_RULES = ((0.5, 1.0), (-0.2, 0.1))  # the vertical accelerometer, in g, and how long it may stay below


class Arming:
    def __init__(self, auto_arm: bool, locked: bool) -> None:
        self.locked = locked
        self.armed = auto_arm and not locked
        self.flying = self.tumbled = self.crashed = self.levelling = False
        self._auto_arm = auto_arm
        self._disarm_at_s = _DISARM_UNFLOWN_S
        self._thrust_at_s = -math.inf
        self._watchdog_due_s = math.inf
        self._upright_at_s = [0.0] * len(_TUMBLE_RULES)

    @property
    def can_fly(self) -> bool:
        return self.armed and not self._blocked

    @property
    def _blocked(self) -> bool:
        return self.locked or self.crashed or self.tumbled

    @property
    def bits(self) -> int:
        """As in the log variable `supervisor.info`."""
        can_arm = not self.armed and not self._blocked
        flags = can_arm, self.armed, self._auto_arm, self.can_fly, self.flying
        return sum(flag << bit for bit, flag in enumerate((*flags, self.tumbled, self.locked, self.crashed)))

    def request_arming(self, arm: bool, now_s: float) -> bool:
        if arm and self._blocked:
            return False
        if arm and not self.armed:
            self._disarm_at_s = now_s + _DISARM_UNFLOWN_S
        self.armed = arm
        return True

    def request_recovery(self) -> bool:
        self.crashed = self.crashed and self.tumbled
        return not self.crashed

    def feed_watchdog(self, now_s: float) -> None:
        self._watchdog_due_s = now_s + _WATCHDOG_S

    def update(self, now_s: float, setpoint_age_s: float, thrusting: bool, vertical_g: float) -> None:
        if thrusting:
            self._thrust_at_s = now_s
            self._disarm_at_s = now_s + _LANDED_AFTER_IDLE_S + _DISARM_AFTER_LANDING_S
        self.flying = now_s - self._thrust_at_s < _LANDED_AFTER_IDLE_S
        self._watch_tumble(now_s, vertical_g)
        self.crashed |= self.flying and self.tumbled
        self.levelling = self.flying and setpoint_age_s > _LEVEL_OUT_AFTER_S
        self.locked |= now_s > self._watchdog_due_s or (self.flying and setpoint_age_s > _LOCK_AFTER_S)
        if self._blocked or now_s > self._disarm_at_s:
            self.armed = False
        if self._auto_arm:
            self.request_arming(True, now_s)

    def _watch_tumble(self, now_s: float, vertical_g: float) -> None:
        self.tumbled = False
        for rule, (least_g, allowed_s) in enumerate(_TUMBLE_RULES):
            if vertical_g >= least_g:
                self._upright_at_s[rule] = now_s
            self.tumbled |= now_s - self._upright_at_s[rule] > allowed_s
