import math
import sys
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import pytest

from feo_rt.compiled import bare_kernel, kernel, uncompiled
from feo_rt.routines import link, run


class Line(NamedTuple):
    slope: float
    offsets: tuple


@bare_kernel
def _weigh(table, line, flip, extra):
    total = 0.0 if extra is None else extra[0]
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            total += table[row, column] * (line.slope * row + line.offsets[1] * column)
    return -total if flip else total, table.size, flip


@kernel
def _sum_of_ones(count):
    return np.ones(count).sum()


@bare_kernel
def _run_linked(routine):
    return run(routine, math.inf)


def test_each_kind_of_argument_gets_its_own_code():
    table, line = np.arange(12.0).reshape(3, 4), Line(0.5, (1, -3))
    for arguments in [
        (table, line, True, None),
        (table.T, line, False, None),
        (table[::-1, ::2], line, False, None),
        (table.astype(np.uint8), Line(np.float32(2), (0, np.int32(-7))), np.True_, np.ones(1)),
        (table[:0], line, False, None),
    ]:
        assert _weigh(*arguments) == uncompiled(_weigh)(*arguments)


def test_closures_that_differ_only_in_a_size_get_their_own_code():
    def times(size):
        return bare_kernel(lambda x: size * x)

    assert [times(size)(1.5) for size in (2, 3, 2)] == [3.0, 4.5, 3.0]


def test_a_call_keeps_no_reference_to_its_arguments():
    table, line = np.ones((2, 2)), Line(0.5, (1, -3))
    _weigh(table, line, True, None)
    counts = [sys.getrefcount(value) for value in (table, table.dtype, line, Line)]
    for _ in range(100):
        _weigh(table, line, True, None)
    assert counts == [sys.getrefcount(value) for value in (table, table.dtype, line, Line)]


def test_what_a_kernel_cannot_take_or_return_is_refused():
    with pytest.raises(TypeError, match="no list"):
        _sum_of_ones([3])
    with pytest.raises(TypeError, match="too many"):
        _sum_of_ones((1.0,) * 2000)
    with pytest.raises(OverflowError):
        _sum_of_ones(2**70)
    with pytest.raises(TypeError, match="returns array"):
        kernel(lambda values: values)(np.ones(2))


def test_an_exception_in_a_kernel_is_raised_or_in_a_routine_gives_nan():
    routines = [[partial(_sum_of_ones, 3), partial(_sum_of_ones, count)] for count in (4, -1)]
    assert run(routines[0]) == _run_linked(link(routines[0])) == 7.0
    assert math.isnan(_run_linked(link(routines[1])))
    with pytest.raises(RuntimeError, match="_sum_of_ones"):
        run(routines[1])


def test_a_kernel_can_define_functions_and_leaves_numba_as_it_was():
    @kernel
    def twice_over(x):
        def add(y):
            return x + y

        return add(add(1))

    assert (twice_over(2), twice_over(0.25)) == (5, 1.5)
    assert "get_call_type" not in vars(numba.types.Function)
