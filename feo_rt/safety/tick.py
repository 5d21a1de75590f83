"""One pass of the control loop. Work that recurs is timed by it, and so needs no timer of its own."""

import math
from typing import NamedTuple


class Tick(NamedTuple):
    now_s: float
    last_s: float = math.inf  # of the tick before, if there was one
    running_s: float = 0.0  # since the first

    def next(self, now_s: float) -> "Tick":
        return Tick(now_s, self.now_s, self.running_s + max(now_s - self.now_s, 0.0))

    def ahead(self, lead_s: float) -> "Tick":
        return Tick(self.now_s + lead_s, self.last_s + lead_s, self.running_s)

    def is_due(self, period_s: float, from_s: float = 0.0) -> bool:
        """Whether `from_s`, or a whole number of periods after it, has come since the tick before.

        After a stall it is due once, however many periods were missed.
        """
        if not from_s <= self.last_s < math.inf:
            return self.now_s >= from_s
        return (self.now_s - from_s) // period_s > (self.last_s - from_s) // period_s


BEFORE_FIRST_TICK = Tick(math.inf)
