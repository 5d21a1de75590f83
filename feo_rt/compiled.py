"""The one place that sets numba's options and decides where compiled kernels are cached."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets loops vectorise, but leaves out the flags that assume no NaN or infinity: those must stay visible.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}
_PROJECT_IMPORT = re.compile(r"^from (feo_\w+(?:\.\w+)*) import", re.MULTILINE)

inlined = register_jitable(
    forceinline=True, fastmath=_FAST_MATH, error_model="numpy"
)  # for a kernel's helpers


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and is cached on disk."""
    root = cache_folder()
    previous = numba.config.CACHE_DIR
    if root is not None:
        # Sizes that a closure bakes in get their own folder, so two processes never share a file name.
        sizes = [str(cell.cell_contents) for cell in function.__closure__ or ()]
        numba.config.CACHE_DIR = str(
            root / "kernels" / "-".join([_source_digest(function.__module__), *sizes])
        )
    try:
        jit = numba.njit(cache=root is not None, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = previous


@cache
def cache_folder() -> Path | None:
    """The user's cache folder for feo-rt, or None if it cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feo-rt"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


@cache
def _source_digest(module: str) -> str:
    """Hash a module and all it imports from the project: numba misses edits to callees in other files."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name in sys.modules:
            sources[name] = Path(str(sys.modules[name].__file__)).read_text(encoding="utf-8")
            pending += _PROJECT_IMPORT.findall(sources[name])
    return hashlib.sha256(repr((numba.__version__, sorted(sources.items()))).encode()).hexdigest()[:20]
