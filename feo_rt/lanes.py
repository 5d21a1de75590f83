"""A number type for kernels that holds eight floats, and computes on all of them at once.

The compiler does not vectorise a loop that looks values up in a table, as ray casting must. With this
type the kernels say so themselves, and still read as scalar code: the operators and functions defined
in `feo_rt.compiled.intrinsics` work on lanes, and a plain number stands for eight equal ones. LLVM maps them
to whatever vector instructions the processor has. This works inside kernels only, and no index is checked.
"""

import math
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import Intrinsic, inlined
from feo_rt.compiled.arguments import WIDTH

Lanes = Any  # for annotations

spread = Intrinsic("spread")
load = Intrinsic("load")
load_rows = Intrinsic("load_rows")
store = Intrinsic("store")
load_run = Intrinsic("load_run")
store_run = Intrinsic("store_run")
element = Intrinsic("element")
set_element = Intrinsic("set_element")
clear = Intrinsic("clear")
has_bit = Intrinsic("has_bit")
lane = Intrinsic("lane")
gather = Intrinsic("gather")

_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))


def lane_array(rows: int, columns: int) -> FloatArray:
    """Zeros of shape (rows, columns, WIDTH), aligned so that no load straddles two cache lines."""
    memory = np.zeros((rows * columns + 1) * WIDTH)
    skip = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[skip : skip + rows * columns * WIDTH].reshape(rows, columns, WIDTH)


@inlined
def lane_sum(lanes: Lanes) -> float:
    total = 0.0
    for i in range(WIDTH):
        total += lane(lanes, i)
    return total


@inlined
def sine_of_half_turns(half_turns: Lanes) -> Lanes:
    """sin(pi x) to 1e-15, from its series on the nearest quarter turn either side of zero."""
    wrapped = half_turns - 2.0 * np.floor(0.5 * half_turns + 0.25)
    angle = math.pi * min(wrapped, 1.0 - wrapped)
    series = spread(_SINE_SERIES[0])
    for coefficient in _SINE_SERIES[1:]:
        series = series * (angle * angle) + coefficient
    return series * angle
