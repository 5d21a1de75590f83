"""The planner's logic. What it sends depends only on the messages taken and the iterations allowed."""

from collections.abc import Callable, Mapping

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.rig import Rig
from feo_rt.ergodic.maps import grid_image
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_rt.planning.receding import Commitment, RecedingHorizon, Splice
from feo_rt.safety.phases import Phase
from feo_services.log.earlier import EarlierFlights
from feo_services.log.track import TrackSampler
from feo_services.messages.base import Ack, Message, MessageKey
from feo_services.messages.mocap import State
from feo_services.messages.planner import MapUpdate, Memory, Plan, Replan
from feo_services.messages.streamer import Status
from feo_services.messages.topics import message_key
from feo_services.planner.deadline import Deadline
from feo_services.planner.handover import Handover
from feo_services.planner.live_map import LiveMap

_BEFORE_SEARCH = (Phase.CONNECTING, Phase.PREFLIGHT, Phase.READY, Phase.TAKEOFF, Phase.TRANSIT)
_MOST_ITERATIONS = 40  # in one tick
_PREPARING_SHARE = 0.6  # of each tick before the search, when nobody waits for a plan
_MEMORY_PERIOD_S = 0.5
_MAP_PERIOD_S = 5.0  # a changed map is repeated for late joiners


