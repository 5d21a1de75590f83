"""How a flight went, worked out from its messages alone, in flat memory."""

import math
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.maps import InformationMap
from feo_rt.model.scenario import Scenario
from feo_rt.safety.machine import AIRBORNE
from feo_rt.safety.phases import Landing, Outcome, Phase
from feo_rt.sensing.coverage import coverage_sum
from feo_rt.sensing.tally import SearchFigures
from feo_services.log.earlier import EarlierFlights
from feo_services.log.finds import FindRecord, FrameTally
from feo_services.log.histogram import Histogram
from feo_services.log.ordering import TimeOrder
from feo_services.log.track import TrackPoint, TrackSampler
from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import TargetFound
from feo_services.messages.planner import MapState, Replan
from feo_services.messages.streamer import Check, Preflight, Status

_WORST_FIRST = (Outcome.EMERGENCY_STOP, Outcome.REFUSED, Outcome.LANDED_EARLY, Outcome.COMPLETED)
_WITHOUT_REFERENCE = (
    Phase.CONNECTING,
    Phase.PREFLIGHT,
    Phase.READY,
    Phase.DESCEND,
    Phase.TOUCHDOWN,
    Phase.DONE,
)
_BATCH_POSES = 128
_MAX_STATE_AGE_S = 0.1


def tracking_error_m(status: Status, state: State | None) -> float | None:
    """The distance from the reference to the estimate at the same instant; None unless there are both."""
    if status.phase in _WITHOUT_REFERENCE or state is None or state.last_measured_s is None:
        return None
    if abs(status.time_s - state.last_measured_s) > _MAX_STATE_AGE_S:
        return None
    lead_s = status.time_s - state.time_s + status.lag_s
    estimate_m = [p + lead_s * v for p, v in zip(state.position_m, state.velocity_mps, strict=True)]
    return math.dist(estimate_m, status.position_m)


