"""The firmware's supervisor: arming, setpoint timeouts, the emergency watchdog and tumble detection.

It makes one change of state a step, so "can fly" comes late, and drops for a moment each time it goes round.
"""

import math
from enum import Enum, auto

from feo_rt.arrays import Vec3
from feo_rt.config import firmware

_ROTOR_CHECK_S = 0.2
_ROTOR_CHECK_SINCE = 12  # protocol version
_TUMBLE_RULES = ((0.5, 1.0), (-0.2, 0.1))  # the vertical accelerometer, in g, and how long it may stay below
_FREE_FALL_G = 0.1
_DECK_FAULT_BIT = 11


class _Stage(Enum):
    RESET = auto()
    UNCHECKED = auto()
    CHECKED = auto()  # the only one in which it can be armed
    SPINNING_UP = auto()
    READY = auto()
    FLYING = auto()
    LANDED = auto()


_ABLE = (_Stage.READY, _Stage.FLYING, _Stage.LANDED)


class Arming:
    def __init__(self, auto_arm: bool, locked: bool, brushless: bool, protocol: int) -> None:
        self.locked = locked
        self.armed = auto_arm and not locked
        self.tumbled = self.crashed = self.levelling = self.deck_fault = False
        self._auto_arm = auto_arm
        self._spin_up_s = _ROTOR_CHECK_S if brushless and protocol >= _ROTOR_CHECK_SINCE else 0.0
        self._stage, self._entered_s = _Stage.READY if self.armed else _Stage.CHECKED, 0.0
        self._thrust_at_s = -math.inf
        self._watchdog_due_s = math.inf
        self._upright_at_s = [0.0] * len(_TUMBLE_RULES)

    @property
    def can_fly(self) -> bool:
        return self._stage in _ABLE and not self._blocked

    @property
    def flying(self) -> bool:
        """From the first thrust until some time after the last."""
        return self._stage is _Stage.FLYING

    @property
    def _blocked(self) -> bool:
        return self.locked or self.crashed or self.tumbled or self.deck_fault

    @property
    def _can_arm(self) -> bool:
        return self._stage is _Stage.CHECKED and not self._blocked

    @property
    def bits(self) -> int:
        """As in the log variable `supervisor.info`."""
        flags = self._can_arm, self.armed, self._auto_arm, self.can_fly, self.flying
        troubles = self.tumbled, self.locked, self.crashed
        return (
            sum(flag << bit for bit, flag in enumerate((*flags, *troubles)))
            | self.deck_fault << _DECK_FAULT_BIT
        )

    def request_arming(self, arm: bool) -> bool:
        if arm and not (self.armed or self._can_arm):
            return False
        self.armed = arm
        return True

    def request_recovery(self) -> bool:
        self.crashed = self.crashed and self.tumbled
        return not self.crashed

    def feed_watchdog(self, now_s: float) -> None:
        self._watchdog_due_s = now_s + firmware.WATCHDOG_S

    def update(self, now_s: float, setpoint_age_s: float, thrusting: bool, felt_g: Vec3) -> None:
        if thrusting:
            self._thrust_at_s = now_s
        self._watch_tumble(now_s, felt_g)
        self.locked |= now_s > self._watchdog_due_s or (self.levelling and self.tumbled)
        self.locked |= self.flying and (setpoint_age_s > firmware.LOCK_AFTER_S or self.deck_fault)
        self.crashed |= self.flying and self.tumbled
        self.levelling = self.flying and setpoint_age_s > firmware.LEVEL_OUT_AFTER_S
        if (stage := self._next_stage(now_s)) is not self._stage:
            self._stage, self._entered_s = stage, now_s
            if stage is _Stage.CHECKED:
                self.armed = self._auto_arm
            elif stage in (_Stage.RESET, _Stage.UNCHECKED):
                self.armed = False

    def _next_stage(self, now_s: float) -> _Stage:
        stage, stayed_s = self._stage, now_s - self._entered_s
        is_thrusting = now_s - self._thrust_at_s < firmware.LANDED_AFTER_IDLE_S
        if self._blocked or stage is _Stage.RESET:
            return _Stage.UNCHECKED
        if stage is _Stage.UNCHECKED:
            return _Stage.CHECKED
        if stage is _Stage.CHECKED:
            return _Stage.SPINNING_UP if self.armed else stage
        if not self.armed and not self.levelling:
            self._thrust_at_s = -math.inf
            return _Stage.RESET if stage is _Stage.FLYING else _Stage.UNCHECKED
        if stage is _Stage.SPINNING_UP:
            return _Stage.READY if stayed_s >= self._spin_up_s else stage
        if is_thrusting or self.levelling:
            return _Stage.FLYING
        if stage is _Stage.READY:
            return _Stage.UNCHECKED if stayed_s > firmware.DISARM_UNFLOWN_S else stage
        is_over = stage is _Stage.LANDED and stayed_s > firmware.DISARM_AFTER_LANDING_S
        return _Stage.RESET if is_over else _Stage.LANDED

    def _watch_tumble(self, now_s: float, felt_g: Vec3) -> None:
        is_falling = max(map(abs, felt_g)) < _FREE_FALL_G
        self.tumbled = False
        for rule, (least_g, allowed_s) in enumerate(_TUMBLE_RULES):
            if felt_g[2] >= least_g or is_falling:
                self._upright_at_s[rule] = now_s
            self.tumbled |= now_s - self._upright_at_s[rule] > allowed_s