class PlannerCore:
    subscriptions: tuple[type[Message], ...] = (*TrackSampler.subscriptions, MapUpdate)

    def __init__(self, scenario: Scenario, rig: Rig, stopwatch: Callable[[], float] | None = None) -> None:
        spec = scenario.spec
        self.tick_period_s = 1.0 / rig.rates.replan_hz
        self._scenario, self._stopwatch, self._budget_ms = scenario, stopwatch, rig.rates.replan_budget_ms
        self._engine = RecedingHorizon(scenario)
        self._goal, self._unfound = self._engine.goal, self._engine.goal.unfound
        self._map = LiveMap(scenario, self._goal.image_shape)
        self._sampler = TrackSampler(scenario.vehicle_count, spec.planner.dt, spec.vehicle.gimbal)
        self._handover = Handover(scenario, max(vehicle.command_delay_s for vehicle in rig.vehicles))
        self._consumed: list[MessageKey] = []
        self._new_poses: list[tuple[float, ...]] = []
        self._state_time_s = self._memory_due_s = self._map_due_s = 0.0
        self._carry_on(EarlierFlights(scenario))

    def warm_up(self) -> None:
        """Compile or load every kernel that a flight will call, on a planner that is then thrown away."""
        RecedingHorizon(self._scenario).rehearse()

    def on_message(self, message: Message, now_s: float) -> list[Message]:
        self._consumed.append(message_key(message))
        if isinstance(message, State):
            self._state_time_s = message.time_s
        elif isinstance(message, Status):
            self._handover.take(message)
            self._engine.set_duration(message.search_duration_s)
        elif isinstance(message, MapUpdate):
            return self._change_map(message)
        elif isinstance(message, Memory):
            self._restore(message)
        point = self._sampler.feed(message)
        if point is not None and point.step > 0:
            self._new_poses.append(point.pose)
            self._handover.measured_step = point.step
        return []

    def tick(self, now_s: float) -> list[Message]:
        deadline = Deadline(self._stopwatch, self._budget_ms, _MOST_ITERATIONS)
        return self._tick(now_s, self._handover.splice(now_s), deadline)

    def replay_tick(self, now_s: float, iterations: int) -> list[Message]:
        """Repeat a recorded tick, with the work that its deadline allowed."""
        return self._tick(now_s, self._handover.splice(now_s), Deadline(None, self._budget_ms, iterations))

    def tick_from(self, now_s: float, start_time_s: float, states: Mapping[int, FloatArray]) -> list[Message]:
        """Plan from given states, for a recorded vehicle that does not follow what is planned."""
        deadline = Deadline(self._stopwatch, self._budget_ms, _MOST_ITERATIONS)
        return self._tick(now_s, self._handover.splice_from(start_time_s, states), deadline)

    def _carry_on(self, earlier: EarlierFlights) -> None:
        """Memories take poses of weight 1 only, so they count in units of each batch's weight in turn."""
        if earlier.map is not None:
            self._map.carry_on(earlier.map)
        unit = 1.0
        for weight, poses in sorted(earlier.looks(forgetting=True), key=lambda batch: batch[0]):
            self._rescale(unit / weight)
            self._engine.remember(poses)
            unit = weight
        if earlier.count or earlier.map is not None:
            self._rescale(unit)
        if self._unfound is None and self._goal.memory.count > 0:
            self._owe_the_unseen(earlier.tally().missed == 1.0)

    def _owe_the_unseen(self, is_unseen: np.ndarray) -> None:
        """A few cosines cannot tell a sliver that no flight has seen from ground that was seen a little less.

        So it is owed its share once more, in the surplus, which steers. The ergodicity as flown is unchanged.
        """
        memory, scenario, (rows, columns) = self._goal.memory, self._scenario, is_unseen.shape
        wanted = (
            grid_image(self._map.density, (rows, columns)) if self._map.version else scenario.ground.prior
        )
        unseen = wanted * is_unseen * scenario.ground.can_see / wanted.sum()
        if (share := unseen.sum()) > 0:
            owed = share * (scenario.basis.grid_coefficients(unseen).ravel() - memory.target)
            memory.restore(memory.target, memory.total, memory.count, memory.surplus - memory.count * owed)

    def _rescale(self, keep: float) -> None:
        self._goal.memory.retarget(self._map.target, keep)
        if self._unfound is not None:
            self._unfound.retarget(self._map.density, keep)

    def _tick(self, now_s: float, splice: Splice | None, deadline: Deadline) -> list[Message]:
        self._remember()
        sent: list[Message] = []
        status, outlook = "idle", None
        if splice is not None:
            commitment = self._engine.replan(splice, deadline.may_iterate)
            status, outlook = "uncertified", self._engine.planned_ergodicity()
            if commitment.certificate.feasible:
                status = "planned"
                sent += self._plans(splice, commitment)
        elif self._is_before_search():
            deadline.extend(_PREPARING_SHARE * 1e3 * self.tick_period_s)
            self._engine.prepare(deadline.may_iterate)
        sent += self._periodic(now_s)
        consumed, self._consumed = self._consumed, []
        record = Replan(
            time_s=now_s,
            consumed=consumed,
            iterations=deadline.iterations,
            status=status,
            budget_ms=self._budget_ms,
            flown_ergodicity=self._goal.memory.ergodicity,
            planned_ergodicity=outlook,
            solve_ms=deadline.elapsed_ms(),
        )
        return [*sent, record]

    def _is_before_search(self) -> bool:
        statuses = self._handover.statuses.values()
        return bool(statuses) and all(s.phase in _BEFORE_SEARCH and s.search_elapsed_s == 0 for s in statuses)

    def _remember(self) -> None:
        if self._new_poses:
            self._engine.remember(self._new_poses)
            self._new_poses.clear()

    def _plans(self, splice: Splice, commitment: Commitment) -> list[Plan]:
        self._handover.record(splice, commitment.trajectories)
        return [
            Plan(
                vehicle=vehicle,
                plan_id=self._handover.plan_id,
                epoch=self._handover.epoch(vehicle),
                start_time_s=splice.time_s,
                dt_s=trajectory.dt_s,
                state=trajectory.states[0].tolist(),
                controls=trajectory.controls.astype("<f8").tobytes(),
                search_steps=commitment.search_steps,
                state_time_s=self._state_time_s,
                certificate_excess=commitment.certificate.excess,
                preview=self._engine.preview_m(index).astype("<f4").tobytes(),
                preview_dt_s=self._goal.dt_s,
            )
            for index, (vehicle, trajectory) in enumerate(commitment.trajectories.items())
        ]

    def _periodic(self, now_s: float) -> list[Message]:
        due: list[Message] = []
        if now_s >= self._memory_due_s:
            self._memory_due_s = now_s + _MEMORY_PERIOD_S - self.tick_period_s / 2
            due.append(self._memory())
        if self._map.version and now_s >= self._map_due_s:
            self._map_due_s = now_s + _MAP_PERIOD_S
            due.append(self._map.state())
        return due

    def _memory(self) -> Memory:
        memory = self._goal.memory
        total, surplus, target = (
            a.astype("<f8").tobytes() for a in (memory.total, memory.surplus, memory.target)
        )
        exposure = density = b""
        if self._unfound is not None:
            exposure = self._unfound.exposure.astype("<f2").tobytes()
            density = self._map.density.astype("<f4").tobytes() if self._map.version else b""
        return Memory(
            exposure=exposure,
            density=density,
            coverage_sum=total,
            coverage_count=memory.count,
            surplus=surplus,
            target=target,
            map_version=self._map.version,
        )

    def _restore(self, saved: Memory) -> None:
        """A memory that does not fit this scenario is ignored: the search then starts its count afresh."""
        memory, parts = self._goal.memory, (saved.target, saved.coverage_sum, saved.surplus)
        if any(len(part) != memory.target.nbytes for part in parts):
            return
        target, total, surplus = arrays = np.frombuffer(b"".join(parts), "<f8").reshape(3, -1)
        if np.isfinite(arrays).all() and saved.coverage_count >= 0:
            memory.restore(target, total, saved.coverage_count, surplus)
            self._map.restore(saved.map_version, target)
            self._restore_unfound(saved)

    def _restore_unfound(self, saved: Memory) -> None:
        shape, cells = self._map.density.shape, self._map.density.size
        if self._unfound is None or len(saved.exposure) != 2 * cells:
            return
        exposure, density = np.frombuffer(saved.exposure, "<f2").reshape(shape), self._map.density
        if len(saved.density) == 4 * cells:
            density = np.frombuffer(saved.density, "<f4").reshape(shape)
        if (exposure >= 0).all() and (density >= 0).all() and np.isfinite(density).all():
            self._map.density = density.astype(float)
            self._unfound.restore(self._map.density, exposure.astype(float))

    def _change_map(self, update: MapUpdate) -> list[Message]:
        try:
            self._map.apply(update)
        except InputError as error:
            return [Ack(request_id=update.request_id, accepted=False, reason=str(error))]
        self._remember()
        self._engine.retarget(self._map.target, update.keep_coverage, self._map.density)
        return [Ack(request_id=update.request_id, accepted=True), self._map.state(), self._memory()]
