"""Machine code on disk. A file is named after all that went into it, so it is right or it is not found."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np


class MachineCode(NamedTuple):
    image: bytes  # an object file
    needs: list[str]  # the symbols that it leaves to the process


@cache
def cache_folder() -> Path | None:
    """The user's cache folder for feo-rt, or None if it cannot be written."""
    try:
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_folder()).close()
    except (OSError, RuntimeError):
        return None
    return _folder()


def file_name(name: str, *ingredients: object) -> str:
    return f"{name}-{hashlib.sha256(repr((_TOOLS, ingredients)).encode()).hexdigest()[:32]}"


def read(name: str) -> MachineCode | None:
    """None if it is missing or damaged."""
    try:
        checksum, _, body = (_folder() / "kernels" / name).read_bytes().partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(name, body):
        return None
    needs, _, image = body.partition(b"\n")
    return MachineCode(image, needs.decode().split())


def write(name: str, code: MachineCode) -> None:
    """If it can. Other processes see the whole file or none of it."""
    if (root := cache_folder()) is None or _tools() != _TOOLS:  # the latter after an upgrade under our feet
        return
    body, folder = " ".join(code.needs).encode() + b"\n" + code.image, root / "kernels"
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            (draft := Path(drafts, name)).write_bytes(_checksum(name, body) + b"\n" + body)
            draft.replace(folder / name)


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feo-rt"


def _checksum(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).hexdigest().encode()


def _tools() -> str:
    """A hash of what compiles: this package, Python, numpy, llvmlite, and numba with its settings."""
    specs = filter(None, map(find_spec, ("numba", "llvmlite")))
    files = [Path(str(spec.origin)).with_name("_version.py") for spec in specs]
    files += [*sorted(Path(__file__).parent.glob("*.py")), *Path().glob(".numba_config.yaml")]
    settings = sorted((name, os.environ[name]) for name in os.environ if name.startswith("NUMBA_"))
    versions = repr((sys.version, np.__version__, settings)).encode()
    return hashlib.sha256(b"".join([versions, *map(Path.read_bytes, files)])).hexdigest()


_TOOLS = _tools()
