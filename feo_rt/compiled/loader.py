"""Puts machine code into this process, from the cache if it is there."""

import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple, cast

from feo_rt.compiled.cache import MachineCode, file_name, read, write

_ONE_ARGUMENT = 0x8  # CPython's METH_O


class Loaded(NamedTuple):
    entry: int  # an address
    call: Callable[[bytes], Any]  # a kernel's entry for Python


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


LOADED: dict[str, Loaded] = {}

_LOCK = threading.RLock()


def load(name: str, recipe: str, build: Callable[[str], tuple[MachineCode, bool]]) -> Loaded:
    """`recipe` holds all that the code depends on, but for the tools and the processor.

    `build` compiles it under the symbol that it is given, and says whether it would run in another process.
    """
    with _LOCK:
        engine, symbol = _engine(), file_name(name, recipe, _processor())
        if symbol not in LOADED:
            code = read(symbol)
            if code is None or _missing(code):
                code, is_portable = build(symbol)
                if missing := _missing(code):  # LLVM would end the process
                    raise RuntimeError(f"kernel {name} needs {', '.join(missing)}, which cannot be found")
                if is_portable:
                    write(symbol, code)
            engine.add_object_file(_llvm().ObjectFileRef.from_data(code.image))
            engine.finalize_object()
            entry, call = (engine.get_function_address(symbol + end) for end in ("", ".call"))
            LOADED[symbol] = Loaded(entry, builtin(call, RuntimeError))
        return LOADED[symbol]


def builtin(address: int, owner: object) -> Any:
    """The C function `PyObject *f(owner, argument)`, as one of Python's. Through ctypes, calls are slower."""
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.byref(_method(address)), owner, None)


@cache  # the function refers to it for good
def _method(address: int) -> _Method:
    return _Method(b"kernel", address, _ONE_ARGUMENT, None)


def _missing(code: MachineCode) -> list[str]:
    return [symbol for symbol in code.needs if not _llvm().address_of_symbol(symbol)]


def _offer_runtime(name: str, prefix: str) -> None:
    """Tell LLVM the functions of one of numba's C extensions, which load without the rest of numba."""
    if "numba" in sys.modules:
        module = import_module(name)
    else:
        folder = Path(str(cast(Any, find_spec("numba")).origin)).parents[1].joinpath(*name.split(".")[:-1])
        module = module_from_spec(cast(Any, PathFinder.find_spec(name, [str(folder)])))
        sys.modules.pop(name, None)  # a later import must still bind it to its package
    for function, address in module.c_helpers.items():
        _llvm().add_symbol(prefix + function, address)


def _llvm() -> Any:
    """Late, since many commands import kernels and call none."""
    return import_module("llvmlite.binding")


@cache
def _engine() -> Any:
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    _offer_runtime("numba._helperlib", "numba_")
    _offer_runtime("numba.core.runtime._nrt_python", "NRT_")
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _processor() -> tuple[str, str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # numba then goes by the name, too
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features
