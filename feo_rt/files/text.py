"""The one way that a user's file becomes bytes, and bytes become text."""

import codecs
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from itertools import islice
from os import PathLike
from pathlib import Path

from feo_rt.config.caps import MAX_FILE_BYTES, check_cap
from feo_rt.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(path: str | PathLike[str], cap_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device could block, or never end
            raise InputError("this is not an ordinary file", "Give the path of a file.", path)
        check_cap(status.st_size, cap_bytes, "bytes", "Check the path, or make the file smaller.", path)
        return Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", _missing_file_fix(Path(path)), path) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot be read ({cause})", "Check the path and its permissions.", path) from None


def as_utf8(content: bytes, file: str) -> bytes:
    """Text in any common encoding as UTF-8 with LF line ends. Clean text is not copied."""
    encoding = _wide_encoding(content)
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise InputError(
                f"this is not valid {encoding.upper()} text", "Save it as UTF-8.", file
            ) from None
    elif not content.isascii():
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            content.decode()
        except UnicodeError:
            # Only names and comments can hold such letters. A wrong guess shows as a name that is not found.
            content = content.decode("cp1252", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\0" in content:
        raise InputError("this is not a text file", "Check the path, or save it as UTF-8 text.", file)
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def decode_text(content: bytes, file: str) -> str:
    return as_utf8(content, file).decode()


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every second byte of mostly ASCII text.
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


@contextmanager
def blaming(file: str | PathLike[str]) -> Iterator[None]:
    """Name this file in any InputError that names none."""
    try:
        yield
    except InputError as error:
        if error.file:
            raise
        raise InputError(error.cause, error.fix, file, error.place) from None


@contextmanager
def decoding(kind: str, file: str) -> Iterator[None]:
    """Around a library's decoder, which may raise anything at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"this is not a readable {kind} ({reason})", "Correct it, or save it again.", file
        ) from None


def _missing_file_fix(path: Path) -> str:
    siblings = []
    with suppress(OSError):
        siblings = [sibling.name for sibling in islice(path.parent.iterdir(), 2000)]
    near = _nearest(path.name, siblings, likeness=0.85)
    return f"Did you mean {near!r}?" if near else "Check the path."


def _nearest(name: str, known: Iterable[str], likeness: float) -> str | None:
    by_lower = {choice.lower(): choice for choice in known}
    return next(
        (by_lower[near] for near in get_close_matches(name[:200].lower(), by_lower, 1, likeness)), None
    )


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for a name that is not known: the nearest known one, if any is near, and the choices."""
    choices = list(known)
    containing = (choice for choice in choices if len(name) > 2 and name.lower() in choice.lower())
    near = _nearest(name, choices, likeness=0.6) or next(containing, None)
    listed = f"The choices are: {', '.join(choices)}."
    return f"Did you mean {near!r}? {listed}" if near else listed
