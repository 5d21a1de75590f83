"""Reads one body's streamed poses into timed measurements with their noise. It judges none by its place."""

import math

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.estimation.position.arrivals import Arrivals
from feo_rt.estimation.position.values import Measurement, Verdict

_LEAST_NOISE_M = 2e-4  # noise is measured at rest, and is far higher in flight

Streamed = tuple[Vec3, Quaternion]


class MocapSource:
    def __init__(self, mocap: Mocap, vehicle: Crazyflie) -> None:
        self._mocap, self._vehicle = mocap, vehicle
        self._transform = ArenaTransform(mocap, vehicle)
        self._arrivals = Arrivals(mocap.arriving_hz)
        self._variance_m2 = max(mocap.noise_m, _LEAST_NOISE_M) ** 2
        self._last: Streamed | None = None

    def read(self, time_s: float, streamed: Streamed | None) -> Measurement:
        """Call once for each frame, with None if the body is not in it."""
        if streamed is None:
            return Measurement(time_s, Verdict.MISSING)
        if self._is_frozen(streamed):
            return Measurement(time_s, Verdict.FROZEN)
        arrivals, (position, quaternion) = self._arrivals, streamed
        arrivals.add(time_s)  # only fresh poses count: those after a gap or a freeze may be queued ones
        is_rotation = 0.9 < math.hypot(*quaternion) < 1.1
        if not (math.hypot(*position) < MAX_MAGNITUDE and (is_rotation or self._vehicle.forward != "pose")):
            return Measurement(time_s, Verdict.INVALID)
        self._last = streamed
        return Measurement(
            time_s,
            None,
            self._transform.marker_position(position),
            self._transform.attitude(quaternion) if is_rotation else None,
            self._variance_m2,
            arrivals.variance_s2,
            arrivals.backlog_s,
        )

    def _is_frozen(self, streamed: Streamed) -> bool:
        last = self._last
        if last is None or not self._mocap.noise_m or streamed[0] != last[0]:
            return False
        return streamed[1] == last[1] or self._vehicle.forward != "pose"
