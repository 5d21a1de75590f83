"""Finds a lag that builds up a little at a time, as in a queue that drains more slowly than it fills.

Such frames come too seldom, and so do those of a stream that loses some. But a lost frame leaves a step of
two frames' travel, and a queued one a step of one. So while the body moves, its frames can be counted.
In doubt it is a queue: a stream that loses a quarter of its frames may be landed for nothing, but softly.
"""

import math
import statistics
from collections import deque

from feo_rt.arrays import Vec3
from feo_rt.config.thresholds import Thresholds
from feo_rt.geometry.vectors import STILL, moved

_BLOCK_FRAMES, _LEAST_BLOCKS, _BLOCKS = 25, 5, 120  # for the period, which the rig may state wrongly
_LASTING_FRAMES = 4  # after a short stall, half of the frames that waited have come by then
_FORGIVEN_PER_S = 0.01  # the period is known no better, and so slow a lag shows in time against the vehicle
_AVERAGING, _DISPUTED_AVERAGING = 0.3, 0.02  # of a frame's travel; the second while frames seem to queue
_TRAVEL_NOISE_MPS = 0.05  # that an acceleration leaves in that mean
_ARRIVAL_NOISE = 0.35  # in frames


class FrameCounter:
    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._last: tuple[float, Vec3] = -math.inf, STILL
        self._arrived = 1  # frames since the last pose, with the next one
        self._intervals_s: list[float] = []
        self._periods_s: deque[float] = deque(maxlen=_BLOCKS)
        self._period_s = 0.0
        self._travel_m = STILL  # in one frame
        self._queued_s = deque([0.0], maxlen=_LASTING_FRAMES)
        self._missed_s = deque([0.0], maxlen=_LASTING_FRAMES)

    @property
    def is_queued(self) -> bool:
        """The frames have fallen behind by more than any one routine gap could make them."""
        return min(self._queued_s) > self._thresholds.pose_gap_s

    def skip(self) -> None:
        """A frame has come without a fresh pose. Hidden markers do not hold the stream up."""
        self._arrived += 1

    def add(self, time_s: float, position_m: Vec3, variance_m2: float) -> float:
        """For each fresh pose. Now and then it returns the time for which frames were missed in a hover."""
        interval_s, step_m = time_s - self._last[0], moved(position_m, self._last[1], -1.0)
        arrived, self._arrived, self._last = self._arrived, 1, (time_s, position_m)
        if not 0 <= interval_s <= self._thresholds.pose_gap_s:  # a gap puts the lag in doubt anyway
            return 0.0
        self._learn_period(interval_s, arrived)
        if not self._period_s:
            return 0.0
        taken = self._count(interval_s / self._period_s, step_m, variance_m2)
        late_s = (1 - _FORGIVEN_PER_S) * interval_s - max(taken or 0, arrived) * self._period_s
        if taken is not None:
            self._queued_s.append(max(self._queued_s[-1] + late_s, 0.0))
            return 0.0
        spare_s = min(self._missed_s[-1] + late_s, 0.0)  # frames that come early make up for either kind
        self._missed_s.append(self._missed_s[-1] + late_s - spare_s)
        self._queued_s.append(max(self._queued_s[-1] + spare_s, 0.0))
        if (missed_s := min(self._missed_s)) < self._thresholds.late_s:
            return 0.0
        self._missed_s.append(self._missed_s[-1] - missed_s)
        return missed_s

    def _count(self, periods: float, step_m: Vec3, variance_m2: float) -> int | None:
        """The frames that were taken since the last pose, by travel and by time. None in a hover."""
        travel_m, travel_m2 = self._travel_m, math.hypot(*self._travel_m) ** 2
        # At this travel in a frame, a step and an arrival say equally much.
        hover_m2 = (2 * variance_m2 + (_TRAVEL_NOISE_MPS * self._period_s) ** 2) / _ARRIVAL_NOISE**2
        along_m2 = sum(step * travel for step, travel in zip(step_m, travel_m, strict=True))
        taken, due = round((along_m2 + hover_m2 * periods) / (travel_m2 + hover_m2)), max(round(periods), 1)
        # The travel follows the time, since it would agree just as well with any multiple of the count.
        share = _DISPUTED_AVERAGING if taken < due else _AVERAGING
        self._travel_m = moved(moved(STILL, travel_m, 1 - share), step_m, share / due)
        return taken if travel_m2 > hover_m2 else None

    def _learn_period(self, interval_s: float, frames: int) -> None:
        """The median heeds neither a burst nor a queue that has only just begun."""
        block_s = self._intervals_s
        block_s += [interval_s / frames] * frames
        # Frames may come in batches, so a block ends only with the wait for one.
        if len(block_s) >= _BLOCK_FRAMES and block_s[-1] >= 0.5 * (mean_s := statistics.fmean(block_s)):
            self._periods_s.append(mean_s)
            block_s.clear()
            if len(self._periods_s) >= _LEAST_BLOCKS:
                self._period_s = statistics.median(self._periods_s)
