"""The measured path of a search, one pose per planner step. Planner, summary and export all use this."""

from dataclasses import dataclass
from typing import NamedTuple

from feo_rt.safety.phases import Phase
from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import GimbalAngles
from feo_services.messages.streamer import Status

_MAX_AGE_S = 0.25  # an older estimate or gimbal reading says nothing of where the camera looks now


class TrackPoint(NamedTuple):
    vehicle: int
    step: int  # search time over dt; step 0 is the start, which the metric leaves out
    pose: tuple[float, ...]  # x, y, z, then tilt and yaw with a gimbal


@dataclass
class _Latest:
    state: State | None = None
    angles: GimbalAngles | None = None
    step: int = -1


class TrackSampler:
    """Only the search phase counts: a hold stops the search clock and adds no points."""

    subscriptions = (State, Status, GimbalAngles)

    def __init__(self, vehicle_count: int, dt_s: float, gimbal: bool) -> None:
        self._latest = {vehicle: _Latest() for vehicle in range(vehicle_count)}
        self._dt_s, self._gimbal = dt_s, gimbal

    def feed(self, message: Message) -> TrackPoint | None:
        latest = self._latest.get(message.vehicle)
        if latest is None:
            return None
        if isinstance(message, State):
            latest.state = message
        elif isinstance(message, GimbalAngles):
            latest.angles = message
        elif isinstance(message, Status) and message.phase is Phase.SEARCH:
            return self._sample(latest, message)
        return None

    def _sample(self, latest: _Latest, status: Status) -> TrackPoint | None:
        step, state = int(status.search_elapsed_s / self._dt_s + 1e-6), latest.state
        if step <= latest.step or state is None or state.last_measured_s is None:
            return None
        if abs(status.time_s - state.last_measured_s) > _MAX_AGE_S:
            return None
        latest.step = step
        # Move the estimate to the step's own instant, so that the path does not depend on message timing.
        lead_s = status.time_s - (status.search_elapsed_s - step * self._dt_s) - state.time_s
        pose = tuple(p + lead_s * v for p, v in zip(state.position_m, state.velocity_mps, strict=True))
        if self._gimbal:
            angles = latest.angles
            source = angles if angles and abs(status.time_s - angles.time_s) <= _MAX_AGE_S else status
            pose += (source.tilt, source.yaw)
        return TrackPoint(status.vehicle, step, pose)
