"""The one table of service processes. Generic code reads their differences here, never from a name."""

from dataclasses import dataclass

from feo_rt.safety.phases import Phase
from feo_services.messages.base import Message
from feo_services.messages.payload import BeliefState
from feo_services.messages.planner import Memory
from feo_services.messages.streamer import Status

GROUND_PHASES = (Phase.CONNECTING, Phase.PREFLIGHT, Phase.READY, Phase.DONE)  # no setpoints are owed in these


@dataclass(frozen=True)
class Service:
    module: str  # has `serve(shell)`, and may have `prepare(shell)`, which runs before any socket is bound
    hung_after_s: float  # once ready, this long without a heartbeat gets it killed and replaced
    has_standby: bool = False  # a second process waits, fully loaded, to take over at once
    urgent: bool = False  # it is between a pose and the radio
    inherits: tuple[type[Message], ...] = ()  # a new run is handed the latest of these for each vehicle
    flies: bool = False  # it owns the radio: told to stop it lands, its successors only land, and it ends all
    hung_in_flight_after_s: float | None = None  # without a status
    needed_to_land: bool = False
    needs_scenario: bool = True
    stop_order: int = 1
    stop_grace_s: float = 2.0


SERVICES = {
    "mocap": Service(
        "feo_services.mocap.process",
        1.5,
        has_standby=True,
        urgent=True,
        needed_to_land=True,
        needs_scenario=False,
    ),
    "planner": Service("feo_services.planner.process", 2.0, inherits=(Memory,)),
    "streamer": Service(
        "feo_services.streamer.process",
        8.0,
        has_standby=True,
        urgent=True,
        inherits=(Status,),
        flies=True,
        hung_in_flight_after_s=0.8,  # leaves the standby over half of the firmware's 2 s
        stop_order=0,
    ),
    "recorder": Service(
        "feo_services.recorder.process", 8.0, has_standby=True, stop_order=2, stop_grace_s=8.0
    ),
    "belief": Service("feo_services.belief.process", 3.0, inherits=(BeliefState,)),
    "camera": Service("feo_services.camera.process", 5.0),
}
