"""The finished runs of a sweep, one JSON object a line. It is what lets a sweep resume."""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from feo_rt.errors import InputError
from feo_tools.sweep.jobs import Job, Row

_NAME = "runs.jsonl"
_HEADER = b'{"feo_sweep":1}\n'


class _Entry(msgspec.Struct):
    key: str
    factors: Row
    result: Row


class Journal:
    """Claims a folder that is new, empty, or an earlier sweep's."""

    def __init__(self, folder: Path) -> None:
        path = folder / _NAME
        if not _is_ours(path) and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError("this holds something other than a sweep", "Give --out a new folder.", folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError("another sweep is running here", "Wait for it, or stop it.", folder) from None
        self.results: dict[str, Row] = {}
        self._read()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, job: Job, result: Row) -> None:
        line = msgspec.json.encode(_Entry(job.key, job.factors, result))
        self._append(line + b"\n")
        self._take(line)  # read back, so that a resumed table equals a fresh one

    def _read(self) -> None:
        self._file.seek(0)
        if _HEADER.startswith(self._file.read(len(_HEADER) + 1)):  # a full disk may have cut it short
            self._file.truncate(0)
        self._file.seek(0)
        line = b""
        for line in self._file:
            with suppress(msgspec.DecodeError, UnicodeDecodeError):  # the header, or a line cut short
                self._take(line)
        if not line.endswith(b"\n"):
            self._append(b"\n" if line else _HEADER)

    def _take(self, line: bytes) -> None:
        entry = msgspec.json.decode(line, type=_Entry)
        self.results[entry.key] = entry.result

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        first_line = file.readline(100)
    return _HEADER.strip() in first_line or _HEADER.startswith(first_line)
