"""The code between Python and a kernel: `unpacker` makes words of arguments, and entries read them."""

from collections.abc import Iterator
from functools import reduce
from itertools import count
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from feo_rt.compiled.arguments import ARRAY, ARRAY_FLAGS, FLOAT, INTEGER, TRUTH, TUPLE

_WORD, _INT, _DOUBLE, _OBJECT = ir.IntType(64), ir.IntType(32), ir.DoubleType(), ir.IntType(8).as_pointer()
_WORDS = _WORD.as_pointer()
_BUILTIN = ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT])
# After its header, numpy's C API gives an array data, ndim, shape, strides, base, dtype and flags.
_ARRAY_FIELDS = ir.LiteralStructType([_WORD, _INT, _WORDS, _WORDS, _OBJECT, _OBJECT, _INT])
_MOST_WORDS, _MOST_FOR_ONE = 1024, 1 + 2 * 64  # numpy allows 64 axes

ENTRY = ir.FunctionType(_DOUBLE, [_WORDS, _OBJECT])


def kernel_entries(context: Any, description: Any) -> ir.Module:
    """An `ENTRY`, for routines, and a builtin that calls it from Python with the words as bytes.

    The entry returns the kernel's result if that is a float, and else zero; NaN stands for an exception.
    Unless its second argument is null, it also stores there whether there was one, and any result.
    The builtin's owner is the error that it raises: numba gives the symbols `PyExc_*` a meaning of its own.
    """
    kinds, result_kind, convention = description.argtypes, description.restype, context.call_conv
    if not _is_plain(result_kind):
        raise TypeError(f"kernel {description.qualname} returns {result_kind}, and not numbers or None")
    module, name = context.create_module("entries"), description.llvm_cfunc_wrapper_name
    outcome_layout = ir.LiteralStructType([cgutils.bool_t, context.get_value_type(result_kind)])

    callee = ir.Function(module, convention.get_function_type(result_kind, kinds), description.llvm_func_name)
    entry = ir.Function(module, ENTRY, name)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [_WORD(i)])) for i in count())
    arguments = [_read(context, builder, kind, words) for kind in kinds]
    status, result = convention.call_function(builder, callee, result_kind, kinds, arguments, ("noinline",))
    with builder.if_then(cgutils.is_not_null(builder, entry.args[1])):
        outcome = cgutils.make_anonymous_struct(builder, [status.is_error, result])
        builder.store(outcome, builder.bitcast(entry.args[1], outcome_layout.as_pointer()))
    cost = result if result_kind == types.float64 else _DOUBLE(0.0)
    builder.ret(builder.select(status.is_error, _DOUBLE(float("nan")), cost))

    call = ir.Function(module, _BUILTIN, f"{name}.call")
    builder = ir.IRBuilder(call.append_basic_block())
    python, outcome = context.get_python_api(builder), builder.alloca(outcome_layout)
    words = builder.bitcast(python.bytes_as_string(call.args[1]), _WORDS)
    thread = python.save_thread()
    builder.call(entry, [words, builder.bitcast(outcome, _OBJECT)], attrs=("noinline",))
    python.restore_thread(thread)
    failed, result = cgutils.unpack_tuple(builder, builder.load(outcome), 2)
    with builder.if_then(failed):
        python.err_set_string(call.args[0], f"kernel {description.qualname} raised an exception")
        builder.ret(_OBJECT(None))
    builder.ret(python.from_native_value(result_kind, result))
    return module


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, item, words) for item in kind])
    if isinstance(kind, types.NoneType):
        return context.get_dummy_value()
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(next(words), _DOUBLE), types.float64, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    model, item = context.data_model_manager[kind], context.get_data_type(kind.dtype)
    data = builder.inttoptr(next(words), item.as_pointer())
    axes = [next(words) for _ in range(2 * kind.ndim)]
    fields = {
        "data": data,
        "nitems": reduce(builder.mul, axes[::2], _WORD(1)),
        "itemsize": _WORD(context.get_abi_sizeof(item)),
        "shape": cgutils.pack_array(builder, axes[::2], _WORD),
        "strides": cgutils.pack_array(builder, axes[1::2], _WORD),
    }
    array = model.get_value_type()(None)  # with no owner to count references on: the caller keeps it alive
    for name, value in fields.items():
        array = model.set(builder, array, value, name)
    return array


