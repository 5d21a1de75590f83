"""Reads a vehicle's reports into measurements, when it positions itself with a deck.

The firmware reports an estimate whether or not any station is received, and its list of stations is up to
a second old when all have gone. But its variances grow from the first moment without a measurement.
"""

import math

from feo_rt.config.decks import Deck
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Measurement, Onboard, Reception, Verdict

_AVERAGING = 0.025  # per report, so over 2 s
_OLDEST_LIST_S = 1.0  # in the dark, the firmware renews its list every 0.5 s, from the 0.5 s before


class DeckSource:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._last: tuple[float, Reception] | None = None
        self._is_aided = False
        self._sure_s = -math.inf  # when the variances last showed a measurement
        self._refused_share = 0.0

    def read(self, onboard: Onboard) -> Measurement:
        """Call once for each report."""
        time_s, reception, was_aided = onboard.time_s, onboard.reception, self._is_aided
        if reception is None or not all(0 < each < math.inf for each in reception.variances_m2):
            return Measurement(time_s, Verdict.INVALID)
        # The variances come in a packet of their own, and a lost one leaves them as they were.
        if self._last is None or reception.variances_m2 != self._last[1].variances_m2:
            self._is_aided, self._last = self._has_measured(time_s, reception), (time_s, reception)
        if not self._is_aided:
            # A list of one station has hidden the start of the gap, and is now known to have been old.
            was_hidden = was_aided and reception.stations == 0
            began_s = max(self._sure_s, time_s - _OLDEST_LIST_S) if was_hidden else math.inf
            return Measurement(time_s, Verdict.MISSING, gap_began_s=began_s)
        self._refused_share += _AVERAGING * (reception.has_refused - self._refused_share)
        return Measurement(
            time_s,
            position_m=onboard.position_m,
            variance_m2=sum(reception.variances_m2[:2]) / 2,
            is_disputed=self._refused_share > THRESHOLDS.disputed_ratio,
        )

    def _has_measured(self, time_s: float, reception: Reception) -> bool:
        if max(reception.variances_m2) > self._deck.usable_m**2:
            return False
        if self._last is None:
            return bool(reception.stations)
        last_s, last = self._last
        # Growth slows in proportion as a gap goes on, so less is enough to continue one.
        least_per_s = THRESHOLDS.unaided_growth_per_s * (1.0 if self._is_aided else 0.5)
        least_ratio = 1 + least_per_s * (time_s - last_s)
        if any(
            now <= least_ratio * before
            for now, before in zip(reception.variances_m2, last.variances_m2, strict=True)
        ):
            self._sure_s = time_s
            return True
        return reception.stations == 1  # it measures little along its beam, so every variance may grow
