"""Finds how late the measurements are. They carry no time stamp, and 0.1 s is enough to upset the vehicle.

The lag is the shift in time at which their path best matches one that they have not influenced. While the
vehicle is sent them, only the accelerometer's path is that. While it is not, its dead reckoning is too, and
that shows a lag much sooner. A lag begins with a gap, or with many short ones, and each leaves a doubt as
long as itself. That stays until a move rules it out: in a hover, late measurements agree with the vehicle.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.dead_reckoning import Deviation

_SHIFTS_S = 0.02 * np.arange(71)
_WINDOW_S, _LEAST_WINDOW_S = 0.8, 0.4
_SAMPLE_PERIOD_S = 0.019
_LEAST_SAMPLES = 10
# Against the accelerometer. A hovering vehicle gives no evidence either way, and then the lag stays.
_EVIDENCE_FOR_MORE_M, _EVIDENCE_FOR_LESS_M = 0.003, 0.0015
_CLEARLY_BETTER, _NEARLY_AS_GOOD = 3.0, 1.3
# Against dead reckoning, in squared deviations: a lag is possible within three, and refuted beyond four.
_LIKELY, _POSSIBLE, _REFUTED = 2.0, 9.0, 16.0
_GOOD_FIT = 12.0  # neighbouring samples err alike, so a window has about this many independent errors
_UNSTATED_S = 0.03  # of delay, which a rig need not state
_SMALL_CHANGE_S = 0.15  # being wrong by so little costs little, so it needs less evidence
_CAUGHT_UP_SHARE = 0.3  # of a step, which is left if the step was the end of the lag
_SAMPLE_NOISE_M, _SAMPLE_JITTER_S = 0.003, 0.004

Path = tuple[FloatArray, FloatArray]  # times, and positions (n, 3)


class LagEstimator:
    """`known_s` is the delay that the rig states."""

    def __init__(self, known_s: float, thresholds: Thresholds) -> None:
        self.known_s = self.lag_s = known_s
        self._thresholds = thresholds
        self._longest_s: float | None = None  # the most of the lags that are possible, if it is in doubt
        self.doubt_m = 0.0  # how far the first measurement to be sent could move a vehicle that hovers
        self._tested_since_s = math.inf
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=64)

    @property
    def is_unexpected(self) -> bool:
        return self.lag_s != self.known_s

    @property
    def is_too_long(self) -> bool:
        return self.is_unexpected and self.lag_s > self._thresholds.usable_lag_s

    @property
    def doubt_s(self) -> float:
        """The span of the lags that are possible; 0 once the lag is verified."""
        return 0.0 if self._longest_s is None else self._longest_s - self.known_s

    def take_position(
        self, time_s: float, position_m: Vec3, gap_s: float, step_m: float, ahead_m: float
    ) -> bool:
        """`step_m`: how far it is from where the last one was heading. True if it was kept as a sample.

        `ahead_m`: the same, if it had made up all of the unexpected lag.
        """
        limits = self._thresholds
        if gap_s > limits.pose_gap_s:
            self.doubt(gap_s)
            self._tested_since_s = math.inf  # what was tested before the gap was another lag
        elif self.is_unexpected and step_m > limits.lag_step_m:  # a lag ends with a step along the path
            self.doubt(0.0)
            if ahead_m < _CAUGHT_UP_SHARE * step_m:
                self._believe(self.known_s)
        elif self.doubt_s and step_m > limits.step_m:
            self._samples.clear()
        if self._samples and time_s - self._samples[-1][0] < _SAMPLE_PERIOD_S:
            return False
        self._samples.append((time_s, *position_m))
        return True

    def doubt(self, gap_s: float) -> None:
        """The lag may have grown by this, or have ended."""
        longest_s = max(self._longest_s or 0.0, self.lag_s) + gap_s
        if self.is_too_long:  # it may have grown since it was last looked at
            longest_s = float(_SHIFTS_S[-1])
        self._longest_s = max(longest_s, self.known_s + self._thresholds.late_s)
        self._samples.clear()

    def restart_test(self) -> None:
        """The time for which the vehicle goes without measurements counts from now."""
        self._tested_since_s, self.doubt_m = math.inf, 0.0

    def match_reckoning(
        self, path: Path, deviation_at: Callable[[float], Deviation], gate_m: float, since_s: float
    ) -> bool:
        """For a lag in doubt. True if no harmful error in it is possible.

        The vehicle was last sent a measurement at `since_s`. Up to then late ones may have pulled the path
        along, so only later samples and a later move count.
        """
        limits, samples = self._thresholds, np.array(self._samples)
        samples = samples[samples[:, 0] >= since_s]
        shifts_s = np.append(_SHIFTS_S[self.known_s + self.doubt_s >= _SHIFTS_S], self.lag_s)
        errors_m = _at(path, samples[:, 0] - shifts_s[:, None]) - samples[:, 1:]
        misses_m = np.linalg.norm(errors_m[:, (0, -1)], axis=2)  # of the first sample and the newest
        (first_m, newest_m), now_s = misses_m.min(axis=0), samples[-1, 0]
        is_covered = path[0][0] <= now_s - shifts_s.max()
        is_blown_away = is_covered and newest_m > max(limits.off_path_m, first_m + limits.step_m)
        # No lag explains that, and it needs its measurements. But they may be late as well as adrift.
        if is_blown_away and self.doubt_s <= limits.usable_lag_s:
            return True
        costs = _costs(errors_m, samples, deviation_at(samples[0, 0]))
        costs[misses_m[:, 0] > gate_m] = math.inf
        if (best := float(costs.min())) == math.inf:
            return False
        costs = (costs - best) / max(best / _GOOD_FIT, 1.0)  # a poor best fit means larger errors
        self._choose(shifts_s, costs)
        possible_s = shifts_s[costs <= _POSSIBLE]
        earlier_m = np.linalg.norm(_at(path, now_s - possible_s) - path[1][-1], axis=1).max()
        self.doubt_m = float(earlier_m + misses_m[-1, 1])  # the move that it may show, and the drift to mend
        has_moved = math.dist(*_at(path, np.array([since_s, now_s]))) >= limits.lag_test_m
        is_good = has_moved and best <= errors_m[0].size + _GOOD_FIT
        return is_good and bool(np.abs(possible_s - self.lag_s).max() < limits.harmful_lag_s)

    def settle(self, is_matched: bool, moved_m: float, time_s: float) -> None:
        """For each accepted measurement. The doubt ends with a match, or when the time for it is up.

        `moved_m`: since the vehicle was last sent one. Until it has moved, it gets twice the time.
        """
        self._tested_since_s, limits = min(self._tested_since_s, time_s), self._thresholds
        tested_s = time_s - self._tested_since_s
        if tested_s >= limits.hover_test_s:
            self.doubt_m = 0.0
        if is_matched or tested_s >= limits.lag_test_s * (1 if moved_m >= limits.lag_test_m else 2):
            self._longest_s, self.doubt_m = None, 0.0

    def match_inertial(self, path: Path) -> None:
        """What a quadratic explains is the accelerometer's bias, or the speed that it does not know."""
        times_s, samples = path[0], np.array(self._samples).reshape(-1, 4)
        from_s = max(times_s[-1] - _WINDOW_S, times_s[0] + self.lag_s)
        samples = samples[(samples[:, 0] >= from_s) & (samples[:, 0] <= times_s[-1])]
        if len(samples) < _LEAST_SAMPLES or samples[-1, 0] - samples[0, 0] < _LEAST_WINDOW_S:
            return
        at_s = samples[:, 0]
        shifts_s = np.append(_SHIFTS_S[min(at_s[0] - times_s[0], 1.0) >= _SHIFTS_S], self.lag_s)
        errors_m = _at(path, at_s - shifts_s[:, None]) - samples[:, 1:]
        smooth = np.linalg.qr(np.vander(at_s - at_s[0], 3))[0]
        errors_m -= smooth @ (smooth.T @ errors_m)
        *misfits_m2, believed_m2 = (errors_m**2).sum(axis=2).mean(axis=1).tolist()
        # An oscillation fits as well a whole period later, so the least lag that fits nearly best is taken.
        nearly_m2 = _NEARLY_AS_GOOD * min(misfits_m2)
        best = next(index for index, misfit in enumerate(misfits_m2) if misfit <= nearly_m2)
        while best + 1 < len(misfits_m2) and misfits_m2[best + 1] < misfits_m2[best]:
            best += 1
        is_more = abs(shifts_s[best] - self.known_s) >= self._thresholds.late_s and not self.is_unexpected
        evidence_m = _EVIDENCE_FOR_MORE_M if is_more else _EVIDENCE_FOR_LESS_M
        if believed_m2 > _CLEARLY_BETTER * misfits_m2[best] + evidence_m**2:
            self._believe(float(shifts_s[best]))

    def _choose(self, shifts_s: FloatArray, costs: FloatArray) -> None:
        """The last shift is the believed one. Most lags are as long as their gap, and end altogether."""
        likely_s, is_known = shifts_s[costs <= _LIKELY], np.abs(shifts_s - self.known_s) <= _UNSTATED_S
        # While the test goes on, a usable lag keeps the chance of a seen landing.
        lag_s = float(max(likely_s[likely_s <= self._thresholds.usable_lag_s], default=likely_s.max()))
        lag_s = self.known_s if costs[is_known].min() <= _LIKELY else lag_s
        believed = costs[-1] if self.is_unexpected else costs[is_known].min()
        if believed > (_POSSIBLE if abs(lag_s - self.lag_s) <= _SMALL_CHANGE_S else _REFUTED):
            self._believe(lag_s)

    def _believe(self, lag_s: float) -> None:
        self.lag_s = lag_s if abs(lag_s - self.known_s) >= self._thresholds.late_s else self.known_s
        if self.is_too_long:  # it is not looked at again until a step or a gap may have ended it
            self._longest_s = None


