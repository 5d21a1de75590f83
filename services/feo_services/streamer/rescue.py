"""How a standby takes the vehicles over from a streamer that has died."""

import math

from feo_rt.config.firmware import LOCK_AFTER_S
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Motion
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.faults import Fault
from feo_rt.safety.machine import AIRBORNE, LANDING
from feo_rt.safety.phases import Landing, Phase
from feo_rt.safety.tick import Tick
from feo_services.messages.mocap import State
from feo_services.messages.streamer import Status
from feo_services.streamer.vehicle import VehicleFlight

_RESTING_M, _RESTING_MPS = 0.06, 0.15


class Rescue:
    def __init__(self, airspace: Airspace) -> None:
        self.last: dict[int, Status] = {}  # what the streamer before said of each vehicle
        self._airspace = airspace
        self._states: dict[int, State] = {}

    def take_state(self, state: State) -> None:
        self._states[state.vehicle] = state

    def may_use_poses(self, flight: VehicleFlight) -> bool:
        """A standby has no past to judge or time poses by. So it takes up only a stream that the streamer
        before it trusted, and in which the mocap service has seen no break since."""
        last, state = self.last.get(flight.index), self._states.get(flight.index)
        if last is None or math.isfinite(flight.navigation.estimator.fix.time_s):
            return True
        is_unbroken = state is not None and state.resumed_s <= last.time_s and state.rejection in ("", "flip")
        return last.is_on_time and is_unbroken

    def take_over(self, flight: VehicleFlight, tick: Tick) -> bool:
        """Start a landing from the best position there is. False while there is none, and one may yet come.

        It does not wait for the connection, which takes seconds over a radio: setpoints get through without.
        """
        now_s, waited_s = tick.now_s, tick.running_s
        last, seen = self.last.get(flight.index), flight.navigation.position.seen
        onboard = flight.navigation.estimator.reckoning.onboard
        if Fault.OPERATOR_STOP in flight.standing_causes or (last is not None and self._was_on_ground(last)):
            found = None
        elif seen:
            is_low = seen.position_m[2] - self._airspace.ground_at(seen.position_m) < _RESTING_M
            found = None if is_low and math.hypot(*seen.velocity_mps) < _RESTING_MPS else seen
        elif waited_s > THRESHOLDS.pose_gap_s and last is not None:
            found = Motion(last.position_m, last.velocity_mps)
        elif waited_s > THRESHOLDS.pose_gap_s and onboard is not None:
            found = Motion(onboard.position_m)
        elif waited_s > LOCK_AFTER_S:
            found = None
        else:
            return False
        if found:
            was_sinking = last is not None and last.phase in LANDING and last.velocity_mps[2] < -_RESTING_MPS
            flight.take_over(found, was_sinking, now_s)
            return True
        if last is not None and not self._was_on_ground(last):
            flight.landing = Landing.SOFT if seen else Landing.BLIND
            was_unheard = Fault.LINK_LOST.value in last.faults or now_s - last.time_s > LOCK_AFTER_S
            if was_unheard or Fault.OPERATOR_STOP in flight.standing_causes:
                flight.landing = Landing.FELL
        flight.enter(Phase.TOUCHDOWN, now_s)
        return True

    def _was_on_ground(self, last: Status) -> bool:
        """Landed, or still waiting for its turn to take off."""
        is_on_pad = last.position_m[2] - self._airspace.ground_at(last.position_m) <= THRESHOLDS.on_ground_m
        return last.phase not in AIRBORNE or (is_on_pad and not last.is_proven and not any(last.velocity_mps))
