"""Finds a lag that builds up a little at a time, as in a queue that drains more slowly than it fills.

Such frames come too seldom, and so do those of a stream that loses some. But a lost frame leaves a step of
two frames' travel, and a queued one a step of one. So while the body moves, its frames can be counted.
Losses also leave most intervals as they were, so a run of long ones is a queue, even in a hover.
Otherwise a hover shows only that frames fall short. In doubt it is a queue, since one that is missed can make
the vehicle fly away. So a stream that loses many frames may be landed for nothing, and sooner if it jitters.
"""

import math

from feo_rt.arrays import Vec3
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.frame_period import BURST, FramePeriod, Spacing
from feo_rt.geometry.vectors import STILL, moved

_LONG, _LONG_RUN = 1.15, 6  # an interval in periods, and so many in a row
_LEAST_QUEUE = 4  # frames; a slow stream would reach `late_s` by a few miscounts
_FORGIVEN_PER_S = 0.01  # the period is known no better, and so slow a lag shows in time against the vehicle
_UNCOUNTED_SHARE = 0.25  # of the lost frames pass for queued ones, while the body brakes
_SLIGHT_SHORTFALL, _MOST_SHORTFALL_S = 0.01, 0.1  # of frames in a hover; more is taken for a queue
_LIKELY_LOST = 0.85  # a frame that is missing from an even stream
_AVERAGING, _DISPUTED_AVERAGING = 0.3, 0.02  # of a frame's travel; the second while frames seem to queue
_TRAVEL_NOISE_MPS = 0.05  # that an acceleration leaves in that mean
_ARRIVAL_NOISE = 0.35  # in frames
_BATCHED_MARGIN = 2.0  # times the travel is needed to count frames that come in batches
_OUTLIER = 8.0  # deviations of a step; a stray pose moves the mean by no more


class FrameCounter:
    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._last: tuple[float, Vec3] = -math.inf, STILL
        self._arrived = 1  # frames since the last pose, with the next one
        self._rate = FramePeriod()
        self._long_intervals = 0  # in a row
        self._travel_m = STILL  # in one frame
        self._queued_s = 0.0
        self._missed_s = 0.0  # in a hover, since the lag was last put in doubt
        self._shortfall_s = 0.0  # the part of such time that losses do not explain
        self.lag_s = 0.0  # what was queued when the last burst of frames had ended

    @property
    def period_s(self) -> float:
        return self._rate.period_s

    @property
    def is_queued(self) -> bool:
        return self.lag_s > max(self._thresholds.late_s, _LEAST_QUEUE * self.period_s)

    def inherit(self, period_s: float, lag_s: float) -> None:
        """A counter that began in a queue would take its intervals for the period."""
        self._rate.inherit(period_s)
        self.lag_s = self._queued_s = lag_s

    def start_afresh(self) -> None:
        """On the pad, where the cameras' rate may be changed. Only a period that still holds is kept."""
        self.lag_s = self._queued_s = self._missed_s = self._shortfall_s = 0.0
        self._rate.follow_change()

    def skip(self) -> None:
        """A frame has come without a fresh pose. Hidden markers do not hold the stream up."""
        self._arrived += 1

    def add(self, time_s: float, position_m: Vec3, variance_m2: float) -> float:
        """For each fresh pose. Now and then it returns the time for which frames were missed in a hover."""
        interval_s, step_m = time_s - self._last[0], moved(position_m, self._last[1], -1.0)
        arrived, self._arrived, self._last = self._arrived, 1, (time_s, position_m)
        if not 0 <= interval_s <= self._thresholds.pose_gap_s:  # a gap puts the lag in doubt anyway
            return 0.0
        self._rate.add(interval_s, arrived)
        if not self.period_s:
            return 0.0
        periods, missed_s = interval_s / self.period_s, 0.0
        if periods >= BURST:  # until now, frames that had waited through a stall might yet have come
            if self._shortfall_s > _MOST_SHORTFALL_S:
                self._queued_s, self._shortfall_s = self._queued_s + self._shortfall_s, 0.0
            self.lag_s = self._queued_s
            if self._missed_s >= self._thresholds.late_s:
                missed_s, self._missed_s = self._missed_s, 0.0
        self._long_intervals = self._long_intervals + 1 if periods > _LONG * arrived else 0
        is_slow = self._long_intervals >= _LONG_RUN
        # With jitter, a long interval need not mean that any frame is missing.
        missing = round(periods) - arrived if self._rate.spacing is Spacing.EVEN else 0
        taken = self._count(arrived if is_slow else periods, missing, step_m, variance_m2)
        taken = arrived if is_slow else taken
        lost = max((taken or 0) - arrived, 0) * (1 + _UNCOUNTED_SHARE)
        late_s = (1 - _FORGIVEN_PER_S) * interval_s - (arrived + lost) * self.period_s
        self._add_shortfall(late_s if taken is None else None, interval_s, missing)
        if taken is None:  # frames that come early make up for either kind
            self._missed_s, late_s = max(self._missed_s + late_s, 0.0), min(self._missed_s + late_s, 0.0)
        self._queued_s = max(self._queued_s + late_s, 0.0)
        return missed_s

    def _add_shortfall(self, late_s: float | None, interval_s: float, missing: int) -> None:
        """`late_s`: of a frame that could not be counted. A dropout is no trend, so it is left out."""
        rate, shortfall_s = self._rate, 0.0
        is_dropout = (
            rate.spacing is not Spacing.BATCHED and interval_s > self._thresholds.late_s + rate.period_s
        )
        if late_s is not None and not is_dropout:
            shortfall_s = late_s - _LIKELY_LOST * missing * rate.period_s
        self._shortfall_s = max(self._shortfall_s + shortfall_s - _SLIGHT_SHORTFALL * interval_s, 0.0)

    def _count(self, periods: float, missing: int, step_m: Vec3, variance_m2: float) -> int | None:
        """The frames that were taken since the last pose, by travel and by time. None in a hover."""
        travel_m, travel_m2 = self._travel_m, math.hypot(*self._travel_m) ** 2
        along_m2 = sum(step * travel for step, travel in zip(step_m, travel_m, strict=True))
        # Several frames show at a lower speed than one: those missing, or those that a queue has dropped.
        dropped = min(along_m2 / travel_m2 - periods, self._queued_s / self.period_s) if travel_m2 else 0.0
        at_stake = max(missing, int(dropped), 1)
        noise_m2 = 2 * variance_m2 + (_TRAVEL_NOISE_MPS * self.period_s * at_stake) ** 2
        hover_m2 = noise_m2 / (_ARRIVAL_NOISE * at_stake) ** 2  # a step and an arrival then say equally much
        taken, due = round((along_m2 + hover_m2 * periods) / (travel_m2 + hover_m2)), max(round(periods), 1)
        # The travel follows the time, since it would agree just as well with any multiple of the count.
        surprise_m, most_m = moved(step_m, travel_m, -due), _OUTLIER * math.sqrt(noise_m2)
        share = (_DISPUTED_AVERAGING if taken < due else _AVERAGING) / due
        self._travel_m = moved(travel_m, surprise_m, share * most_m / max(math.hypot(*surprise_m), most_m))
        margin = _BATCHED_MARGIN if self._rate.spacing is Spacing.BATCHED else 1.0
        return taken if travel_m2 > hover_m2 * margin**2 else None
