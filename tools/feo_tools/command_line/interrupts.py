"""Makes sure that a Ctrl-C is never lost."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_RESEND_AFTER_S = 0.05


@contextmanager
def resending_lost_interrupts() -> Iterator[None]:
    """Python drops a KeyboardInterrupt that lands in a finaliser, and every import runs some."""
    previous = sys.unraisablehook

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            previous(unraisable)
            return
        target = (threading.main_thread().ident, signal.SIGINT)
        timer = threading.Timer(_RESEND_AFTER_S, signal.pthread_kill, target)  # at once, it would land here
        timer.daemon = True
        timer.start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous
