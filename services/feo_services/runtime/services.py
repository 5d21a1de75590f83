"""The one table of service processes."""

from dataclasses import dataclass

from feo_rt.safety.phases import Phase

GROUND_PHASES = (Phase.CONNECTING, Phase.PREFLIGHT, Phase.READY, Phase.DONE)  # no setpoints are owed in these


@dataclass(frozen=True)
class Service:
    module: str  # has `serve(shell)`, and may have `prepare(shell)`, which runs before any socket is bound
    hung_after_s: float  # once ready, this long without a heartbeat gets it killed and replaced
    has_standby: bool = False  # a second process waits, fully loaded, to take over at once
    urgent: bool = False  # it is between a pose and the radio


SERVICES = {
    "mocap": Service("feo_services.mocap.process", 1.5, has_standby=True, urgent=True),
    "planner": Service("feo_services.planner.process", 2.0),
    "streamer": Service("feo_services.streamer.process", 8.0, has_standby=True, urgent=True),
    "recorder": Service("feo_services.recorder.process", 8.0, has_standby=True),
    "belief": Service("feo_services.belief.process", 3.0),
}
