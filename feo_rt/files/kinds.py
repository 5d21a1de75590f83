"""Telling the user that a file is of another kind than was asked for, and what takes that kind."""

import re
from os import PathLike
from pathlib import Path

from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.errors import InputError
from feo_rt.files.text import decode_text, read_file

_HEAD_BYTES = 1 << 16
_BY_CONTENT = (
    ("a flight log", rb"\A\x89MCAP", "Give it to feo replay, report, export or log info."),
    ("a mesh", rb"\Aply\s|\Asolid\b|\AglTF|^v( +[-+.\deE]+){3}", "Give it to feo inspect."),
    ("a scenario", rb"^\[(workspace|limits|site)\]", "Give it as SCENARIO."),
    ("a rig file", rb"^\[\[vehicles\]\]", "Give it with --rig."),
    ("an area", rb'"type"\s*:\s*"(Multi)?Polygon"|<kml\b', "Name it in a scenario, as site.area."),
    ("a ROS map", rb"^resolution:", "Name it in a scenario, as keep_out.occupancy_map."),
)


def read_settings_text(path: str | PathLike[str], wanted: str) -> str:
    """`wanted` is a kind as messages name it, such as "a scenario"."""
    head = _head(Path(path))
    found = {kind: fix for kind, sign, fix in _BY_CONTENT if re.search(sign, head, re.MULTILINE)}
    if found and wanted not in found:
        kind, fix = next(iter(found.items()))
        raise InputError(f"this is {kind}, not {wanted}", fix, path)
    return decode_text(read_file(path, MAX_SETTINGS_BYTES), str(path))


def _head(path: Path) -> bytes:
    """Empty if it cannot be read: `read_file` says why."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return b""
