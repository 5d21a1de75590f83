"""How a streamer takes a vehicle over from one that has died."""

import math

from feo_rt.safety.airspace import Airspace
from feo_rt.safety.checks import FIRMWARE_CUTOFF_S, POSE_GAP_S
from feo_rt.safety.faults import Fault
from feo_rt.safety.machine import AIRBORNE, LANDING
from feo_rt.safety.phases import Landing, Phase
from feo_services.messages.streamer import Status
from feo_services.streamer.vehicle import VehicleFlight

_RESTING_M, _RESTING_MPS = 0.06, 0.15
_ON_PAD_M = 0.1


def rescue(
    flight: VehicleFlight, last: Status | None, airspace: Airspace, waited_s: float, now_s: float
) -> bool:
    """Start a landing from the best position there is. False while there is none, and one may yet come.

    It does not wait for the connection, which takes seconds over a radio: setpoints get through without.
    """
    tracked, onboard = flight.tracked, flight.channel.onboard
    if Fault.OPERATOR_STOP in flight.standing_causes or (last is not None and _was_on_ground(last, airspace)):
        found = None
    elif flight.senses.is_seen(now_s):
        is_low = tracked.position_m[2] - airspace.ground_at(tracked.position_m) < _RESTING_M
        is_resting = is_low and math.hypot(*tracked.velocity_mps) < _RESTING_MPS
        found = None if is_resting else (tracked.position_at(now_s), tracked.velocity_mps)
    elif waited_s > POSE_GAP_S and last is not None:
        found = last.position_m, last.velocity_mps
    elif waited_s > POSE_GAP_S and onboard is not None and math.isfinite(sum(onboard.position_m)):
        found = onboard.position_m, (0.0, 0.0, 0.0)
    elif waited_s > FIRMWARE_CUTOFF_S:
        found = None
    else:
        return False
    if found:
        was_sinking = last is not None and last.phase in LANDING and last.velocity_mps[2] < -_RESTING_MPS
        flight.take_over(*found, now_s, was_sinking)
    else:
        if last is not None and last.phase in AIRBORNE and not _was_on_ground(last, airspace):
            flight.landing = Landing.SOFT if flight.senses.is_seen(now_s) else Landing.BLIND
            was_unheard = Fault.LINK_LOST.value in last.faults or now_s - last.time_s > FIRMWARE_CUTOFF_S
            if was_unheard or Fault.OPERATOR_STOP in flight.standing_causes:
                flight.landing = Landing.FELL
        flight.enter(Phase.TOUCHDOWN, now_s)
    return True


def _was_on_ground(last: Status, airspace: Airspace) -> bool:
    """Landed, or still waiting for its turn to take off."""
    is_on_pad = last.position_m[2] - airspace.ground_at(last.position_m) <= _ON_PAD_M
    return last.phase not in AIRBORNE or (is_on_pad and not last.is_proven and not any(last.velocity_mps))
