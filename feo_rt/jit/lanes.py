"""A number type for kernels that holds eight floats, and computes on all of them at once.

The compiler does not vectorise a loop that looks values up in a table, as ray casting must. With this
type the kernels say so themselves, and still read as scalar code: the operators and functions defined here
work on lanes, and a plain number stands for eight equal ones. LLVM maps them to whatever vector instructions
the processor has. This works inside kernels only, and no index is checked.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

from feo_rt.arrays import FloatArray
from feo_rt.jit import inlined

Lanes = Any  # for annotations
WIDTH = 8  # the last axis of a lane array

_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_INT = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


_LANES, _MASK = _Vector("FeoLanes", _DOUBLES), _Vector("FeoMask", _BITS)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.layout)


def _define(function: Any, operands: int, result: Any, emit: Callable[..., Any]) -> None:
    """Teach the compiler `function` of lanes, masks and numbers, given what emits its instructions."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in pairs))

    def typed(*kinds: Any) -> Any:
        is_ours = len(kinds) == operands and any(isinstance(kind, _Vector) for kind in kinds)
        return result(*map(types.unliteral, kinds)) if is_ours else None

    # Numba reads the typer's parameters, so there is one for each number of operands.
    typers = lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c)
    type_callable(function)(lambda _: typers[operands - 1])
    for kinds in itertools.product((_Vector, types.Number), repeat=operands):
        if _Vector in kinds:
            lower_builtin(function, *kinds)(generate)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    first = builder.insert_element(_DOUBLES(None), context.cast(builder, value, kind, types.float64), _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _unary(name: str) -> Callable[..., Any]:
    return lambda builder, a: _call(builder, f"llvm.{name}.v{WIDTH}f64", _DOUBLES, a)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _selection(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    return _call(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


_define(operator.neg, 1, _LANES, ir.IRBuilder.fneg)
_define(operator.add, 2, _LANES, ir.IRBuilder.fadd)
_define(operator.sub, 2, _LANES, ir.IRBuilder.fsub)
_define(operator.mul, 2, _LANES, ir.IRBuilder.fmul)
_define(operator.truediv, 2, _LANES, ir.IRBuilder.fdiv)
_define(operator.and_, 2, _MASK, ir.IRBuilder.and_)
_define(operator.or_, 2, _MASK, ir.IRBuilder.or_)
_define(operator.lt, 2, _MASK, _comparison("<"))
_define(operator.le, 2, _MASK, _comparison("<="))
_define(operator.gt, 2, _MASK, _comparison(">"))
_define(operator.ge, 2, _MASK, _comparison(">="))
_define(operator.eq, 2, _MASK, _comparison("=="))
_define(min, 2, _LANES, _selection("<"))  # with a NaN, both give their second operand
_define(max, 2, _LANES, _selection(">"))
_define(abs, 1, _LANES, _unary("fabs"))
_define(np.floor, 1, _LANES, _unary("floor"))
_define(np.sqrt, 1, _LANES, _unary("sqrt"))
_define(np.where, 3, _LANES, ir.IRBuilder.select)
_define(np.any, 1, types.boolean, _any)


def where(condition: Any, yes: Lanes, no: Lanes) -> Lanes:
    """`np.where` for code that serves both lanes and floats."""
    return yes if condition else no


@overload(where, jit_options={"forceinline": True}, strict=False)
def _where(condition: Any, yes: Any, no: Any) -> Callable[..., Any]:
    if isinstance(condition, _Vector):
        return lambda condition, yes, no: np.where(condition, yes, no)
    return lambda condition, yes, no: yes if condition else no


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Lanes that all hold `number`."""
    return _LANES(number), lambda context, builder, __, values: _spread(context, builder, values[0], number)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    indices = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    columns = builder.extract_value(array.shape, 1)
    offset = builder.add(builder.mul(indices[0], columns), indices[1])
    return builder.gep(builder.bitcast(array.data, _DOUBLES.as_pointer()), [offset])


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column]` of a `lane_array`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, row, column), generate


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, row: Any, column: Any, count: Any) -> Any:
    """A tuple of `load` for `count` rows from `row` on, which stays in registers. `count` is a constant."""
    result = types.UniTuple(_LANES, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.add(values[1], values[1].type(i)) for i in range(len(result))]
        addresses = [_address(context, builder, signature, (values[0], at, values[2])) for at in rows]
        return context.make_tuple(builder, result, [builder.load(at, align=8) for at in addresses])

    return result(array, types.intp, column, count), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`array[row, column] = lanes` for a `lane_array`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _spread(context, builder, values[3], signature.args[3])
        builder.store(value, _address(context, builder, signature, values), align=8)

    return types.void(array, row, column, lanes), generate


def _run(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """Address, alignment and mask, as LLVM's masked loads and stores take them."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.bitcast(builder.gep(data, [values[1]]), _DOUBLES.as_pointer())
    count = _spread(context, builder, values[2], types.intp)
    return address, _INT(8), builder.fcmp_ordered("<", _DOUBLES([float(i) for i in range(WIDTH)]), count)


@intrinsic
def load_run(_: Any, array: Any, start: Any, count: Any) -> Any:
    """`array.flat[start : start + min(count, WIDTH)]` of any contiguous array, then zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _run(context, builder, signature, values)
        return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _DOUBLES, *run, _DOUBLES(None))

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def store_run(_: Any, array: Any, start: Any, count: Any, lanes: Any) -> Any:
    """The reverse of `load_run`. It touches nothing past the run."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _run(context, builder, signature, values)
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), values[3], *run)

    return types.void(array, types.intp, types.intp, _LANES), generate


def _element_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def element(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` of a contiguous array."""
    return types.float64(array, types.intp), lambda *call: call[1].load(_element_address(*call))


@intrinsic
def set_element(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array.flat[index] = value` for a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _element_address(context, builder, signature, values))

    return types.void(array, types.intp, types.float64), generate


@intrinsic
def clear(_: Any, array: Any) -> Any:
    """`array[...] = 0` for a contiguous array. Numba's own compiles slowly."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        held = context.make_array(signature.args[0])(context, builder, values[0])
        cgutils.memset(builder, held.data, builder.mul(held.nitems, held.itemsize), 0)

    return types.void(array), generate


@intrinsic
def has_bit(_: Any, masks: Any, row: Any, bit: Any) -> Any:
    """`masks[row] >> bit & 1` for a tuple of integers. Numba's own look-up is a switch, slow to compile."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = ir.VectorType(ir.IntType(64), len(masks))(None)
        for i, mask in enumerate(cgutils.unpack_tuple(builder, values[0])):
            table = builder.insert_element(table, mask, _INT(i))
        return builder.trunc(
            builder.lshr(builder.extract_element(table, values[1]), values[2]), ir.IntType(1)
        )

    return types.boolean(masks, types.int64, types.int64), generate


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    """One of the floats."""
    return types.float64(lanes, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def gather(_: Any, array: Any, index: Any, offset: Any) -> Any:
    """`array.flat[index + offset]` of a contiguous array, for lanes of whole numbers and one integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        start, result = builder.gep(data, [values[2]]), _DOUBLES(None)
        indices = builder.fptosi(values[1], ir.VectorType(_INT, WIDTH))
        for i in map(_INT, range(WIDTH)):  # eight loads took half the time of a Xeon's gather instruction
            value = builder.load(builder.gep(start, [builder.extract_element(indices, i)]))
            result = builder.insert_element(result, value, i)
        return result

    return _LANES(array, index, types.intp), generate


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
