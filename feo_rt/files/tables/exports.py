"""Tells whose export a recording is, and reads those of Motive and Vicon."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from feo_rt.errors import InputError
from feo_rt.files.tables.columns import LENGTH_UNITS, read_rows, unit_symbol
from feo_rt.files.tables.delimited import DelimitedText, Row, is_number
from feo_rt.files.tables.plain import read_plain
from feo_rt.files.tables.take import Take, choose_body

_VICON_SECTIONS = ("trajectories", "objects", "segments")


def read_take(text: DelimitedText, body: str | None) -> Take:
    for row in islice(text.rows(), 20):
        first = row.cells[0].strip().lower()
        if first == "format version":
            return _read_motive(text, row, body)
        if first == "no_of_frames":
            from feo_rt.files.tables.qualisys import read_qualisys  # it loads scipy

            return read_qualisys(text, body)
        if first in (*_VICON_SECTIONS, "devices") and not "".join(row.cells[1:]).strip():
            return _read_vicon(text, body)
    return read_plain(text, body)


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
    name = choose_body(body, bodies, markers, "markers", text.file)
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
    name = choose_body(body, bodies, markers, "markers", text.file)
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
