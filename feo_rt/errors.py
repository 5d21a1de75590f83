"""Errors that a user is meant to read."""

from importlib import import_module
from os import PathLike
from types import ModuleType


class FeoError(Exception):
    """Something could not be done. The message says why; the command exits with status 1."""


class InputError(FeoError):
    """Bad input or usage, told as file, place, cause and fix. The command exits with status 2."""

    def __init__(self, cause: str, fix: str = "", file: str | PathLike[str] = "", place: str = "") -> None:
        super().__init__(cause, fix, str(file), place)
        self.cause, self.fix, self.file, self.place = cause, fix, str(file), place

    def __str__(self) -> str:
        problem = ": ".join(part for part in (self.file, self.place, self.cause.rstrip(".")) if part)
        return f"{problem}. {self.fix}".strip()


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the optional package {module!r}, which did not load ({error})",
            f'From a checkout of feo-rt, run: pip install ".[{extra}]"',
        ) from error
