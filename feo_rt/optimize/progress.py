"""How far the plan in hand has got, for whoever wants to show it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class SolveProgress:
    """In solver iterations. Threads add to it without a lock, so it is for display only."""

    done: int = 0
    expected: int = 0  # none while unknown


_WATCHED: ContextVar[SolveProgress] = ContextVar("progress")


def progress() -> SolveProgress:
    """What a solve in this context reports to."""
    return _WATCHED.get(None) or SolveProgress()


@contextmanager
def watched() -> Iterator[SolveProgress]:
    token = _WATCHED.set(SolveProgress())
    try:
        yield progress()
    finally:
        _WATCHED.reset(token)
