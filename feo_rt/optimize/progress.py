"""How far the plan in hand has got, for whoever wants to show it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Progress:
    """In solver iterations. Threads add to it without a lock, so it is for display only."""

    done: int = 0
    expected: int = 0  # none while unknown


_WATCHED: ContextVar[Progress] = ContextVar("progress")


def progress() -> Progress:
    """What a solve in this context reports to."""
    return _WATCHED.get(None) or Progress()


@contextmanager
def watched() -> Iterator[Progress]:
    token = _WATCHED.set(Progress())
    try:
        yield progress()
    finally:
        _WATCHED.reset(token)
