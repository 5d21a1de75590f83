"""A line on the terminal while a plan takes long."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from feo_rt.optimize.progress import SolveProgress, watched
from feo_tools.command_line.output import unescaped

_AFTER_S, _EVERY_S = 1.4, 0.2  # with the imports before it, that is 2 s
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def progress_line(command: str) -> Iterator[None]:
    """On standard error, if that is a terminal. The line is gone when the block ends."""
    terminal = unescaped(sys.stderr)
    if not terminal.isatty():
        yield
        return
    ended = threading.Event()
    with watched() as progress:
        drawer = threading.Thread(target=_draw, args=(terminal, command, progress, ended), daemon=True)
        drawer.start()
        try:
            yield
        finally:
            ended.set()
            drawer.join()


def _draw(terminal: TextIO, command: str, progress: SolveProgress, ended: threading.Event) -> None:
    began_s = time.monotonic()
    if ended.wait(_AFTER_S):
        return
    while True:
        line = f"feo {command}: {time.monotonic() - began_s:.0f} s, {_stage(progress)}"
        print(_ERASE_LINE + line, end="", file=terminal, flush=True)
        if ended.wait(_EVERY_S):
            print(_ERASE_LINE, end="", file=terminal, flush=True)
            return


def _stage(progress: SolveProgress) -> str:
    if not progress.done:
        return "preparing (a first run also compiles)"
    if progress.done > progress.expected:
        return f"iteration {progress.done}"
    return f"iteration {progress.done} of {progress.expected}"