def unpacker(context: Any) -> ir.Module:
    """The builtin `unpack` of a `Sorts`. Of a tuple of arguments it makes two bytes: their kinds and words.

    The kinds are equal only for arguments that the same machine code can take.
    """
    module = context.create_module("unpack")
    unpack = ir.Function(module, _BUILTIN, "unpack")
    builder = ir.IRBuilder(unpack.append_basic_block())
    python, lists = context.get_python_api(builder), [builder.alloca(_WORD, _MOST_WORDS) for _ in range(2)]
    for words in lists:
        builder.store(_WORD(0), words)
    with builder.if_then(builder.not_(builder.call(_visitor(context, module), [*unpack.args, *lists]))):
        builder.ret(_OBJECT(None))
    texts = [
        python.bytes_from_string_and_size(
            builder.bitcast(builder.gep(words, [_WORD(1)]), _OBJECT),
            builder.mul(builder.load(words), _WORD(8)),
        )
        for words in lists
    ]
    with builder.if_then(cgutils.is_not_null(builder, python.err_occurred())):
        for text in texts:
            python.decref(text)
        builder.ret(_OBJECT(None))
    pair = python.tuple_pack(texts)
    for text in texts:
        python.decref(text)
    builder.ret(pair)
    return module


def _visitor(context: Any, module: ir.Module) -> ir.Function:
    """Appends one value to the lists of kinds and of words, each led by its length. False if it gave up."""
    visit = ir.Function(module, ir.FunctionType(cgutils.bool_t, [_OBJECT, _OBJECT, _WORDS, _WORDS]), "visit")
    builder = ir.IRBuilder(visit.append_basic_block())
    python, (sorts, value, kinds, words) = context.get_python_api(builder), visit.args

    def append(to: Any, *items: Any) -> None:
        for item in items:
            builder.store(length := builder.add(builder.load(to), _WORD(1)), to)
            builder.store(builder.zext(item, _WORD), builder.gep(to, [length]))

    def if_sort(wanted: int) -> Any:
        return builder.if_then(builder.icmp_signed("==", sort, sort.type(wanted)))

    used = builder.add(builder.load(kinds), builder.load(words))
    with builder.if_then(builder.icmp_signed(">=", used, _WORD(_MOST_WORDS - _MOST_FOR_ONE))):
        python.call_method(sorts, "refuse_more")
        builder.ret(cgutils.false_bit)
    python.decref(kind := python.object_type(value))
    with builder.if_then(cgutils.is_null(builder, python.dict_getitem(sorts, kind))):
        with builder.if_then(cgutils.is_null(builder, added := python.object_getitem(sorts, kind))):
            builder.ret(cgutils.false_bit)
        python.decref(added)
    sort = python.long_as_longlong(python.dict_getitem(sorts, kind))
    append(kinds, builder.ptrtoint(kind, _WORD))
    with if_sort(FLOAT):
        append(words, builder.bitcast(python.float_as_double(value), _WORD))
    with if_sort(INTEGER):
        append(words, python.long_as_longlong(value))
    with if_sort(TRUTH):
        append(words, python.object_istrue(value))
    with if_sort(TUPLE):
        append(kinds, size := python.tuple_size(value))
        with cgutils.for_range(builder, size) as loop:
            item = python._get_function(ir.FunctionType(_OBJECT, [_OBJECT, _WORD]), "PyTuple_GetItem")
            visited = builder.call(visit, [sorts, builder.call(item, [value, loop.index]), kinds, words])
            with builder.if_then(builder.not_(visited)):
                builder.ret(cgutils.false_bit)
    with if_sort(ARRAY):
        fields = cgutils.pointer_add(builder, value, object.__basicsize__, _ARRAY_FIELDS.as_pointer())
        data, ndim, shape, strides, _, dtype, flags = cgutils.unpack_tuple(builder, builder.load(fields), 7)
        append(kinds, python.object_hash(dtype), ndim, builder.and_(flags, _INT(ARRAY_FLAGS)))
        append(words, data)
        with cgutils.for_range(builder, ndim) as loop:
            append(words, *(builder.load(builder.gep(sizes, [loop.index])) for sizes in (shape, strides)))
    builder.ret(cgutils.true_bit)
    return visit
