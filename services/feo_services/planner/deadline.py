"""How many solver iterations one tick may have."""

from collections.abc import Callable


class Deadline:
    """Allows an iteration while another as long as the last fits the budget, and always the first."""

    def __init__(self, stopwatch: Callable[[], float] | None, budget_ms: float, most_iterations: int) -> None:
        self._stopwatch = stopwatch or float  # without a stopwatch no time passes, and only the count limits
        self._began_s = self._asked_s = self._stopwatch()
        self._budget_s, self._most_iterations = budget_ms / 1e3, most_iterations
        self.iterations = 0

    def extend(self, budget_ms: float) -> None:
        self._budget_s = max(self._budget_s, budget_ms / 1e3)

    def may_iterate(self) -> bool:
        now_s = self._stopwatch()
        if self.iterations and (now_s - self._began_s) + (now_s - self._asked_s) > self._budget_s:
            self._most_iterations = self.iterations  # a refusal stands, so the count alone replays the tick
        self._asked_s = now_s
        if self.iterations >= self._most_iterations:
            return False
        self.iterations += 1
        return True

    def elapsed_ms(self) -> float:
        return 1e3 * (self._stopwatch() - self._began_s)
