"""Lists of kernel calls that run without Python in between, and so without its lock.

A routine is a list of calls with all their arguments bound. `run` takes it as it is, in Python, or `link`ed,
in a kernel. So the solver's loop is written and compiled once, whatever footprint and limits it is given,
and parts written in Python take the same path.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from feo_rt.compiled import ENTRY

Routine = list[partial[Any]]  # each call returns a cost that is not negative, or None

_ENTRIES: dict[tuple[Any, ...], int] = {}


def run(routine: Any, ceiling: float = math.inf) -> float:
    """The sum of the calls' costs. It stops early once that is infinite or above `ceiling`."""
    total = 0.0
    for call in routine:
        total += call() or 0.0
        if total > ceiling or total == math.inf:
            break
    return total


def is_compiled(routines: Iterable[Routine]) -> bool:
    return all(isinstance(call.func, Dispatcher) for routine in routines for call in routine)


def link(routine: Routine) -> NDArray[np.int64]:
    """For each call: its kernel's address, its length, and its arguments. Keep `routine` alive meanwhile."""
    words: list[int] = []
    for call in routine:
        arguments = list(_words(call.args))
        words += [_entry(call.func, call.args), 2 + len(arguments), *arguments]
    return np.array(words, dtype=np.int64)


def _words(values: Sequence[Any]) -> Iterator[int]:
    for value in values:
        if isinstance(value, np.ndarray):  # as numba holds one, without an owner to count references on
            yield from (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        elif isinstance(value, tuple):
            yield from _words(value)
        else:
            yield struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else int(value)


def _entry(kernel: Any, arguments: tuple[Any, ...]) -> int:
    key = (kernel, _kind(arguments))
    if key not in _ENTRIES:
        signature = tuple(map(numba.typeof, arguments))
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        _ENTRIES[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
    return _ENTRIES[key]


def _kind(value: Any) -> Any:
    """Tells apart what `numba.typeof` does, in a tenth of the time."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


@intrinsic
def _call_at(_: Any, words: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(
            context.make_array(signature.args[0])(context, builder, values[0]).data, values[1:]
        )
        entry = builder.inttoptr(builder.load(first), ENTRY.as_pointer())
        return builder.call(entry, [builder.gep(first, [values[1].type(2)])])

    return numba.float64(words, numba.intp), generate


@overload(run, strict=False, jit_options={"no_cfunc_wrapper": True})
def _run_linked(routine: Any, ceiling: Any) -> Any:
    def run_linked(routine: Any, ceiling: Any) -> float:
        total, at = 0.0, 0
        while at < len(routine) and not (total > ceiling or total == math.inf):
            total += _call_at(routine, at)
            at += routine[at + 1]
        return total

    return run_linked
