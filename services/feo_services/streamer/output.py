"""The one way from a reference to the radio: the shaping, then the limiter."""

from feo_rt.config.rig import Rig
from feo_rt.estimation.position.values import Motion
from feo_rt.geometry.vectors import STILL
from feo_rt.safety import shaping
from feo_rt.safety.limiter import limit
from feo_rt.safety.references import References
from feo_rt.safety.trust import TRUST_TABLE
from feo_services.streamer.channel import Channel
from feo_services.streamer.navigation import Navigation


class Output:
    def __init__(
        self, index: int, rig: Rig, channel: Channel, navigation: Navigation, references: References
    ) -> None:
        self.heading = 0.0
        self.offset_m = STILL  # from the reference to a vehicle that is being brought back to it
        self._index, self._channel, self._navigation, self._references = (
            index,
            channel,
            navigation,
            references,
        )
        self._mass_kg = rig.vehicles[index].mass_kg
        self._lead_s, self._step_s = rig.vehicles[index].command_delay_s, 1 / rig.rates.setpoint_hz

    def send(self, is_landing: bool, may_turn: bool, soften_for: Motion | None, now_s: float) -> None:
        """`soften_for`: the vehicle's motion, if the pull on its height is to be softened."""
        references, navigation, ahead_s = self._references, self._navigation, now_s + self._lead_s
        airspace, reckoning = references.airspace, navigation.estimator.reckoning
        reference = references.setpoint(self._index, ahead_s)
        later_mps = references.setpoint(self._index, ahead_s + shaping.TILTING_S).velocity_mps

        shaped = shaping.lead_tilt(
            reference, later_mps, reckoning.drift.drag_per_s, airspace.limits.acceleration
        )
        shaped, self.offset_m = shaping.ease(shaped, self.offset_m, self._step_s)
        if soften_for is not None:
            shaped = shaping.soften(shaped, soften_for, self._mass_kg)
        shaped = shaping.cancel_drift(shaped, reckoning.uncorrected(now_s))
        if self.heading and may_turn and airspace.is_aloft(reference.position_m):
            self.heading = shaping.turn_to_zero(self.heading, self._step_s)

        envelope, vehicle_m = TRUST_TABLE[navigation.position.trust].envelope, navigation.whereabouts_m()
        limited = limit(shaped, reference, airspace, envelope, vehicle_m, is_landing, soften_for is not None)
        self._channel.fly(limited, self.heading, now_s)
