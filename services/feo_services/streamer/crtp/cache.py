"""Keeps the firmware's tables of names between connections, as plain data under a checksum."""

import os
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from feo_rt.errors import InputError
from feo_rt.files.text import read_file

_MAX_BYTES = 2**20


class TableCache:
    """It never raises: a table that cannot be read or kept is downloaded again."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def load(self, key: str) -> list[bytes] | None:
        if self._folder is None:
            return None
        with suppress(OSError, InputError, msgspec.DecodeError):
            data = read_file(self._folder / key, _MAX_BYTES)
            checksum, body = data[:4], data[4:]
            if checksum == _checksum(key, body):  # a wrong table would have us write the wrong parameters
                return msgspec.msgpack.decode(body, type=list[bytes])
        return None

    def store(self, key: str, entries: Sequence[bytes]) -> None:
        if self._folder is None:
            return
        body = msgspec.msgpack.encode(entries)
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                draft = Path(scratch, key)
                draft.write_bytes(_checksum(key, body) + body)
                draft.replace(self._folder / key)


def user_cache() -> TableCache:
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # there is no home folder
        return TableCache(None)
    return TableCache(root / "feo-rt" / "firmware-tables")


def _checksum(key: str, body: bytes) -> bytes:
    return zlib.crc32(key.encode() + body).to_bytes(4, "little")
