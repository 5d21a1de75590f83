"""The trajectory that each vehicle is committed to. Its samples are the reference.

Whole trajectories are judged, not single setpoints, because only the whole shows that the vehicle can still
stop: a plan may swerve past a zone that braking in a straight line would hit. Each accepted trajectory
continues the one before, keeps every limit, stays apart from what the other vehicles are committed to, and
ends at rest. So refusing one is always safe: the vehicle flies the one before to its end.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.columns import VELOCITY
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario
from feo_rt.safety.airspace import MAX_SAMPLES, Airspace, positions_at
from feo_rt.safety.faults import Fault
from feo_rt.safety.limiter import Setpoint

_CONTINUITY = 1e-3  # in metres, metres per second and radians
_LARGEST_VALUE = 1e6
_SHORTEST_STEP_S = 1e-6
_FURTHEST_START_S = 30.0
_HISTORY_S = 3.0  # setpoints are sent ahead of the reference, so the recent past is still asked for
_LEAST_SEPARATION = 0.99
_SEPARATION_SPACING = 0.05


class Refusal(NamedTuple):
    fault: Fault | None  # None: nothing is wrong with the trajectory, but it is too late or in another's way
    reason: str


class References:
    """Holds the commitments of a whole team. A vehicle has none until `impose` or a jump gives it one."""

    def __init__(self, scenario: Scenario) -> None:
        self.airspace = Airspace(scenario)
        self.state_size = 8 if scenario.spec.vehicle.gimbal else 6
        self.semi_axes_m = np.array(scenario.spec.team.separation)
        self.landed_m: dict[int, Vec3] = {}  # no obstacle to a search, but not to be landed on
        self._queues: dict[int, list[Trajectory]] = {}

    def offer(
        self, trajectories: Mapping[int, Trajectory], now_s: float, low: bool = False, jump: bool = False
    ) -> Refusal | None:
        """Accept all or none. `low`: a take-off or a landing. `jump`: a new start from a measured state."""
        for vehicle, trajectory in trajectories.items():
            refusal = self._judge_form(trajectory, now_s) or self._judge(vehicle, trajectory, low, jump)
            if refusal:
                return refusal
        queues = self._queues | {v: self._spliced(v, new, now_s) for v, new in trajectories.items()}
        if len(queues) > 1 and not self._stay_apart(queues, trajectories):
            return Refusal(None, "it comes too near another vehicle")
        self._queues = queues
        return None

    def impose(self, vehicle: int, trajectory: Trajectory) -> None:
        """For the pad, the hop and a landing of last resort, which have no alternative. Never for a plan.

        Zones and other vehicles are not looked at. Its setpoints pass the limiter like any others.
        """
        self._queues[vehicle] = self._spliced(vehicle, trajectory, trajectory.start_time_s)

    def release(self, vehicle: int, position_m: Vec3) -> None:
        """The vehicle's motors are off."""
        self._queues.pop(vehicle, None)
        self.landed_m[vehicle] = position_m

    def holds(self, vehicle: int) -> bool:
        return vehicle in self._queues

    def others_fly(self, vehicle: int) -> bool:
        return any(other != vehicle for other in self._queues)

    def rest_time_s(self, vehicle: int) -> float:
        return self._queues[vehicle][-1].end_time_s

    def state(self, vehicle: int, time_s: float) -> FloatArray:
        return self._in_force(vehicle, time_s).sample(time_s)[0]

    def setpoint(self, vehicle: int, time_s: float) -> Setpoint:
        state, control = self._in_force(vehicle, time_s).sample(time_s)
        x, y, z, vx, vy, vz, *angles = state.tolist()
        ax, ay, az, *rates = control.tolist()
        return Setpoint((x, y, z), (vx, vy, vz), (ax, ay, az), (*angles, *rates) or (0.0, 0.0, 0.0, 0.0))

    def traffic(self, vehicle: int, now_s: float) -> FloatArray:
        """(n, 3): points along all that the other vehicles have yet to fly, and where they have landed."""
        points = [np.array(list(self.landed_m.values())).reshape(-1, 3)]
        for other, queue in self._queues.items():
            if other != vehicle:
                times_s = self._sample_times([queue], now_s, 5 * _SEPARATION_SPACING)
                points.append(_queue_positions(queue, times_s))
        return np.vstack(points)

    def _in_force(self, vehicle: int, time_s: float) -> Trajectory:
        queue = self._queues[vehicle]
        for trajectory in reversed(queue):
            if trajectory.start_time_s <= time_s:
                return trajectory
        return queue[0]

    def _judge_form(self, trajectory: Trajectory, now_s: float) -> Refusal | None:
        states, controls = trajectory.states, trajectory.controls
        if states.shape[1] != self.state_size or not len(controls):
            return Refusal(Fault.PLAN_INVALID, "its arrays have the wrong shape")
        is_finite = np.abs(states).max() < _LARGEST_VALUE and np.abs(controls).max() < _LARGEST_VALUE
        is_timed = _SHORTEST_STEP_S <= trajectory.dt_s < _LARGEST_VALUE
        if not (is_finite and is_timed and trajectory.start_time_s < now_s + _FURTHEST_START_S):
            return Refusal(Fault.PLAN_INVALID, "it holds a number that is not finite, or absurd")
        return Refusal(None, "it came too late") if trajectory.start_time_s < now_s else None

    def _judge(self, vehicle: int, trajectory: Trajectory, low: bool, jump: bool) -> Refusal | None:
        if not jump:
            step = np.abs(trajectory.states[0] - self.state(vehicle, trajectory.start_time_s)).max()
            if step > _CONTINUITY:
                return Refusal(Fault.PLAN_DISCONTINUOUS, f"it starts {step:.3g} away from the reference")
        limit = self.airspace.breach(trajectory, low)
        return Refusal(Fault.PLAN_OUT_OF_LIMITS, f"it breaks {limit}") if limit else None

    def _spliced(self, vehicle: int, new: Trajectory, now_s: float) -> list[Trajectory]:
        queue = [old for old in self._queues.get(vehicle, ()) if old.start_time_s < new.start_time_s] + [new]
        while len(queue) > 1 and queue[1].start_time_s < now_s - _HISTORY_S:
            del queue[0]
        return queue

    def _stay_apart(self, queues: dict[int, list[Trajectory]], changed: Mapping[int, Trajectory]) -> bool:
        from_s = min(trajectory.start_time_s for trajectory in changed.values())
        times_s = self._sample_times(list(queues.values()), from_s, _SEPARATION_SPACING)
        if len(times_s) > MAX_SAMPLES:
            return False
        paths = {vehicle: _queue_positions(queue, times_s) for vehicle, queue in queues.items()}
        return all(
            separation(paths[vehicle] - path, self.semi_axes_m).min() >= _LEAST_SEPARATION
            for vehicle in changed
            for other, path in paths.items()
            if other > vehicle or other not in changed
        )

    def _sample_times(self, queues: list[list[Trajectory]], from_s: float, spacing: float) -> FloatArray:
        """From then until all are at rest, such that none moves more than `spacing` ellipsoids a sample."""
        span_s = max(0.0, *(queue[-1].end_time_s - from_s for queue in queues))
        states = np.vstack(
            [part.states for queue in queues for part in queue if part.end_time_s >= from_s]
            or [np.zeros(self.state_size)]
        )
        count = math.ceil(span_s * separation(states[:, VELOCITY], self.semi_axes_m).max() / spacing) + 2
        return np.linspace(from_s, from_s + span_s, min(count, MAX_SAMPLES + 1))


def _queue_positions(queue: list[Trajectory], times_s: FloatArray) -> FloatArray:
    """`times_s` ascends."""
    ends = np.searchsorted(times_s, [part.start_time_s for part in queue[1:]]).tolist()
    spans = zip(queue, [0, *ends], [*ends, len(times_s)], strict=True)
    return np.vstack([positions_at(part, times_s[begin:end]) for part, begin, end in spans if begin < end])
