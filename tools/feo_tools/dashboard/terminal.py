"""The terminal's keyboard and output, neither of which may ever block the loop that watches a flight."""

import os
import queue
import re
import select
import termios
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_ESCAPE_SEQUENCE = re.compile(r"\x1b(?:[\[O][0-?]*[ -/]*[@-~]?|.)?", re.DOTALL)
_MAX_BACKLOG = 1000
_DRAIN_S = 1.0


class Output:
    """Writes from a thread, because a paused terminal or a full pipe blocks its writer."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._texts: queue.Queue[str | None] = queue.Queue()
        self._thread = threading.Thread(target=self._run, name="dashboard output", daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._texts.unfinished_tasks > 0

    def write(self, text: str) -> None:
        if self._texts.qsize() < _MAX_BACKLOG:
            self._texts.put(text)

    def close(self) -> None:
        self._texts.put(None)
        self._thread.join(_DRAIN_S)

    def _run(self) -> None:
        while (text := self._texts.get()) is not None:
            with suppress(OSError, ValueError):  # the terminal or the pipe is gone
                self._stream.write(text)
                self._stream.flush()
            self._texts.task_done()


@contextmanager
def single_keys(stream: TextIO | None) -> Iterator[int | None]:
    """The descriptor of a terminal that now gives each key at once; None if there is no keyboard for us."""
    try:
        descriptor = stream.fileno() if stream else -1
        foreground = os.tcgetpgrp(descriptor) == os.getpgrp()
        saved = termios.tcgetattr(descriptor) if foreground else None
    except (OSError, ValueError, termios.error):
        saved = None
    if saved is None:
        yield None
        return
    mode = termios.tcgetattr(descriptor)
    mode[0] &= ~termios.IXON  # Ctrl-S would freeze the picture
    mode[3] &= ~(termios.ICANON | termios.ECHO)
    mode[6][termios.VSUSP] = b"\0"  # Ctrl-Z would freeze the launcher
    mode[6][termios.VMIN] = mode[6][termios.VTIME] = 0
    termios.tcsetattr(descriptor, termios.TCSANOW, mode)
    termios.tcflush(descriptor, termios.TCIFLUSH)  # what was typed ahead is no command
    try:
        yield descriptor
    finally:
        with suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSANOW, saved)


def read_keys(descriptor: int) -> str:
    """The keys pressed since the last call."""
    try:
        typed = os.read(descriptor, 4096) if select.select([descriptor], [], [], 0)[0] else b""
    except OSError:
        return ""
    keys = _ESCAPE_SEQUENCE.sub("", typed.decode(errors="ignore")).lower()
    return keys if len(set(keys)) <= 2 else ""  # more at once was pasted, not pressed
