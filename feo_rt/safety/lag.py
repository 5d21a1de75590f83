"""Finds out how late mocap poses are. They carry no time stamp, and 0.1 s is enough to upset the vehicle.

There are two signs. The vehicle's gyroscopes report every tilt at once, so the lag is the shift that makes
the two tilts agree. And, sooner: after a pause the poses carry on as if no time had passed.
"""

import math
from collections import deque

import numpy as np

from feo_rt.arrays import Vec3

LATE_S = 0.05  # less than this is within the jitter of the reports, and harmless

_SHIFT_STEP_S = 0.02
_SHIFTS_S = _SHIFT_STEP_S * np.arange(16)
_REPORTS = 10
_AVERAGING, _SLOW_AVERAGING = 0.15, 0.5  # per report
# In radians. A hovering vehicle gives no evidence either way, and then the estimate stays.
_EVIDENCE_FOR_MORE, _EVIDENCE_FOR_LESS = 0.014, 0.004
_CLEARLY_BETTER = 2.0
_CATCH_UP_S = 0.035  # poses that merely queued during a pause have all arrived this soon after it
_BRAKING_MPS2 = 2.0


class LagWatch:
    def __init__(self) -> None:
        self.lag_s = 0.0  # zero unless the poses are late
        self._times_s: deque[float] = deque(maxlen=_REPORTS)
        self._tilts: deque[float] = deque(maxlen=_REPORTS)
        self._misfits, self._slow_errors = np.zeros_like(_SHIFTS_S), np.zeros_like(_SHIFTS_S)
        self._last: tuple[float, Vec3, Vec3] = -math.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        self._before_pause = self._last
        self._pause_ended_s = -math.inf

    def take_position(self, time_s: float, position_m: Vec3, velocity_mps: Vec3) -> None:
        if LATE_S < time_s - self._last[0] < _SHIFTS_S[-1] and not self.lag_s:
            self._before_pause, self._pause_ended_s = self._last, time_s
        self._last = time_s, position_m, velocity_mps
        if time_s - self._pause_ended_s < _CATCH_UP_S:
            self.lag_s = self._shortfall_s(time_s, position_m)

    def take_tilts(self, report_s: float, onboard_tilt: float, pose_s: float, mocap_tilt: float) -> None:
        """Call for each report that comes while the newest pose is fresh."""
        self._times_s.append(report_s)
        self._tilts.append(onboard_tilt)
        errors = np.interp(pose_s - _SHIFTS_S, self._times_s, self._tilts) - mocap_tilt
        # A real vehicle's own tilt is a degree or so off, in slow swings that a shift could mimic.
        self._slow_errors += _SLOW_AVERAGING * (errors - self._slow_errors)
        self._misfits += _AVERAGING * ((errors - self._slow_errors) ** 2 - self._misfits)
        best, believed = int(self._misfits.argmin()), round(self.lag_s / _SHIFT_STEP_S)
        evidence = _EVIDENCE_FOR_MORE if best > believed else _EVIDENCE_FOR_LESS
        if self._misfits[believed] > _CLEARLY_BETTER * self._misfits[best] + evidence**2:
            self.lag_s = float(_SHIFTS_S[best]) if _SHIFTS_S[best] >= LATE_S else 0.0

    def _shortfall_s(self, time_s: float, position_m: Vec3) -> float:
        """How much less time the poses have moved on than the clock, if braking cannot explain it."""
        from_s, from_m, velocity_mps = self._before_pause
        elapsed_s, speed_mps = time_s - from_s, max(math.hypot(*velocity_mps), 1e-3)
        moved_s = float(np.dot(np.subtract(position_m, from_m), velocity_mps)) / speed_mps**2
        doubt_s = 0.5 * _BRAKING_MPS2 * (self._pause_ended_s - from_s) ** 2 / speed_mps
        if elapsed_s - moved_s < LATE_S + doubt_s:
            return 0.0
        self._misfits[:] = self._slow_errors[:] = 0.0  # what they say was true before the pause
        return min(elapsed_s - max(moved_s, 0.0), float(_SHIFTS_S[-1]))
