"""Lists of kernel calls that run without Python in between, and so without its lock.

A routine is a list of calls with all their arguments bound. `run` takes it as it is, in Python, or `link`ed,
in a kernel. So the solver's loop is written and compiled once, whatever footprint and limits it is given,
and parts written in Python take the same path.
"""

import math
import struct
from collections.abc import Iterable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from feo_rt.compiled import Intrinsic, Kernel, inlined

Routine = list[partial[Any]]  # each call returns a cost that is not negative, or None

_call_at = Intrinsic("call_at")


def _run_linked(routine: Any, ceiling: float) -> float:
    total, at = 0.0, 0
    while at < len(routine) and not (total > ceiling or total == math.inf):
        total += _call_at(routine, at)
        at += routine[at + 1]
    return total


@partial(inlined, in_kernels=_run_linked)
def run(routine: Any, ceiling: float = math.inf) -> float:
    """The sum of the calls' costs. It stops early once that is infinite or above `ceiling`."""
    total = 0.0
    for call in routine:
        total += call() or 0.0
        if total > ceiling or total == math.inf:
            break
    return total


def is_compiled(routines: Iterable[Routine]) -> bool:
    return all(isinstance(call.func, Kernel) for routine in routines for call in routine)


def link(routine: Routine) -> NDArray[np.int64]:
    """For each call: its kernel's address, its length, and its arguments. Keep `routine` alive meanwhile."""
    linked = bytearray()
    for call in routine:
        entry, words = cast(Kernel, call.func).bind(call.args)
        linked += struct.pack("qq", entry, 2 + len(words) // 8) + words
    return np.frombuffer(linked, dtype=np.int64)
