"""A grid of numbers as delimited text. Headers and index columns are never read as data."""

import re
from collections.abc import Iterable
from itertools import chain

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Raster, check_shape
from feo_rt.files.tables.delimited import NO_VALUE, DelimitedText, Row, filled_width, is_number

_LIST_ROWS = 30  # with three columns, this many rows is a list of points rather than a grid
_LIST_FIX = "A grid has one value for each cell and no coordinates. Give a list of points as map.points."


def read_csv_grid(content: bytes, file: str) -> Raster:
    text = DelimitedText(content, file)
    _refuse_split_decimals(text)
    rows = text.rows()
    above: list[Row] = []
    for first in rows:
        if not _is_heading(first):
            break
        above = [*above[-1:], first]
    else:
        raise InputError("the file holds no rows of numbers", "Export the grid again.", file)
    _check_headings(text, above, first)
    values = _read_rows(text, chain([first], rows), first)
    blank_columns = len(first.cells) - values.shape[1]
    if above and not above[-1].cells[0].strip() and _counts_up(values[:, 0]):
        values = values[:, 1:]  # row numbers under a blank corner, as pandas and R write them
    elif min(values.shape) > 1 and np.isnan(values[0, 0]) and _counts_up(values[0, 1:]):
        values = values[1:, 1:] if _counts_up(values[1:, 0]) else values
    _refuse_labels(values, file)
    return Raster(values, notes=["the blank columns at its edges were left out"] if blank_columns else [])


def _is_comment(row: Row) -> bool:
    first = row.cells[0].strip()
    return first.startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", first)  # a failed formula


def _is_heading(row: Row) -> bool:
    """A comment, or a row that is at least half words. One bad cell does not make a row of data a heading."""
    filled = [cell.strip().lower() for cell in row.cells if cell.strip()]
    words = sum(not is_number(cell) and cell not in NO_VALUE and not cell.startswith("#") for cell in filled)
    return _is_comment(row) or 2 * words >= len(filled)


def _check_headings(text: DelimitedText, above: list[Row], first: Row) -> None:
    if not above:
        return
    cells = [cell.strip(" #").lower() for cell in above[-1].cells]
    if len(cells) <= 6 and ({"x", "y"} <= set(cells) or {"lat", "lon"} <= set(cells)):
        raise text.error(above[-1].line, "the header names coordinates, so this is not a grid", _LIST_FIX)
    if (
        not _is_comment(above[-1])
        and filled_width(cells) == filled_width(first.cells)
        and any(map(is_number, cells))
    ):
        fix = "Delete it if it is a header; else correct its cells."
        raise text.error(above[-1].line, "this row mixes words and numbers", fix)


def _read_rows(text: DelimitedText, rows: Iterable[Row], first: Row) -> FloatArray:
    lines = text.most_rows_from(first.line)
    check_shape((lines, len(first.cells)), text.file)
    values = np.empty((lines, len(first.cells)))
    used = np.zeros(len(first.cells), dtype=bool)
    least_width, count = filled_width(first.cells), 0
    for count, row in enumerate(rows, 1):
        width = filled_width(row.cells)
        least_width = max(least_width, width)
        if len(row.cells) < least_width or width > len(first.cells):
            cause = f"this row has {len(row.cells)} cells, but line {first.line} has {len(first.cells)}"
            raise text.error(row.line, cause, "Give every row the same length, and delete any other text.")
        values[count - 1] = np.nan
        values[count - 1, :width] = text.numbers(Row(row.line, row.cells[:width]))
        used[[width - 1, next(i for i, cell in enumerate(row.cells) if cell.strip())]] = True
    columns = np.flatnonzero(used)
    return values[:count, columns[0] : columns[-1] + 1]


def _counts_up(line: FloatArray) -> bool:
    return len(line) > 1 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _refuse_labels(values: FloatArray, file: str) -> None:
    if values.shape[1] == 3 and len(values) >= _LIST_ROWS:
        raise InputError("three long columns look like x, y and a value, not like a grid", _LIST_FIX, file)
    for lines, name in ((values, "row"), (values.T, "column")):
        if len(lines) > 2 and _is_axis(*lines[:3]):
            raise InputError(
                f"the first {name} ({', '.join(f'{value:g}' for value in lines[0, :4])}, ...) looks like "
                "an index or coordinates, not like data",
                f"Delete that {name}; the first row of data is the largest y. If it is data, save as NPY.",
                file,
            )


def _is_axis(first: FloatArray, second: FloatArray, third: FloatArray) -> bool:
    """Evenly spaced, apart from a corner cell, and unlike the lines after it."""
    with np.errstate(invalid="ignore", over="ignore"):
        if len(first) > 2 and _counts_up(first) and (len(first) > 3 or first[0] == 0):
            return bool(np.ptp(np.diff(second)) != 0 or np.diff(second)[0] == 0)
        steps = np.diff(first[1:])
        if len(steps) < 3 or not np.ptp(steps) < 0.05 * abs(steps.mean()):
            return False
        return bool(np.abs(first - second)[1:].mean() > 3 * np.abs(second - third)[1:].mean())


def _refuse_split_decimals(text: DelimitedText) -> None:
    if text.separator != "," or b"." in text.content or b'"' in text.content:
        return
    if found := re.search(rb",0\d+(?=,|\n|$)", text.content):
        line = text.content.count(b"\n", 0, found.start()) + 1
        cause = f"{found[0][1:20].decode()!r} suggests that commas mark both decimals and columns"
        raise text.error(line, cause, "Save it with decimal points, or with semicolons between columns.")
