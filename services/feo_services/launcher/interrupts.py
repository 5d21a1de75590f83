"""What the terminal's signals mean to a launcher."""

import signal
import time
from typing import Any, Self

_ECHO_S = 0.05  # wrappers such as `timeout` pass one Ctrl-C on twice, and an echo must not cut the motors


class Interrupts:
    """While entered, signals only set flags."""

    def __init__(self) -> None:
        self.land = False  # the first Ctrl-C, a closed terminal, or a request to terminate
        self.stop = False  # the second Ctrl-C
        self._first_ctrl_c_s: float | None = None
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            self._before[number] = signal.signal(number, self._note)
        for number in (signal.SIGTSTP, signal.SIGTTOU, signal.SIGTTIN):  # suspended, it could restart nothing
            self._before[number] = signal.signal(number, signal.SIG_IGN)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        self.land = True
        if number == signal.SIGINT:
            now_s = time.monotonic()
            self._first_ctrl_c_s = self._first_ctrl_c_s or now_s
            self.stop |= now_s - self._first_ctrl_c_s > _ECHO_S
