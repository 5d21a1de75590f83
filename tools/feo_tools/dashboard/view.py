"""What the dashboard knows of a flight. It draws nothing and reads no clock."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Vec2, Vec3
from feo_rt.config.rig import Rig
from feo_rt.ergodic.maps import InformationMap
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_rt.sensing.tally import SearchFigures
from feo_services.log.earlier import EarlierFlights
from feo_services.log.finds import CAMERA_DOWN, CAMERA_SILENT_S, FrameTally
from feo_services.log.summary import tracking_error_m
from feo_services.log.track import TrackPoint, TrackSampler
from feo_services.messages.base import Ack, Event, Health, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import CameraStatus, GimbalAngles, TargetFound, TargetSuspected
from feo_services.messages.planner import MapState, Memory, Plan, Replan
from feo_services.messages.streamer import Preflight, Status, Telemetry
from feo_services.messages.topics import topic_name
from feo_tools.drawing.thinned import Thinned
from feo_tools.drawing.unpack import density_of, preview_of, unasked

TRAIL_S = 30.0
SILENT_S = 1.0  # a status older than this no longer says what the vehicle is doing
_TRAIL_STEP_S = 0.1
_PLAN_SHOWN_S = 5.0  # the rest will be replanned many times, and would hide the map
_SUSPECT_SHOWN_S = 3.0
_RATE_WINDOW_S = 2.0


class Notice(NamedTuple):
    number: int
    elapsed_s: float
    level: str
    text: str


@dataclass
class VehicleView:
    status: Status | None = None
    state: State | None = None  # the newest with a position
    telemetry: Telemetry | None = None
    angles: GimbalAngles | None = None
    plan: Plan | None = None
    camera: CameraStatus | None = None
    trail: deque[tuple[float, *Vec3]] = field(
        default_factory=lambda: deque(maxlen=round(TRAIL_S / _TRAIL_STEP_S))
    )

    @property
    def pose(self) -> FloatArray | None:
        """x, y, z, tilt and yaw."""
        if self.state is None:
            return None
        camera = self.angles or self.status
        return np.array([*self.state.position_m, *((camera.tilt, camera.yaw) if camera else (0.0, 0.0))])

    @property
    def tracking_error_m(self) -> float | None:
        return tracking_error_m(self.status, self.state) if self.status else None

    @property
    def ahead_m(self) -> FloatArray:
        """(n, 3): where the plan that is being flown leads next."""
        if self.plan is None or self.status is None or self.status.phase is not Phase.SEARCH:
            return np.zeros((0, 3))
        points = _PLAN_SHOWN_S / self.plan.preview_dt_s if self.plan.preview_dt_s > 1e-6 else 0
        return np.vstack([self.status.position_m, preview_of(self.plan)[: math.ceil(points)]])


class FlightView:
    def __init__(self, scenario: Scenario, rig: Rig) -> None:
        self.scenario, self.rig = scenario, rig
        self.vehicles = [VehicleView() for _ in range(scenario.vehicle_count)]
        self.health: dict[str, tuple[Health, float]] = {}  # with the share of a core that it uses
        self.notices: deque[Notice] = deque(maxlen=100)
        self.map: MapState | None = None
        self.memory: Memory | None = None
        self.finds: deque[TargetFound] = deque(maxlen=100)
        self._suspected: deque[tuple[float, TargetSuspected]] = deque(maxlen=20)  # each with its arrival
        self.replans: deque[Replan] = deque(maxlen=400)
        self.ergodicity: float | None = None
        self.ergodicity_history: Thinned[tuple[float, float]] = Thinned(600)  # by search time
        self.earlier = earlier = EarlierFlights(scenario)
        self.tally = earlier.tally()
        self._frames = FrameTally(self.tally)
        self._sampler = TrackSampler(
            scenario.vehicle_count, scenario.spec.planner.dt, scenario.spec.vehicle.gimbal
        )
        self._prior: FloatArray | None = None  # after a change of map
        self._joined_late: bool | None = None
        self._search: tuple[int, SearchFigures | None] = 0, None  # after that many looks
        self.now_s = 0.0
        self.search_began_s = 0.0  # in the notices' time; 0 until it has
        self._first_s: float | None = None
        self._arrivals: dict[str, deque[float]] = {}
        self._warnings_shown: set[tuple[int, str]] = set()
        for x, y, chance in earlier.belief.finds if earlier.belief else ():
            self.finds.append(TargetFound(place_m=(x, y), probability=chance))
        if earlier.map is not None:
            self._take_map(earlier.map)

    def advance(self, now_s: float) -> None:
        self.now_s = now_s
        self._first_s = now_s if self._first_s is None else self._first_s

    def feed(self, message: Message, now_s: float) -> None:
        self.advance(now_s)
        self._arrivals.setdefault(topic_name(message), deque(maxlen=5000)).append(now_s)
        if 0 <= message.vehicle < len(self.vehicles):
            self._take_for_vehicle(self.vehicles[message.vehicle], message)
        self._frames.take(message)
        if point := self._sampler.feed(message):
            self._take_point(point)
        match message:
            case Replan():
                self._take_replan(message)
            case Memory():
                self.memory = message
            case MapState():
                self._take_map(message)
            case TargetFound():
                self.finds.append(message)
                self._suspected.clear()
            case TargetSuspected():
                self._suspected.append((now_s, message))
            case Health():
                self._take_health(message)
            case Event():
                self.note(f"{message.service}: {message.text}", message.level)
            case Ack(accepted=False):
                self.note(f"refused: {message.reason}", "warning")

    def note(self, text: str, level: str = "info") -> None:
        number = self.notices[-1].number + 1 if self.notices else 0
        self.notices.append(Notice(number, self.elapsed_s, level, text))

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self._first_s is None else self.now_s - self._first_s

    @property
    def status(self) -> Status | None:
        """The status that stands for a team: of a vehicle that searches, else of one that is not done."""
        statuses = [vehicle.status for vehicle in self.vehicles if vehicle.status]
        return min(statuses, key=lambda s: (s.phase is not Phase.SEARCH, s.phase is Phase.DONE), default=None)

    @property
    def phase_name(self) -> str:
        status = self.status
        if status is None:
            return "starting"
        if status.phase is Phase.DONE:
            return (status.outcome or status.phase).replace("_", " ")
        return "no signal" if self.age_s("status") > SILENT_S else status.phase.replace("_", " ")

    @property
    def search(self) -> SearchFigures | None:
        """None before the first look, and for a dashboard that missed the search's start."""
        if self._joined_late:
            return None
        if self._search[0] != self.tally.looks:
            self._search = self.tally.looks, self.tally.figures(self._prior)
        return self._search[1]

    @property
    def faults(self) -> list[str]:
        return [
            f"{fault} ({index})" if len(self.vehicles) > 1 else fault
            for index, vehicle in enumerate(self.vehicles)
            for fault in unasked(vehicle.status.faults if vehicle.status else ())
            + self._camera_faults(vehicle)
        ]

    @property
    def suspects_m(self) -> list[Vec2]:
        """Those raised lately. By then a second look has confirmed or refuted most."""
        return [each.place_m for heard_s, each in self._suspected if self.now_s - heard_s < _SUSPECT_SHOWN_S]

    def age_s(self, topic: str) -> float:
        return self.now_s - self._arrivals[topic][-1] if topic in self._arrivals else math.inf

    def rate_hz(self, topic: str) -> float:
        arrivals = self._arrivals.get(topic, deque())
        while len(arrivals) > 1 and arrivals[0] < self.now_s - _RATE_WINDOW_S:
            arrivals.popleft()
        return len(arrivals) / _RATE_WINDOW_S if self.age_s(topic) < _RATE_WINDOW_S else 0.0

    def _camera_faults(self, vehicle: VehicleView) -> list[str]:
        if vehicle.camera is None:
            return []
        if self.age_s("camera") - self.age_s("status") > CAMERA_SILENT_S:
            return [CAMERA_DOWN]
        return [vehicle.camera.fault] if vehicle.camera.fault else []

    def _take_for_vehicle(self, vehicle: VehicleView, message: Message) -> None:
        match message:
            case State() if message.last_measured_s is not None:
                vehicle.state = message
                if not vehicle.trail or abs(message.time_s - vehicle.trail[-1][0]) >= 0.95 * _TRAIL_STEP_S:
                    vehicle.trail.append((message.time_s, *message.position_m))
            case Status():
                vehicle.status = message
                if message.phase is Phase.SEARCH:
                    self.search_began_s = self.search_began_s or self.elapsed_s
            case Telemetry():
                vehicle.telemetry = message
            case GimbalAngles():
                vehicle.angles = message
            case CameraStatus():
                vehicle.camera = message
            case Plan():
                vehicle.plan = message
            case Preflight():
                self._take_preflight(message)

    def _take_point(self, point: TrackPoint) -> None:
        time_s = point.step * self.scenario.spec.planner.dt
        if self._joined_late is None:
            self._joined_late = time_s > 1.0
        if not self._joined_late:
            self._frames.add(point, self.earlier.search_s + time_s)

    def _take_map(self, state: MapState) -> None:
        self.map, scenario = state, self.scenario
        if state.map_version and not scenario.spec.belief.enabled and (grid := density_of(state)) is not None:
            self._prior = scenario.ground.prior_of(InformationMap(scenario.basis, (), grid, None))

    def _take_preflight(self, preflight: Preflight) -> None:
        """Checks that fail come as events too."""
        for check in preflight.checks:
            if check.passed and check.fix and (preflight.vehicle, check.name) not in self._warnings_shown:
                self._warnings_shown.add((preflight.vehicle, check.name))
                self.note(
                    f"{check.name}: {check.detail}. {check.fix}", "info" if check.is_statement else "warning"
                )

    def _take_replan(self, replan: Replan) -> None:
        if replan.status == "idle":
            return
        self.replans.append(replan)
        if self.scenario.spec.belief.enabled:
            return  # the planner's figure then starts afresh twice a second, and says nothing
        if replan.flown_ergodicity is not None and 0.0 < replan.flown_ergodicity < math.inf:
            self.ergodicity = replan.flown_ergodicity
            status = self.status
            self.ergodicity_history.add((status.search_elapsed_s if status else 0.0, self.ergodicity))

    def _take_health(self, health: Health) -> None:
        before, load = self.health.get(health.service, (health, 0.0))
        if health.run == before.run and health.time_s > before.time_s:
            load += 0.3 * ((health.cpu_s - before.cpu_s) / (health.time_s - before.time_s) - load)
        self.health[health.service] = health, load