def _at(path: Path, times_s: FloatArray) -> FloatArray:
    return np.stack([np.interp(times_s, path[0], column) for column in path[1].T], axis=-1)


def _costs(errors_m: FloatArray, samples: FloatArray, deviation: Deviation) -> FloatArray:
    """The squared Mahalanobis distance of each shift's errors (shifts, samples, 3).

    Their covariance is the samples' own noise, plus the offset, slope and bend that dead reckoning may have.
    It is inverted by Woodbury's identity.
    """
    since_s = samples[:, 0] - samples[0, 0]
    speed_mps = math.dist(samples[0, 1:], samples[-1, 1:]) / max(since_s[-1], _SAMPLE_PERIOD_S)
    noise_m2 = (_SAMPLE_NOISE_M + _SAMPLE_JITTER_S * speed_mps) ** 2
    shapes_m = np.stack([np.ones(len(since_s)), since_s, 0.5 * since_s**2]) * np.array(deviation)[:, None]
    root_m = np.linalg.cholesky(noise_m2 * np.eye(3) + shapes_m @ shapes_m.T)
    explained_m = np.linalg.solve(root_m, shapes_m) @ errors_m
    return np.asarray(((errors_m**2).sum(axis=(1, 2)) - (explained_m**2).sum(axis=(1, 2))) / noise_m2)
