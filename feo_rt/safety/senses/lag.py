"""Finds out how late mocap poses are. They carry no time stamp, and 0.1 s is enough to upset the vehicle.

There are two signs, and neither needs an attitude. The accelerometer feels every change of course at once,
wind included, so the lag is the shift that makes the two paths bend alike. And, sooner: after a break in the
poses they carry on from where the vehicle was a while ago.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.safety.senses.inertial import Inertial

LATE_S = 0.05  # less than this is within the jitter of the reports, and harmless
CATCH_UP_S = 0.035  # poses that merely queued during a pause have all arrived this soon after it

_SHIFT_STEP_S = 0.02
_SHIFTS_S = _SHIFT_STEP_S * np.arange(51)
_WINDOW_S, _LEAST_WINDOW_S = 0.8, 0.4
_SAMPLE_PERIOD_S = 0.019
_LEAST_SAMPLES = 10
# A hovering vehicle gives no evidence either way, and then the estimate stays.
_EVIDENCE_FOR_MORE_M, _EVIDENCE_FOR_LESS_M = 0.003, 0.0015
_CLEARLY_BETTER = 3.0
_ON_PATH_M, _STEP_SHARE = 0.05, 0.6
_OFF_BY_M = 0.03
_DRIFT_MPS2 = 0.15  # the trail itself strays during a gap

Trail = Sequence[tuple[float, Vec3]]  # where the vehicle has been, by its own account


class LagWatch:
    """`known_s` is the delay that the rig states."""

    def __init__(self, known_s: float, inertial: Inertial) -> None:
        self.known_s = known_s
        self.lag_s = known_s
        self._inertial = inertial
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=64)

    @property
    def is_unexpected(self) -> bool:
        return self.lag_s != self.known_s

    def take_position(self, time_s: float, position_m: Vec3) -> None:
        if not self._samples or time_s - self._samples[-1][0] >= _SAMPLE_PERIOD_S:
            self._samples.append((time_s, *position_m))

    def take_step(self, trail: Trail, times_s: tuple[float, float], step_m: Vec3) -> None:
        """A lag ends with a step over the path that the poses had yet to show."""
        (before_s, time_s), (knots_s, path_m) = times_s, map(np.array, zip(*trail, strict=True))
        at_s = np.array([before_s - self.lag_s, time_s - self.lag_s, time_s - self.known_s])
        from_m, *ends_m = _interpolate(at_s, knots_s, path_m)
        believed_m, punctual_m = (math.dist(end_m - from_m, step_m) for end_m in ends_m)
        if punctual_m < _STEP_SHARE * believed_m:
            self._believe(self.known_s)
            self._samples.clear()

    def place_on(self, trail: Trail, time_s: float, position_m: Vec3, longest_s: float) -> None:
        """For a pose just after a break, which can have added at most `longest_s` of lag."""
        shifts_s = _SHIFTS_S[min(self.lag_s + longest_s, time_s - trail[0][0]) >= _SHIFTS_S]
        times_s, path_m = np.array([t for t, _ in trail]), np.array([p for _, p in trail])
        then_m = _interpolate(time_s - np.append(shifts_s, self.lag_s), times_s, path_m)
        *misses_m, believed_m = np.linalg.norm(then_m - position_m, axis=1).tolist()
        best_m = min(misses_m, default=math.inf)
        if best_m < _ON_PATH_M and believed_m > 2 * best_m + _OFF_BY_M + 0.5 * _DRIFT_MPS2 * longest_s**2:
            self._believe(float(shifts_s[misses_m.index(best_m)]))
            self._samples.clear()

    def compare(self) -> None:
        """With the accelerometer's path. What a quadratic explains is its bias, or its unknown speed."""
        times_s, path_m = self._inertial.path()
        samples = np.array(self._samples).reshape(-1, 4)
        from_s = max(times_s[-1] - _WINDOW_S, times_s[0] + self.lag_s)
        samples = samples[(samples[:, 0] >= from_s) & (samples[:, 0] <= times_s[-1])]
        if len(samples) < _LEAST_SAMPLES or samples[-1, 0] - samples[0, 0] < _LEAST_WINDOW_S:
            return
        at_s = samples[:, 0]
        shifts_s = np.append(_SHIFTS_S[at_s[0] - times_s[0] >= _SHIFTS_S], self.lag_s)
        errors_m = _interpolate(at_s - shifts_s[:, None], times_s, path_m) - samples[:, 1:]
        smooth = np.linalg.qr(np.vander(at_s - at_s[0], 3))[0]
        errors_m -= smooth @ (smooth.T @ errors_m)
        *misfits_m2, believed_m2 = (errors_m**2).sum(axis=2).mean(axis=1).tolist()
        # An oscillation fits as well a whole period later, so the least lag that fits nearly best is taken.
        nearly_m2 = 1.3 * min(misfits_m2)
        best = next(index for index, misfit in enumerate(misfits_m2) if misfit <= nearly_m2)
        while best + 1 < len(misfits_m2) and misfits_m2[best + 1] < misfits_m2[best]:
            best += 1
        is_more = abs(shifts_s[best] - self.known_s) >= LATE_S and not self.is_unexpected
        evidence_m = _EVIDENCE_FOR_MORE_M if is_more else _EVIDENCE_FOR_LESS_M
        if believed_m2 > _CLEARLY_BETTER * misfits_m2[best] + evidence_m**2:
            self._believe(float(shifts_s[best]))

    def _believe(self, lag_s: float) -> None:
        self.lag_s = lag_s if abs(lag_s - self.known_s) >= LATE_S else self.known_s


def _interpolate(at_s: FloatArray, times_s: FloatArray, path_m: FloatArray) -> FloatArray:
    return np.stack([np.interp(at_s, times_s, column) for column in path_m.T], axis=-1)
