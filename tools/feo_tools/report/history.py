"""All that the report shows, gathered in one pass over a log, in memory that does not grow with it."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_STEPS
from feo_rt.errors import InputError
from feo_rt.safety.phases import Phase
from feo_rt.sensing.coverage import coverage_image
from feo_services.log.histogram import Histogram
from feo_services.log.ordering import in_time_order
from feo_services.log.reader import LogReader
from feo_services.log.summary import FlightSummary, tracking_error_m
from feo_services.messages.base import Ack, Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import GimbalAngles, Look, TargetFound
from feo_services.messages.planner import MapState
from feo_services.messages.streamer import Command, LinkTiming, Preflight, Status, Telemetry
from feo_tools.drawing.thinned import Thinned
from feo_tools.drawing.unpack import density_of
from feo_tools.logs.info import Contents

MAP_CELLS = 128
LINK_LATENCIES = ("pose_to_radio_ms", "setpoint_period_ms", "state_to_setpoint_ms", "round_trip_ms")
_SAMPLE_PERIOD_S = 0.1
_SAMPLES = 4000  # for all vehicles together
_MAX_ENTRIES = 2000
_BATCH_POSES = 256
_MAX_STATE_AGE_S = 0.25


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
    kind: str  # info, warning, error, command, map or restart
    text: str


class MapPicture(NamedTuple):
    time_s: float
    version: int
    density: FloatArray


@dataclass
class Stretch:
    name: str
    since_s: float
    until_s: float


@dataclass
class VehicleHistory:
    samples: Thinned[Sample]
    track: Thinned[tuple[float, ...]] = field(default_factory=lambda: Thinned(MAX_STEPS))
    battery: Thinned[tuple[float, float]] = field(default_factory=lambda: Thinned(800))
    phases: list[Stretch] = field(default_factory=list)
    faults: list[Stretch] = field(default_factory=list)
    preflight: Preflight | None = None
    state: State | None = None
    angles: GimbalAngles | None = None
    active_faults: dict[str, Stretch] = field(default_factory=dict)
    worst_error_m: float = math.nan
    sampled_s: float = -math.inf


class History:
    """Times count from the log's first message."""

    def __init__(self, log: LogReader) -> None:
        self.log, self.scenario = log, log.scenario
        self.summary, self.contents = FlightSummary(log.scenario), Contents()
        capacity = max(_SAMPLES // log.scenario.vehicle_count, 500)
        self.vehicles = [VehicleHistory(Thinned(capacity)) for _ in range(log.scenario.vehicle_count)]
        self.progress: Thinned[tuple[float, float, float]] = Thinned(500)  # time, ergodicity, share seen
        self.latencies: dict[str, Histogram] = defaultdict(Histogram)
        self.entries: list[Entry] = []
        self.entries_left_out = 0
        self.detections: Thinned[tuple[float, float, float]] = Thinned(1000)  # time, x, y
        self.last_map = MapPicture(0.0, 0, log.scenario.map.image(MAP_CELLS))
        self.target = self.last_map  # the map that ergodicity is measured against
        self.found: list[tuple[float, float, float]] = []  # time, x, y
        self.maps: Thinned[MapPicture] = Thinned(40)
        self.maps.add(self.last_map)
        self._seen, self._seen_count = np.zeros((MAP_CELLS, MAP_CELLS)), 0.0
        self._batch: list[tuple[float, ...]] = []
        earlier = self.summary.earlier
        if earlier.map is not None:
            self._take_map(earlier.map, 0.0)
        for weight, poses in earlier.looks(forgetting=not self.scenario.spec.belief.enabled):
            self._seen += weight * len(poses) * coverage_image(self.scenario, poses, MAP_CELLS)
            self._seen_count += weight * len(poses)
        self.found += [(0.0, *place_m) for place_m in self.summary.targets_found]

    @property
    def duration_s(self) -> float:
        return max(self.log.end_s - self.log.start_s, 0.1)

    @property
    def search_start_s(self) -> float:
        phases = (stretch for vehicle in self.vehicles for stretch in vehicle.phases)
        return min((stretch.since_s for stretch in phases if stretch.name == Phase.SEARCH), default=0.0)

    @property
    def coverage(self) -> FloatArray:
        """Where the footprints fell, on the scale of the maps, weighted as the ergodicity weighs them."""
        self._absorb_batch()
        return self._seen / (self._seen_count or 1.0)

    def searched_paths(self) -> list[FloatArray]:
        """For each vehicle, rows of search time and pose."""
        if not any(vehicle.track.items for vehicle in self.vehicles):
            raise InputError("this flight never searched", "Give the log of one that did.", self.log.path)
        width = 6 if self.scenario.spec.vehicle.gimbal else 4
        return [np.reshape(vehicle.track.items, (-1, width)) for vehicle in self.vehicles]

    def feed(self, message: Message) -> None:
        time_s = min(max(message.time_s, self.log.start_s), self.log.end_s) - self.log.start_s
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
        if isinstance(message, Event):
            self._enter(time_s, message.level, f"{message.service}: {message.text}")
        elif isinstance(message, TargetFound):
            self.found.append((time_s, *message.place_m))
        elif isinstance(message, Command):
            self._enter(time_s, "command", message.action)
        elif isinstance(message, Ack) and not message.accepted:
            self._enter(time_s, "warning", f"refused: {message.reason}")

    def _take_for_vehicle(self, vehicle: VehicleHistory, message: Message, time_s: float) -> None:
        match message:
            case State():
                vehicle.state = message
            case Status():
                _note_stretches(vehicle, message, time_s)
                _sample(vehicle, message, time_s)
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


def _sample(vehicle: VehicleHistory, status: Status, time_s: float) -> None:
    error_m = tracking_error_m(status, vehicle.state)
    if error_m is not None and not error_m <= vehicle.worst_error_m:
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
    vehicle.samples.add(
        Sample(time_s, *position_m, camera.tilt, camera.yaw, searching, vehicle.worst_error_m)
    )
    if kept:
        vehicle.worst_error_m = math.nan
