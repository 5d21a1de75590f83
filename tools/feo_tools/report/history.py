"""All that the report shows, gathered in one pass over a flight, in memory that does not grow with it."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.config.caps import MAX_STEPS
from feo_rt.config.rig import Rig
from feo_rt.geometry.surfaces import Surface
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.sensing.coverage import coverage_image
from feo_services.log.histogram import Histogram
from feo_services.log.ordering import in_time_order
from feo_services.log.reader import LogReader, Losses
from feo_services.log.summary import FlightSummary, tracking_error_m
from feo_services.messages.base import ALL_VEHICLES, Ack, Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import GimbalAngles, Look, TargetFound
from feo_services.messages.planner import MapState, Plan
from feo_services.messages.streamer import Command, LinkTiming, Preflight, Status, Telemetry
from feo_tools.drawing.thinned import Thinned
from feo_tools.drawing.unpack import density_of
from feo_tools.logs.info import Contents
from feo_tools.report.wording import event_words

MAP_CELLS = 128
LINK_LATENCIES = ("pose_to_radio_ms", "setpoint_period_ms", "state_to_setpoint_ms", "round_trip_ms")
_SAMPLE_PERIOD_S = 0.1
_SAMPLES = 4000  # for all vehicles together
_MAX_ENTRIES = 2000
_MAX_PICTURES = 20
_BATCH_POSES = 256
_MAX_STATE_AGE_S = 0.25
_FALLING_MPS = 1.2  # No landing is asked to sink faster.
_REPEAT_S = 2.0  # The go is repeated until the vehicles lift.


class Source(Protocol):
    """Where the messages come from: a log, or a flight in progress. Times are on the flight clock."""

    start_s: float
    end_s: float
    losses: Losses

    @property
    def scenario(self) -> Scenario: ...

    @property
    def rig(self) -> Rig: ...


class Sample(NamedTuple):
    time_s: float
    x: float  # the pose is NaN while the vehicle is not seen
    y: float
    z: float
    tilt: float
    yaw: float
    searching: bool
    error_m: float  # the worst since the sample before


class Entry(NamedTuple):
    time_s: float
    kind: str  # info, warning, error, command, map, restart or find
    text: str


class Find(NamedTuple):
    time_s: float
    x_m: float
    y_m: float
    search_s: float | None  # None if an earlier flight found it
    error_m: float | None = None
    picture: bytes = b""  # a JPEG


class Fall(NamedTuple):
    """The latest stretch in which a vehicle was measured sinking faster than any landing."""

    since_s: float = 0.0
    until_s: float = -math.inf
    speed_mps: float = 0.0  # the highest; the filter lags, so the true one is higher
    last_m: Vec3 = (0.0, 0.0, 0.0)


class MapPicture(NamedTuple):
    time_s: float
    version: int
    density: FloatArray


@dataclass
class Stretch:
    name: str
    since_s: float
    until_s: float
    style: str = ""


@dataclass
class VehicleHistory:
    samples: Thinned[Sample]
    recent: deque[Sample] = field(default_factory=lambda: deque(maxlen=20))  # not thinned
    track: Thinned[tuple[float, ...]] = field(default_factory=lambda: Thinned(MAX_STEPS))
    battery: Thinned[tuple[float, float]] = field(default_factory=lambda: Thinned(800))
    phases: list[Stretch] = field(default_factory=list)
    faults: list[Stretch] = field(default_factory=list)
    preflight: Preflight | None = None
    state: State | None = None
    status: Status | None = None
    plan: Plan | None = None
    fall: Fall = field(default_factory=Fall)
    was_complete: bool = False  # Its search had ended as planned, whatever came after.
    was_recalled: bool = False
    angles: GimbalAngles | None = None
    active_faults: dict[str, Stretch] = field(default_factory=dict)
    worst_error_m: float = math.nan
    sampled_s: float = -math.inf


class History:
    """Times count from the source's first message."""

    def __init__(self, source: Source, is_live: bool = False) -> None:
        self.source, self.scenario, self.is_live = source, source.scenario, is_live
        self.summary, self.contents = FlightSummary(self.scenario), Contents()
        thinning = 4 if is_live else 1  # A live page is sent again and again.
        capacity = max(_SAMPLES // self.scenario.vehicle_count, 500) // thinning
        self.vehicles = [VehicleHistory(Thinned(capacity)) for _ in range(self.scenario.vehicle_count)]
        self.progress: Thinned[tuple[float, float, float]] = Thinned(500)  # time, ergodicity, share seen
        self.latencies: dict[str, Histogram] = defaultdict(Histogram)
        self.entries: list[Entry] = []
        self.entries_left_out = 0
        self.detections: Thinned[tuple[float, float, float]] = Thinned(1000)  # time, x, y
        self.last_map = MapPicture(0.0, 0, self.scenario.map.image(MAP_CELLS))
        self.target = self.last_map  # the map that ergodicity is measured against
        self.finds = [Find(0.0, *place_m, None) for place_m in self.summary.targets_found]
        self.maps: Thinned[MapPicture] = Thinned(40 // thinning)
        self.maps.add(self.last_map)
        self._seen, self._seen_count = np.zeros((MAP_CELLS, MAP_CELLS)), 0.0
        self._batch: list[tuple[float, ...]] = []
        earlier = self.summary.earlier
        if earlier.map is not None:
            self._take_map(earlier.map, 0.0)
        for weight, poses in earlier.looks(forgetting=not self.scenario.spec.belief.enabled):
            self._seen += weight * len(poses) * coverage_image(self.scenario, poses, MAP_CELLS)
            self._seen_count += weight * len(poses)
        self._commands: deque[Command] = deque(maxlen=64)
        self._repeated: deque[str] = deque(maxlen=64)  # request ids

    @property
    def duration_s(self) -> float:
        return max(self.source.end_s - self.source.start_s, 0.1)

    @property
    def search_start_s(self) -> float:
        phases = (stretch for vehicle in self.vehicles for stretch in vehicle.phases)
        return min((stretch.since_s for stretch in phases if stretch.name == Phase.SEARCH), default=0.0)

    @property
    def coverage(self) -> FloatArray:
        """Where the footprints fell, on the scale of the maps, weighted as the ergodicity weighs them."""
        self._absorb_batch()
        return self._seen / (self._seen_count or 1.0)

    @property
    def seen_by_area(self) -> float | None:
        """The share of the ground outside walls that was in view, with every square metre counting alike."""
        tally, is_open = self.summary.tally, np.isfinite(self.scenario.ground.height_m)
        return float(np.mean(tally.missed[is_open] < 1)) if tally.looks and is_open.any() else None

    def searched_paths(self) -> list[FloatArray]:
        """For each vehicle, rows of search time and pose."""
        width = 6 if self.scenario.spec.vehicle.gimbal else 4
        return [np.reshape(vehicle.track.items, (-1, width)) for vehicle in self.vehicles]

    def feed(self, message: Message) -> None:
        time_s = min(max(message.time_s, self.source.start_s), self.source.end_s) - self.source.start_s
        if isinstance(message, MapState):
            self._take_map(message, time_s)
        point = self.summary.take(message)
        if point is not None and point.step > 0:
            self._take_pose(point.pose, time_s)
            self.vehicles[point.vehicle].track.add((point.step * self.scenario.spec.planner.dt, *point.pose))
        if restarted := self.contents.feed(message):
            self._enter(time_s, "restart", f"{restarted} restarted")
        if 0 <= message.vehicle < len(self.vehicles):
            self._take_for_vehicle(self.vehicles[message.vehicle], message, time_s)
        who = f"Vehicle {message.vehicle}: " * (len(self.vehicles) > 1 and message.vehicle != ALL_VEHICLES)
        match message:
            case Event() if not (message.service == "belief" and " found at " in message.text):
                self._enter(
                    time_s, message.level, f"{who or f'{message.service}: '}{event_words(message.text)}"
                )
            case TargetFound(place_m=(x_m, y_m)):
                picture = message.picture if len(self.finds) < _MAX_PICTURES else b""
                self.finds.append(Find(time_s, x_m, y_m, self.summary.search_s, message.error_m, picture))
                text = f"{who}target found at x {x_m:.2f} m, y {y_m:.2f} m"
                self._enter(time_s, "find", f"{text}, with probability {message.probability:.3f}")
            case Command() if not self._is_repeat(message):
                self._enter(time_s, "command", who + message.action)
            case Ack() if message.request_id not in self._repeated:
                self._take_answer(message, time_s)

    def _is_repeat(self, command: Command) -> bool:
        last = self._commands[-1] if self._commands else None
        self._commands.append(command)
        if last and last.action == command.action == "go" and command.time_s - last.time_s < _REPEAT_S:
            self._repeated.append(command.request_id)
            return True
        return False

    def _take_answer(self, answer: Ack, time_s: float) -> None:
        command = next((each for each in self._commands if each.request_id == answer.request_id), None)
        if not answer.accepted:
            self._enter(time_s, "warning", f"refused: {answer.reason}")
        elif command and command.action == "home":
            for index, vehicle in enumerate(self.vehicles):
                vehicle.was_recalled |= command.vehicle in (ALL_VEHICLES, index)

    def _take_for_vehicle(self, vehicle: VehicleHistory, message: Message, time_s: float) -> None:
        match message:
            case State():
                vehicle.state = message
                _note_fall(vehicle, message, time_s)
            case Plan():
                vehicle.plan = message
            case Status():
                vehicle.status = message
                vehicle.was_complete |= message.outcome is Outcome.COMPLETED
                _note_stretches(vehicle, message, time_s)
                _sample(vehicle, message, time_s, self.scenario.surface)
            case Telemetry():
                vehicle.battery.add((time_s, message.battery_v))
            case GimbalAngles():
                vehicle.angles = message
            case Preflight():
                vehicle.preflight = message
            case Look():
                for x, y in message.detections_m:
                    self.detections.add((time_s, x, y))
            case LinkTiming():
                for name in LINK_LATENCIES:
                    for value_ms in getattr(message, name):
                        self.latencies[name].add(value_ms)

    def _take_pose(self, pose: tuple[float, ...], time_s: float) -> None:
        self._batch.append(pose)
        if len(self._batch) >= _BATCH_POSES:
            self._absorb_batch()
        search = self.summary.search if self.progress.wants_next else None
        figures = (self.summary.ergodicity or math.nan, search.seen) if search else (math.nan, math.nan)
        self.progress.add((time_s, *figures))

    def _take_map(self, state: MapState, time_s: float) -> None:
        if state.map_version <= self.last_map.version or (density := density_of(state)) is None:
            return
        self.last_map = MapPicture(time_s, state.map_version, density)
        self.maps.add(self.last_map)
        if not self.scenario.spec.belief.enabled:
            self._absorb_batch()
            self._seen *= state.keep_coverage
            self._seen_count *= state.keep_coverage
            self.target = self.last_map
            kept = f"past coverage counts {state.keep_coverage:.0%}"
            self._enter(time_s, "map", f"map {state.map_version} is in force; {kept}")

    def _enter(self, time_s: float, kind: str, text: str) -> None:
        if len(self.entries) < _MAX_ENTRIES:
            self.entries.append(Entry(time_s, kind, text))
        else:
            self.entries_left_out += 1

    def _absorb_batch(self) -> None:
        if self._batch:
            self._seen += len(self._batch) * coverage_image(self.scenario, np.array(self._batch), MAP_CELLS)
            self._seen_count += len(self._batch)
            self._batch.clear()


def read_history(log: LogReader) -> History:
    history = History(log)
    for message in in_time_order(log.messages()):
        history.feed(message)
    return history


def _note_stretches(vehicle: VehicleHistory, status: Status, time_s: float) -> None:
    for stretch in (*vehicle.phases[-1:], *vehicle.active_faults.values()):
        stretch.until_s = time_s
    if not vehicle.phases or vehicle.phases[-1].name != status.phase:
        vehicle.phases.append(Stretch(status.phase, time_s, time_s))
    before, vehicle.active_faults = vehicle.active_faults, {}
    for fault in status.faults:
        vehicle.active_faults[fault] = before.get(fault) or Stretch(fault, time_s, time_s)
        if fault not in before and len(vehicle.faults) < _MAX_ENTRIES:
            vehicle.faults.append(vehicle.active_faults[fault])


def _note_fall(vehicle: VehicleHistory, state: State, time_s: float) -> None:
    if state.measured and (speed_mps := -state.velocity_mps[2]) > _FALLING_MPS:
        fall = vehicle.fall if time_s - vehicle.fall.until_s < _MAX_STATE_AGE_S else Fall(time_s)
        vehicle.fall = Fall(fall.since_s, time_s, max(fall.speed_mps, speed_mps), state.position_m)


def _sample(vehicle: VehicleHistory, status: Status, time_s: float, surface: Surface) -> None:
    error_m = tracking_error_m(status, vehicle.state)
    # A landing's setpoints go on under the ground, where no vehicle is meant to follow them.
    is_buried = status.phase is Phase.LAND and status.position_m[2] < surface.height_at(
        *status.position_m[:2]
    )
    if error_m is not None and not is_buried and not error_m <= vehicle.worst_error_m:
        vehicle.worst_error_m = error_m
    if time_s - vehicle.sampled_s < 0.9 * _SAMPLE_PERIOD_S:
        return
    vehicle.sampled_s, kept = time_s, vehicle.samples.wants_next
    state, camera, position_m = vehicle.state, vehicle.angles or status, (math.nan,) * 3
    if (
        state
        and state.last_measured_s is not None
        and status.time_s - state.last_measured_s < _MAX_STATE_AGE_S
    ):
        position_m = state.position_m
    searching = status.phase is Phase.SEARCH
    vehicle.recent.append(
        Sample(time_s, *position_m, camera.tilt, camera.yaw, searching, vehicle.worst_error_m)
    )
    vehicle.samples.add(vehicle.recent[-1])
    if kept:
        vehicle.worst_error_m = math.nan
