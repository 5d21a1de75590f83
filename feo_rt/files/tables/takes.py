"""Motion over time as Motive, Vicon and plain CSV files hold it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.tables.columns import LENGTH_UNITS, TIME_UNITS, NamedColumns, read_rows, unit_symbol
from feo_rt.files.tables.delimited import DelimitedText, Row, is_number
from feo_rt.files.text import suggest

_TIME_NAMES = ("t", "time", "timestamp", "stamp", "seconds", "secs", "elapsed")
_POSITION_PREFIX = re.compile(r"|p|t|pos|.*position|.*translation")
_QUATERNION_PREFIX = re.compile(r"q|quat|quaternion|rot|.*orientation|.*rotation")
_SETPOINT_PREFIX = re.compile(r"sp|.*(setpoint|target)(pos|position)?|(ref|reference|des|desired|cmd)(pos)?")
_VICON_SECTIONS = ("trajectories", "objects", "segments")


@dataclass
class Take:
    """One body's columns, still in the file's units and axes. None stands for what the file does not say."""

    body: str
    lines: Sequence[int]
    times: FloatArray
    positions: FloatArray
    quaternions: FloatArray | None = None
    setpoints: FloatArray | None = None
    seconds_per_unit: float | None = None
    metres_per_unit: float | None = None
    usual_up_axis: str = "z"


def read_take(text: DelimitedText, body: str | None) -> Take:
    for row in islice(text.rows(), 20):
        first = row.cells[0].strip().lower()
        if first == "format version":
            return _read_motive(text, row, body)
        if first in (*_VICON_SECTIONS, "devices") and not "".join(row.cells[1:]).strip():
            return _read_vicon(text, body)
    return _read_plain(text, body)


def _choose(body: str | None, bodies: Sequence[str], others: Sequence[str], kind: str, file: str) -> str:
    """The one body, or the one named; a name may leave out a `Subject:` prefix and differ in case."""
    names = [*bodies, *others]
    if not names:
        raise InputError("it holds no positions", "Export it again with rigid bodies or markers.", file)
    if body is None:
        if len(bodies or others) == 1:
            return names[0]
        cause = f"it holds {len(bodies)} bodies" if bodies else f"it holds no rigid body, only {kind}"
        raise InputError(cause, f"Name one with --body. The choices are: {', '.join(names)}.", file)
    wanted = body.strip().lower()
    for spelled in (lambda name: name.lower(), lambda name: name.lower().rpartition(":")[2]):
        if len(matches := [name for name in names if spelled(name) == wanted]) == 1:
            return matches[0]
    raise InputError(f"no single body or marker is named {body!r}", suggest(body, names), file)


def _read_plain(text: DelimitedText, body: str | None) -> Take:
    table = NamedColumns(text, lambda names: bool(_time_name(names) and _vectors(names)), "t, x, y and z")
    vectors, time = _vectors(table.names), _time_name(table.names)
    positions = [prefix for prefix in vectors if _POSITION_PREFIX.fullmatch(prefix)]
    positions = [""] if "" in positions else positions
    others = [f"{prefix}xyz" for prefix in vectors if prefix not in positions]
    asked = body and re.sub(r"[\W_]", "", body).lower().removesuffix("xyz") + "xyz"
    label = _choose(asked, [f"{prefix}xyz" for prefix in positions], others, "other vectors", text.file)
    position = vectors[label.removesuffix("xyz")]
    is_main = [label.removesuffix("xyz")] == positions
    rotation = _first(
        v for p, v in vectors.items() if is_main and _QUATERNION_PREFIX.fullmatch(p) and len(v) == 4
    )
    setpoint = _first(v[:3] for p, v in vectors.items() if _SETPOINT_PREFIX.fullmatch(p))
    values = table.read([time, *position[:3], *rotation, *setpoint])
    scales = {table.scale(name, LENGTH_UNITS) for name in [*position[:3], *setpoint]} - {None}
    if len(scales) > 1:
        raise text.error(table.header.line, "the positions are in different units", "Convert them to one.")
    return Take(
        label,
        table.lines,
        values[:, 0],
        values[:, 1:4],
        values[:, 4:8] if rotation else None,
        values[:, -3:] if setpoint else None,
        table.scale(time, TIME_UNITS),
        next(iter(scales), None),
    )


def _first(choices: Iterable[list[str]]) -> list[str]:
    return next(iter(choices), [])


def _time_name(names: list[str]) -> str:
    return next((name for name in _TIME_NAMES if name in names), "")


def _vectors(names: list[str]) -> dict[str, list[str]]:
    """Columns that differ only in a leading or trailing x, y, z and perhaps w, by the rest of the name."""
    present, vectors = set(names), {}
    for name in names:
        for before, after in ((name[:-1], ""), ("", name[1:])):
            group = [f"{before}{axis}{after}" for axis in "xyzw"]
            if group[0] == name and present.issuperset(group[:3]):
                vectors[before + after] = group if group[3] in present else group[:3]
    return vectors


def _read_motive(text: DelimitedText, about: Row, body: str | None) -> Take:
    rows = (row for row in text.rows() if row.line > about.line)
    above: list[Row] = []
    for header in islice(rows, 10):
        if header.cells[0].strip().lower() == "frame" and len(above) >= 3:
            break
        if above or {"rigid body", "marker", "bone"} & {cell.strip().lower() for cell in header.cells}:
            above.append(header)
    else:
        cause = "this Motive export lacks its header rows: types, names, quantities, then Frame and Time"
        raise InputError(cause, "Export it again with headers, and leave them as they are.", text.file)
    columns: dict[str, dict[str, int]] = {}
    rigid = set()
    labels = zip(above[0].cells, above[1].cells, above[-1].cells, header.cells, strict=False)
    for index, (kind, name, quantity, axis) in enumerate(labels):
        if index >= 2:
            columns.setdefault(name.strip(), {}).setdefault(
                f"{quantity.strip()} {axis.strip()}".lower(), index
            )
            if kind.strip().lower() == "rigid body":
                rigid.add(name.strip())
    names = [name for name, found in columns.items() if all(f"position {axis}" in found for axis in "xyz")]
    bodies, markers = [name for name in names if name in rigid], [name for name in names if name not in rigid]
    name = _choose(body, bodies, markers, "markers", text.file)
    wanted = [f"position {axis}" for axis in "xyz"]
    if all(f"rotation {axis}" in columns[name] for axis in "xyzw"):  # Euler angles are left out
        wanted += [f"rotation {axis}" for axis in "xyzw"]
    values, lines = read_rows(
        text, _no_wider(text, rows, header), [1, *(columns[name][key] for key in wanted)]
    )
    cells = [cell.strip().lower() for cell in about.cells]
    unit = unit_symbol(dict(zip(cells[::2], cells[1::2], strict=False)).get("length units", ""))
    quaternions = values[:, 4:] if len(wanted) > 3 else None
    return Take(
        name, lines, values[:, 0], values[:, 1:4], quaternions, None, 1.0, LENGTH_UNITS.get(unit), "y"
    )


def _read_vicon(text: DelimitedText, body: str | None) -> Take:
    sections = {}
    columns: dict[str, dict[str, int]] = {}
    rows = text.rows()
    for title in rows:
        if title.cells[0].strip().lower() in _VICON_SECTIONS and len(head := list(islice(rows, 4))) == 4:
            if head[2].cells[0].strip().lower() != "frame":
                cause = "a Vicon section goes on with its rate, the names, a row from Frame, and the units"
                raise text.error(title.line, cause, "Export it again, and leave those rows as they are.")
            for name, found in _vicon_columns(head[1], head[2]).items():
                sections[name], columns[name] = head, found
    bodies = [name for name, found in columns.items() if {"tx", "ty", "tz"} <= set(found)]
    markers = [name for name, found in columns.items() if {"x", "y", "z"} <= set(found)]
    name = _choose(body, bodies, markers, "markers", text.file)
    (rate, _, header, units), found = sections[name], columns[name]
    rate_hz = float(text.numbers(rate, [0])[0])
    if not 0 < rate_hz < math.inf:
        raise text.error(rate.line, "the frame rate is not a positive number", "Export the file again.")
    wanted = ["tx", "ty", "tz"] if name in bodies else ["x", "y", "z"]
    if {"rx", "ry", "rz", "rw"} <= set(found):  # the export does not say which convention three angles follow
        wanted += ["rx", "ry", "rz", "rw"]
    below = (row for row in text.rows() if row.line > units.line)
    data = takewhile(lambda row: is_number(row.cells[0]) or "".join(row.cells[1:]).strip(), below)
    values, lines = read_rows(text, _no_wider(text, data, header), [0, *(found[key] for key in wanted)])
    unit = unit_symbol("".join(units.cells[found[wanted[0]] :][:1]))
    quaternions = values[:, 4:] if len(wanted) > 3 else None
    return Take(
        name, lines, values[:, 0], values[:, 1:4], quaternions, None, 1 / rate_hz, LENGTH_UNITS.get(unit)
    )


def _vicon_columns(names: Row, header: Row) -> dict[str, dict[str, int]]:
    """A name stands above the first of its columns only."""
    columns: dict[str, dict[str, int]] = {}
    name = ""
    for index, axis in enumerate(header.cells):
        if index < len(names.cells) and names.cells[index].strip():
            name = re.sub(r"^Global Angle (\(.*?\) )?", "", names.cells[index].strip())
        columns.setdefault(name, {}).setdefault(axis.strip().lower(), index)
    return columns


def _no_wider(text: DelimitedText, rows: Iterable[Row], header: Row) -> Iterator[Row]:
    """Exports may leave out trailing blanks, but a longer row has had its numbers split."""
    for row in rows:
        if "".join(row.cells[len(header.cells) + 1 :]).strip():
            cause = f"this row has {len(row.cells)} cells, but the header has {len(header.cells)}"
            raise text.error(row.line, cause, "With commas between columns, decimals need points.")
        yield row
