"""Runs the checks of one vehicle in flight, and words the faults that are raised."""

from collections.abc import Iterator

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import Limits
from feo_rt.estimation.position.values import Motion
from feo_rt.safety import checks
from feo_rt.safety.faults import RULES, Action, Fault
from feo_services.messages.base import Event
from feo_services.streamer.channel import Channel
from feo_services.streamer.navigation import Navigation
from feo_services.streamer.radio import RESTARTED

_OPERATOR_NEWS = {Fault.OPERATOR_HOLD: "holding, as you asked", Fault.OPERATOR_LAND: "landing, as you asked"}


class VehicleChecks:
    def __init__(self, index: int, rig: Rig, channel: Channel, navigation: Navigation, fence: Limits) -> None:
        self._index, self._channel, self._navigation, self._fence = index, channel, navigation, fence
        self._settings, self._landing_v, self._deck = rig.safety, rig.landing_battery_v(index), rig.deck

    def causes(self, reference_m: Vec3 | None, is_recovering: bool, now_s: float) -> Iterator[Fault]:
        """`reference_m`: None if it need not be tracked. `is_recovering`: from an outage or a correction."""
        position, limits = self._navigation.position, self._navigation.thresholds
        onboard = self._channel.onboard
        yield from checks.check_position(position, limits)
        if onboard is not None:
            yield from checks.check_onboard(onboard, self._landing_v, now_s)
            if self._deck and onboard.reception:
                yield from checks.check_stations(onboard.reception, self._deck.enough_stations)
        if seen := position.seen:
            # A deck's jump kicks its velocity, which then says little of where the vehicle could stop.
            motion = Motion(seen.position_m) if self._deck and is_recovering else seen
            yield from checks.check_fence(motion, self._fence, self._settings, limits.error_m)
            if onboard is not None and onboard.is_fresh(now_s) and not self._deck:
                yield from checks.check_estimate(position.estimate.fix, onboard)
            if reference_m is not None:
                yield from checks.check_tracking(seen, reference_m, self._settings)
        if self._channel.is_blocked:
            yield Fault.RADIO_BLOCKED
        if self._channel.failure == RESTARTED:
            yield Fault.VEHICLE_LOCKED

    def announce(self, fault: Fault, detail: str | None) -> Event:
        if fault in _OPERATOR_NEWS:
            return Event(vehicle=self._index, service="streamer", level="info", text=_OPERATOR_NEWS[fault])
        action = RULES[fault].action
        detail = "just enough is left to go home" if fault is Fault.BATTERY_RESERVE else detail
        detail = self._channel.failure if fault is Fault.RADIO_BLOCKED else detail
        text = f"{fault}: {detail or action.name.lower()}"
        is_grave = action > Action.HOLD and fault is not Fault.OPERATOR_STOP
        return Event(
            vehicle=self._index, service="streamer", level="error" if is_grave else "warning", text=text
        )
