"""From the moment that a vehicle's motors are to stop until the firmware agrees that it has landed."""

import math

from feo_rt.config.firmware import LOCK_AFTER_S
from feo_rt.config.thresholds import THRESHOLDS
from feo_services.streamer.channel import Channel
from feo_services.streamer.radio import Order, SupervisorBits

_SETTLE_S = (1.0, 4.0)  # least and most; the firmware takes just over 2 s to see that it has landed
_DISARM_BY_S = 2.5


class Shutdown:
    def __init__(self, channel: Channel, is_armed: bool, now_s: float) -> None:
        self._channel, self._is_armed = channel, is_armed
        self._ordered_s = self._stopped_s = now_s

    def is_over(self, now_s: float) -> bool:
        """Going quiet while the firmware still counts the vehicle as flying would lock it."""
        agrees = self._has_landed(now_s) and not self._is_armed
        return now_s - self._stopped_s >= _SETTLE_S[0 if agrees else 1]

    def firmware_has_cut(self, now_s: float) -> bool:
        is_deaf = now_s - self._channel.heard_s() > LOCK_AFTER_S
        return is_deaf or self._channel.has_bit(SupervisorBits.LOCKED)

    def has_locked(self, now_s: float) -> bool:
        """On the ground. A standby that has only just taken over has had no answer yet."""
        is_too_soon = self._channel.heard_s() == -math.inf and now_s - self._ordered_s <= LOCK_AFTER_S
        return not is_too_soon and self.firmware_has_cut(now_s)

    def act(self, is_emergency: bool, is_heard: bool, now_s: float) -> None:
        channel = self._channel
        if is_emergency:
            channel.order(Order.EMERGENCY_STOP)
        channel.order(Order.MOTORS_OFF)
        if now_s - channel.answered_s() > THRESHOLDS.telemetry_silent_s:  # an outage may hold the order up
            self._stopped_s = min(now_s, self._ordered_s + LOCK_AFTER_S)
        if is_heard and channel.stiffness_ratio != 1:
            channel.hold_height(1.0)
        # Not sooner: a brushed vehicle arms itself again, and would count as flying once more.
        if self._is_armed and (self._has_landed(now_s) or now_s - self._stopped_s > _DISARM_BY_S):
            channel.order(Order.DISARM)
            self._is_armed = not self._has_landed(now_s) or channel.has_bit(SupervisorBits.ARMED)

    def _has_landed(self, now_s: float) -> bool:
        onboard = self._channel.onboard
        return onboard is not None and onboard.is_fresh(now_s) and not onboard.flying
