"""How long the battery will last, from the trend of its voltage under load. No cell is modelled."""

import math
from collections import deque

import numpy as np

from feo_rt.estimation.position.values import Onboard

_WINDOW_S, _LEAST_SPAN_S, _FIT_PERIOD_S = 8.0, 2.0, 0.25
_SETTLING_V_PER_S, _SETTLING_S = 0.012, 8.0  # a cell sinks for a while after its load has come on
_NO_DRAIN_V_PER_S = 1e-9
_THRUST_NOISE = 0.01  # a thrust that varies by less says nothing of the sag
# A cell's voltage falls ever faster near its end, so a straight line promises too much. Either a line that
# ends this far above the landing voltage, or one that is this much steeper, stays under the curve. The first
# wastes less on the plateau, and the second in the knee.
_LINES = ((0.15, 1.15), (0.03, 3.0))


class Reserve:
    """`left_s` is the time until `landing_v`, on the safe side. It is endless until there is a trend."""

    def __init__(self, landing_v: float) -> None:
        self.left_s = math.inf
        self._landing_v = landing_v
        self._first_s = math.inf
        self._reports: deque[tuple[float, float, float]] = deque()  # time, thrust and voltage

    def take(self, onboard: Onboard) -> None:
        """In flight. A voltage under the landing voltage is no trend, and has its own fault."""
        reports, time_s = self._reports, onboard.time_s
        is_new = not reports or time_s > reports[-1][0]
        if not (is_new and onboard.is_sound() and self._landing_v <= onboard.battery_v < math.inf):
            return
        is_due = bool(reports) and time_s // _FIT_PERIOD_S > reports[-1][0] // _FIT_PERIOD_S
        reports.append((time_s, onboard.thrust, onboard.battery_v))
        self._first_s = min(self._first_s, time_s)
        while reports[0][0] < time_s - _WINDOW_S:
            reports.popleft()
        if is_due and time_s - reports[0][0] >= _LEAST_SPAN_S:
            self.left_s = self._fit()

    def _fit(self) -> float:
        """Of the voltage against time and thrust, so that a climb is not taken for a drain."""
        rows = np.array(self._reports)
        means = rows.mean(axis=0)
        centred = rows - means
        moments = centred.T @ centred / len(rows)
        per_s, per_thrust = np.linalg.solve(
            moments[:2, :2] + np.diag([0.0, _THRUST_NOISE**2]), moments[:2, 2]
        )
        spare_v = means[2] + per_s * centred[-1, 0] - self._landing_v
        noise_v = float(np.std(centred @ (per_s, per_thrust, -1.0)))
        doubt_v_per_s = 2 * noise_v / math.sqrt(len(rows) * moments[0, 0])
        doubt_v_per_s += _SETTLING_V_PER_S * math.exp((self._first_s - means[0]) / _SETTLING_S)
        drain_v_per_s = -per_s if -per_s > doubt_v_per_s + _NO_DRAIN_V_PER_S else _NO_DRAIN_V_PER_S
        return float(max((spare_v - above_v) / (steeper * drain_v_per_s) for above_v, steeper in _LINES))
