"""How commands write their results."""

import argparse
from collections.abc import Mapping
from typing import Any

import msgspec


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and infinity become null."""
    print(msgspec.json.encode(result, enc_hook=_plain).decode())


def printable(text: str) -> str:
    """Keep control characters in a user's text from reaching the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def search_text(figures: Mapping[str, Any]) -> str:
    """From a result's `seen`, `found` and `mean_time_s`."""
    if figures["seen"] is None:
        return "-"
    return "seen {seen:.1%}, found {found:.1%}, mean time {mean_time_s:.1f} s".format(**figures)
