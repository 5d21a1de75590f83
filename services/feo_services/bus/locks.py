"""File locks. The kernel frees one when its last holder dies, however it dies."""

import fcntl
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path


class FileLock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.descriptor: int | None = None  # a child that inherits it holds the lock too

    def acquire(self, timeout_s: float = 0.0) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not self._try_once():
            if time.monotonic() >= deadline_s:
                return False
            time.sleep(0.005)
        return True

    def release(self) -> None:
        if self.descriptor is not None:
            with suppress(OSError):  # another user's file, or its folder has gone
                self.path.unlink()
            os.close(self.descriptor)
            self.descriptor = None

    def _try_once(self) -> bool:
        flags = os.O_RDONLY | os.O_NOFOLLOW
        try:
            descriptor = os.open(self.path, flags)  # in /tmp, O_CREAT fails on another user's file
        except FileNotFoundError:
            self.path.parent.mkdir(mode=0o700, exist_ok=True)
            descriptor = os.open(self.path, flags | os.O_CREAT, 0o644)
        with suppress(BlockingIOError, FileNotFoundError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(descriptor), self.path.stat()):  # else the last holder unlinked it
                self.descriptor = descriptor
                return True
        os.close(descriptor)
        return False


def is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return False
    return False


def remove_if_unlocked(folder: Path) -> None:
    """Services that were started one by one share a folder, so the last to leave removes it."""
    if not any(map(is_held, folder.glob("*.lock"))):
        shutil.rmtree(folder, ignore_errors=True)