class FlightSummary:
    """Ergodicity and what was seen are those of the measured search path, against the map in force.

    At a change of map, the coverage flown so far keeps the weight that the update gave it. A belief
    forgets the past twice a second, so a target search is measured against its prior. The flights that this
    one continues count too.
    """

    subscriptions = (
        *TrackSampler.subscriptions,
        Replan,
        MapState,
        TargetFound,
        *FrameTally.subscriptions,
        Preflight,
    )

    def __init__(self, scenario: Scenario) -> None:
        spec = scenario.spec
        self.faults: list[str] = []  # in the order of their first appearance
        self.replan_ms = Histogram()
        self.search_s = 0.0
        self.map_changes = 0
        self.map_version = 0  # of the map that ergodicity is measured against
        self.targets_found: list[tuple[float, float]] = []
        self.found = FindRecord()
        self.margin_m: float | None = None
        self.mistake: str | None = None  # that the take-off test found
        self._landings: dict[int, Landing] = {}
        self._pads_m: dict[int, tuple[float, ...]] = {}
        self._from_pads_m: dict[int, float] = {}
        self._phases: dict[int, Phase] = {}
        self.earlier = earlier = EarlierFlights(scenario)
        self.tally = earlier.tally()
        self._frames = FrameTally(self.tally)
        self._prior: FloatArray | None = None  # after a change of map
        self._scenario, self._basis = scenario, scenario.basis
        self._sampler = TrackSampler(scenario.vehicle_count, spec.planner.dt, spec.vehicle.gimbal)
        self._order = TimeOrder()
        self._target = scenario.map.coefficients()
        self._coverage, self._coverage_count = np.zeros_like(self._target), 0.0
        self._batch: list[tuple[float, ...]] = []
        self._states: dict[int, State] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._checks: dict[int, list[Check]] = {}
        self._squared_error_m2, self._error_count = 0.0, 0
        for weight, poses in earlier.looks(forgetting=not spec.belief.enabled):
            self._coverage += weight * coverage_sum(scenario, poses)
            self._coverage_count += weight * len(poses)
        if earlier.map is not None:
            self._take_map(earlier.map)
        self.targets_found += [(x, y) for x, y, _ in earlier.belief.finds] if earlier.belief else []

    def feed(self, message: Message) -> None:
        """Take any message, as it arrives."""
        if isinstance(message, Status):
            self._note_progress(message)
        for ordered in self._order.feed(message):
            self.take(ordered)

    def take(self, message: Message) -> TrackPoint | None:
        """Take a message of a stream that is in time order. Returns the point that it adds to the path."""
        if isinstance(message, State):
            self._states[message.vehicle] = message
        elif isinstance(message, Status):
            self._note_progress(message)
            self._note_tracking(message)
        elif isinstance(message, Replan) and message.status != "idle":
            self.replan_ms.add(message.solve_ms)
        elif isinstance(message, MapState):
            self._take_map(message)
        elif isinstance(message, TargetFound):
            self.targets_found.append(message.place_m)
        elif isinstance(message, Preflight):
            self._checks[message.vehicle] = message.checks
        if (fault := self.found.take(message)) and fault not in self.faults:
            self.faults.append(fault)
        self._frames.take(message)
        point = self._sampler.feed(message)
        if point is not None:
            time_s = self.earlier.search_s + point.step * self._scenario.spec.planner.dt
            self._frames.add(point, time_s)
        if point is not None and point.step > 0:
            self._batch.append(point.pose)
            if len(self._batch) >= _BATCH_POSES:
                self._absorb_batch()
        return point

    @property
    def outcome(self) -> Outcome | None:
        """The worst of a team's outcomes; None until one is known."""
        return next((outcome for outcome in _WORST_FIRST if outcome in self._outcomes.values()), None)

    @property
    def refusal(self) -> str | None:
        """The preflight checks that a refused flight failed, each with its fix."""
        failed = [check for checks in self._checks.values() for check in checks if not check.passed]
        if self.outcome is not Outcome.REFUSED or not failed:
            return None
        return " ".join(dict.fromkeys(f"{check.name}: {check.detail}. {check.fix}" for check in failed))

    @property
    def landing(self) -> Landing | None:
        """The worst of a team's landings; None until one that flew has come down."""
        return next((landing for landing in reversed(Landing) if landing in self._landings.values()), None)

    @property
    def is_airborne(self) -> bool:
        """Whether the last that was heard of any vehicle is that it flies."""
        return not AIRBORNE.isdisjoint(self._phases.values())

    @property
    def ergodicity(self) -> float | None:
        self._absorb_batch()
        if self._coverage_count <= 0:
            return None
        return float(self._basis.distance(self._coverage / self._coverage_count, self._target))

    @property
    def search(self) -> SearchFigures | None:
        """What has been seen so far; None before the first look."""
        return self.tally.figures(self._prior) if self.tally.looks else None

    @property
    def tracking_rms_m(self) -> float | None:
        """Over the search phase."""
        return math.sqrt(self._squared_error_m2 / self._error_count) if self._error_count else None

    def result(self) -> dict[str, Any]:
        """The fields of `feo fly --json`, once the flight is over. What was never measured is None."""
        for held in self._order.release():
            self.take(held)
        search = self.search
        return {
            "outcome": self.outcome,
            "refusal": self.refusal,
            "faults": list(self.faults),
            "landing": self.landing,
            "landed_from_pad_m": max(self._from_pads_m.values(), default=None),
            "margin_m": self.margin_m,
            "mistake": self.mistake,
            "ergodicity": self.ergodicity,
            **(search._asdict() if search else dict.fromkeys(SearchFigures._fields)),
            "replan_ms": self.replan_ms.summary(),
            "tracking_rms_m": self.tracking_rms_m,
            "search_s": self.search_s,
            "flights": self.earlier.count + 1,
            "total_search_s": self.earlier.search_s + self.search_s,
            "map_changes": self.map_changes,
            **self.found.result(),
        } | ({"targets_found": list(self.targets_found)} if self._scenario.spec.belief.enabled else {})

    def _note_progress(self, status: Status) -> None:
        self.faults += [fault for fault in status.faults if fault not in self.faults]
        self.search_s = max(self.search_s, status.search_elapsed_s)
        self._phases[status.vehicle] = status.phase
        if status.outcome is not None:
            self._outcomes[status.vehicle] = status.outcome
        if status.landing is not None:
            self._landings[status.vehicle] = status.landing
            if status.vehicle in self._pads_m:
                self._from_pads_m[status.vehicle] = math.dist(
                    status.position_m[:2], self._pads_m[status.vehicle]
                )
        elif status.phase is Phase.READY:
            self._pads_m[status.vehicle] = status.position_m[:2]
        if status.margin_m is not None:
            self.margin_m = max(self.margin_m or 0.0, status.margin_m)
        self.mistake = self.mistake or status.mistake or None

    def _note_tracking(self, status: Status) -> None:
        if status.phase is Phase.SEARCH:
            error_m = tracking_error_m(status, self._states.get(status.vehicle))
            if error_m is not None:
                self._squared_error_m2 += error_m**2
                self._error_count += 1

    def _take_map(self, state: MapState) -> None:
        if state.map_version <= self.map_changes or len(state.target) != self._target.nbytes:
            return
        self.map_changes = state.map_version
        if self._scenario.spec.belief.enabled:
            return
        self._absorb_batch()
        self._coverage *= state.keep_coverage
        self._coverage_count *= state.keep_coverage
        self._target = np.frombuffer(state.target, "<f8").reshape(self._target.shape)
        self.map_version = state.map_version
        image = np.frombuffer(state.image, "<f4", len(state.image) // 4)
        if (side := math.isqrt(len(image))) and side**2 == len(image) and np.isfinite(image).all():
            grid = np.maximum(image, 0.0).reshape(side, side).astype(float)
            self._prior = self._scenario.ground.prior_of(InformationMap(self._basis, (), grid, None))

    def _absorb_batch(self) -> None:
        if self._batch:
            self._coverage += coverage_sum(self._scenario, np.array(self._batch))
            self._coverage_count += len(self._batch)
            self._batch.clear()
