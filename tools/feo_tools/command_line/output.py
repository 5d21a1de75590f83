"""How commands write their results."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO, cast


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and infinity become null. What a terminal would not show as text is escaped."""
    import msgspec  # here, so that `feo --help` does not wait for it

    text = msgspec.json.encode(result, enc_hook=_plain).decode()
    print(
        text if text.isprintable() else "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
    )


def printable(text: str) -> str:
    """Keep control characters in a user's text from reaching the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class _EscapedStream:
    """It denies being a terminal, since nothing can be drawn through it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(printable(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def escaped_streams() -> Iterator[None]:
    """All that is printed inside is made `printable`, by a command, a warning or a library alike."""
    output, errors = (stream and cast(TextIO, _EscapedStream(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(output), redirect_stderr(errors):
        yield


def unescaped(stream: TextIO) -> TextIO:
    """For code that draws on the terminal, and so must escape a user's text itself."""
    return stream.stream if isinstance(stream, _EscapedStream) else stream


class EscapingParser(argparse.ArgumentParser):
    """Its complaints quote the arguments, which may be names that a shell has expanded."""

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def search_text(figures: Mapping[str, Any]) -> str:
    """From a result's `seen`, `found` and `mean_time_s`."""
    if figures["seen"] is None:
        return "-"
    return "seen {seen:.1%}, found {found:.1%}, mean time {mean_time_s:.1f} s".format(**figures)
