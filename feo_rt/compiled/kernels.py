"""The decorators, and how a call finds the machine code for its arguments."""

import sys
from collections.abc import Callable
from functools import cache, update_wrapper
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from feo_rt.compiled.arguments import Sorts, describe
from feo_rt.compiled.loader import Loaded, builtin, load

Function = TypeVar("Function", bound=Callable[..., Any])

HELPERS: list[tuple[Callable[..., Any], Callable[..., Any]]] = []  # of which numba has yet to be told

_VERSIONED = {"numpy", "numba", *sys.stdlib_module_names}  # the cache's key has their versions


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and is cached on disk.

    It takes arrays, numbers, None and tuples of these, by position. It returns numbers or None, and cannot
    print. Any exception within it comes out as a RuntimeError.
    """
    return cast(Function, Kernel(function, allocates=True))


def bare_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays. With no references to count, it is quicker to compile and to call."""
    return cast(Function, Kernel(function, allocates=False))


def inlined(function: Callable[..., Any], in_kernels: Callable[..., Any] | None = None) -> Any:
    """For a kernel's helpers. Python can still call them as they are, even if another stands `in_kernels`."""
    if in_kernels is not None:
        vars(function)["in_kernels"] = in_kernels
    HELPERS.append((function, in_kernels or function))
    return function


def uncompiled(function: Function) -> Function:
    """A kernel as it was written, for Python to run."""
    return cast(Function, getattr(function, "py_func", function))


class Kernel:
    def __init__(self, function: Any, allocates: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.allocates = function, allocates
        self._loaded: dict[bytes, Loaded] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds, words = _unpacker()(arguments)
        return (self._loaded.get(kinds) or self._load(kinds, arguments)).call(words)

    def bind(self, arguments: tuple[Any, ...]) -> tuple[int, bytes]:
        """The address of its entry for these arguments, and the words to give it."""
        kinds, words = _unpacker()(arguments)
        return (self._loaded.get(kinds) or self._load(kinds, arguments)).entry, words

    def _load(self, kinds: bytes, arguments: tuple[Any, ...]) -> Loaded:
        recipe = repr((_fingerprint(self, (), []), describe(arguments)))
        self._loaded[kinds] = load(
            self.py_func.__name__, recipe, lambda symbol: _compiler().build_kernel(self, arguments, symbol)
        )
        return self._loaded[kinds]

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when another kernel calls this one."""
        return _compiler().kernel_type(self)

    def __reduce__(self) -> str:
        """Like any function, it is not copied."""
        return str(self.py_func.__qualname__)


class Intrinsic:
    """Stands for the function of this name in `intrinsics`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"{self._name} works inside kernels only")

    def __repr__(self) -> str:
        return f"Intrinsic({self._name!r})"

    @property
    def _numba_type_(self) -> Any:
        return _compiler().intrinsic_type(self._name)


def _compiler() -> Any:
    return import_module("feo_rt.compiled.compiler")


@cache
def _unpacker() -> Callable[[tuple[Any, ...]], tuple[bytes, bytes]]:
    """From arguments to their kinds and their words. In Python it would take longer than many kernels."""
    return builtin(load("unpack", "", lambda symbol: _compiler().build_unpacker(symbol)).entry, Sorts())


def _fingerprint(value: Any, names: tuple[str, ...], seen: list[Any]) -> Any:
    """All that the compiler reads of `value`: code, and the constants and helpers that it names, in any file.

    `names` are those in the code that refers to `value`, and so all the attributes that it can look up.
    """
    if isinstance(value, Kernel):
        return value.allocates, _fingerprint(value.py_func, (), seen)
    if isinstance(value, np.ndarray):
        return describe(value), value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_fingerprint(item, names, seen) for item in value]
    if not isinstance(value, FunctionType | ModuleType | type):
        return repr(value)
    home = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
    if home.partition(".")[0] in _VERSIONED:
        return home, value.__name__
    if (visit := (value, () if isinstance(value, FunctionType) else names)) in seen:
        return seen.index(visit)
    seen.append(visit)
    if not isinstance(value, FunctionType):
        found = [(name, getattr(value, name)) for name in ("_fields", *names) if hasattr(value, name)]
        return home, value.__name__, _fingerprint(tuple(found), names, seen)
    function = getattr(value, "in_kernels", value)
    code, names = _read_code(function.__code__)
    found = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return home, code, _fingerprint((*found, *cells, function.__defaults__), names, seen)


def _read_code(code: Any) -> tuple[list[Any], tuple[str, ...]]:
    """Its instructions and constants, and the names that it uses, with those of the functions within it."""
    parts = [code.co_qualname, code.co_code, code.co_argcount, code.co_varnames, code.co_names]
    names = code.co_names
    for constant in code.co_consts:
        part, more = _read_code(constant) if isinstance(constant, type(code)) else (constant, ())
        parts, names = [*parts, part], names + more
    return parts, names
