"""The one place that sets numba's options. Kernels compile on first use, and numba caches them on disk."""

import hashlib
import re
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from feo_rt.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("feo-rt's vector kernels cannot run uncompiled", "Unset it.", place="NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])

# These flags let loops vectorise. Those that assume no NaN or infinity are left out, so both stay visible.
_OPTIONS = {
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_OWN_IMPORT = re.compile(rb"^from (feo_[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that makes arrays. It releases the GIL."""
    return _compiled(function, nogil=True)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays. With no references to count, it is quicker to compile and to call."""
    return _compiled(function, nogil=True, _nrt=False)


def short_kernel(function: Function) -> Function:
    """A `bare_kernel` that keeps the GIL, because it ends sooner than another thread could take over."""
    return _compiled(function, _nrt=False)


def inlined(function: Callable[..., Any], in_kernels: Callable[..., Any] | None = None) -> Any:
    """For a kernel's helpers. Python can still call them as they are, even if another stands `in_kernels`."""
    body, options = in_kernels or function, {"forceinline": True, **_OPTIONS}
    overload(function, jit_options=options, strict=False)(lambda *_, **__: body)
    return function


def cpu_time_s() -> float:
    """This thread's processor time, without what it spent on compiling and loading kernels."""
    return time.thread_time() - _COMPILING.spent_s


def _compiled(function: Function, **options: bool) -> Function:
    """Numba names a function's cache files after it, and does not notice a change in another module.

    So the name gets a hash of the sources that it depends on, and of the constants that it closes over.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    key = _source_hash(function.__module__) + repr(constants).encode()
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(key).hexdigest()[:12]}"
    compile_ = partial(numba.njit, function, **_OPTIONS, **options)
    try:
        return cast(Function, compile_(cache=True))
    except RuntimeError:  # no folder can be written
        return cast(Function, compile_())


@cache
def _source_hash(module: str) -> bytes:
    """Of a module, and of those of ours that it imports."""
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    imported = [_source_hash(name.decode()) for name in _OWN_IMPORT.findall(source)]
    return hashlib.sha256(b"".join([source, *imported])).digest()


class _CompileTimer(event.Listener):
    """Numba holds its compiler lock, perhaps several times over, while it compiles or loads."""

    def __init__(self) -> None:
        self._thread = threading.local()

    @property
    def spent_s(self) -> float:
        return getattr(self._thread, "spent_s", 0.0)

    def on_start(self, _: event.Event) -> None:
        self._thread.depth = getattr(self._thread, "depth", 0) + 1
        if self._thread.depth == 1:
            self._thread.began_s = time.thread_time()

    def on_end(self, _: event.Event) -> None:
        if depth := getattr(self._thread, "depth", 0):  # zero if this was imported while the lock was held
            self._thread.depth = depth - 1
            self._thread.spent_s = self.spent_s + (time.thread_time() - self._thread.began_s) * (depth == 1)


event.register("numba:compiler_lock", _COMPILING := _CompileTimer())
