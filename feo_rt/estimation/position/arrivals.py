"""How far a frame's arrival time can be trusted as the time of its capture."""

import math

_AVERAGING = 0.03  # per frame
_BURST_MEMORY_S = 0.003  # a burst is over once the next pose is a whole period away
_BACKLOG_MEMORY_S = 10.0
_LARGEST_BACKLOG_S = 0.4
_FIRST_BACKLOG_S = 0.15  # a filter restarted in flight has not seen the pause that began a delay


class Arrivals:
    """Watches the intervals between poses. A busy machine delivers them late, and then in a burst."""

    def __init__(self, rate_hz: float) -> None:
        self.variance_s2 = 0.0  # of the newest frame's time stamp
        self.backlog_s = _FIRST_BACKLOG_S  # the delay that stalls may have left, which a later frame may skip
        self._period_s = 1 / rate_hz
        self._last_s: float | None = None
        self._jitter_s2 = 0.0
        self._burst_s = 0.0

    def add(self, time_s: float) -> None:
        interval_s = self._period_s if self._last_s is None else max(time_s - self._last_s, 0.0)
        self._last_s = time_s
        late_s = min(interval_s - self._period_s, _LARGEST_BACKLOG_S)
        self.backlog_s = max(self.backlog_s * math.exp(-interval_s / _BACKLOG_MEMORY_S), late_s)
        self._burst_s = max(self._burst_s * math.exp(-interval_s / _BURST_MEMORY_S), abs(late_s))
        usual_s = min(late_s, 4 * self._period_s)  # one long stall says little about the frames after it
        self._period_s = max(self._period_s + _AVERAGING * usual_s, 1e-4)
        self._jitter_s2 += _AVERAGING * (min(late_s, self._period_s) ** 2 / 2 - self._jitter_s2)
        self.variance_s2 = self._jitter_s2 + self._burst_s**2
