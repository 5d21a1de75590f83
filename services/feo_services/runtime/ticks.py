"""Periodic deadlines."""


class Schedule:
    """Deadlines are absolute, so lateness does not add up. Ticks that a stall swallowed are skipped."""

    def __init__(self, period_s: float, first_s: float) -> None:
        self.due_s = first_s
        self.missed = 0
        self._period_s = period_s

    def take(self, now_s: float) -> bool:
        """Whether a tick is due; if so, the next deadline is set."""
        if now_s < self.due_s:
            return False
        missed = int((now_s - self.due_s) / self._period_s)
        self.missed += missed
        self.due_s += (missed + 1) * self._period_s
        return True
