"""Learns the period of the mocap frames, which the rig may state wrongly, and how evenly they come."""

import statistics
from collections import deque
from enum import Enum, auto

BURST = 0.5  # of a period; a frame that follows sooner has waited with the one before
_BLOCK_FRAMES, _LEAST_BLOCKS, _BLOCKS = 25, 5, 120
_SMOOTHED_BLOCKS = 4  # batches round one block's mean by several per cent
_NEWEST_BLOCKS, _RATE_CHANGE = 8, 0.02


class Spacing(Enum):
    EVEN = auto()  # with no burst
    JITTERY = auto()
    BATCHED = auto()  # with little else


class FramePeriod:
    """The median of many blocks of frames heeds neither a burst nor a queue that has only just begun."""

    def __init__(self) -> None:
        self.period_s = 0.0  # until it is known
        self.spacing = Spacing.JITTERY  # of the last block
        self._intervals_s: list[float] = []
        self._means_s: deque[float] = deque(maxlen=_SMOOTHED_BLOCKS)
        self._periods_s: deque[float] = deque(maxlen=_BLOCKS)

    def inherit(self, period_s: float) -> None:
        self.period_s = period_s
        self._periods_s.extend([period_s] * _BLOCKS if period_s else ())

    def follow_change(self) -> None:
        """Forgets the older blocks, if the newest show another rate."""
        newest_s = list(self._periods_s)[-_NEWEST_BLOCKS:]
        if self.period_s and abs(statistics.median(newest_s) / self.period_s - 1) > _RATE_CHANGE:
            self.period_s, self._periods_s = statistics.median(newest_s), deque(newest_s, maxlen=_BLOCKS)

    def add(self, interval_s: float, frames: int) -> None:
        """So many frames have come in that time."""
        block_s = self._intervals_s
        block_s += [interval_s / frames] * frames
        # Frames may come in batches, so a block ends only with the wait for one.
        if len(block_s) < _BLOCK_FRAMES or block_s[-1] < BURST * (mean_s := statistics.fmean(block_s)):
            return
        usual_s, frames = statistics.median(block_s), len(block_s)
        if min(block_s) > BURST * mean_s:  # a double interval is then a lost frame
            self.spacing, frames = Spacing.EVEN, sum(round(each_s / usual_s) for each_s in block_s)
        else:
            self.spacing = Spacing.BATCHED if usual_s < BURST * mean_s else Spacing.JITTERY
        self._means_s.append(sum(block_s) / frames)
        self._periods_s.append(statistics.fmean(self._means_s))
        block_s.clear()
        if len(self._periods_s) >= _LEAST_BLOCKS:
            self.period_s = statistics.median(self._periods_s)
