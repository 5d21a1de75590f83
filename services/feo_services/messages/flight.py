"""What is to be flown, and what each service process is handed."""

import uuid

import msgspec

from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioFiles
from feo_services.messages.mode import Mode
from feo_services.messages.scheduling import Scheduling

NO_SCENARIO = ScenarioFiles("", "")  # for a mocap service alone, which needs none
FAILURE_MARK = "\0"  # in a service's output, what follows it is meant for the operator


class Flight(msgspec.Struct, frozen=True):
    scenario: ScenarioFiles
    rig: Rig
    mode: Mode = Mode.FLIGHT
    duration_s: float | None = None  # of the search; None: until the operator ends it
    log_path: str | None = None  # on the recorder's host; None: nothing is recorded
    scheduling: Scheduling = Scheduling()
    playback: bool = False  # a log is played, and no vehicle is driven
    flight_id: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)  # marks the log as its own
    return_home: bool = False  # when the search is over, or the battery nearly
    stop_on_find: int = 0  # the search is over once so many targets are confirmed; 0: never


class Assignment(msgspec.Struct, frozen=True):
    service: str
    flight: Flight
    folder: str  # the flight's private folder on this host
    listeners: tuple[str, ...] = ()  # nothing is published until these subscribers listen
    restarts: int = 0  # runs of this service before this one; a standby counts the run it waits to replace
    standby: bool = False
    inherited: tuple[bytes, ...] = ()  # bus frames that the run before left for this one
    lifeline: int | None = None  # the streamer's pipe from its launcher: a byte allows the go, EOF lands
