"""What a kernel takes, and the 64-bit words in which it gets it.

An array is its address, then the length and the stride of each axis. A number is one word, and None is none.
A tuple is its items.
"""

from typing import Any

import numpy as np

WIDTH = 8  # the last axis of a lane array

ARRAY, TUPLE, FLOAT, TRUTH, INTEGER, NOTHING = range(6)
ARRAY_FLAGS = 0x1 | 0x2 | 0x400  # numpy's for C order, Fortran order and writeable

_BASES = {
    ARRAY: (np.ndarray,),
    TUPLE: (tuple,),
    FLOAT: (float, np.float32),
    TRUTH: (bool, np.bool_),
    INTEGER: (int, np.integer),
    NOTHING: (type(None),),
}


class Sorts(dict[type, int]):
    """The sort of each class. It keeps the classes alive, so their addresses tell them apart."""

    def __missing__(self, kind: type) -> int:
        for sort, bases in _BASES.items():
            if issubclass(kind, bases):
                return self.setdefault(kind, sort)
        raise TypeError(f"a kernel takes arrays, numbers, None and tuples of these, but no {kind.__name__}")

    def refuse_more(self) -> None:
        raise TypeError("too many arguments for a kernel")


def describe(value: Any) -> Any:
    """All of `value` that machine code depends on, in terms that hold from one process to the next."""
    if isinstance(value, np.ndarray):
        order = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "any"
        return value.dtype.descr, value.ndim, order, value.flags.writeable
    if isinstance(value, tuple):
        return type(value).__name__, getattr(value, "_fields", None), [describe(item) for item in value]
    return type(value).__module__, type(value).__name__
