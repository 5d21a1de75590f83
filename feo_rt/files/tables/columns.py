"""Tables whose columns have names, and perhaps units."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE, MAX_TABLE_ROWS, check_cap
from feo_rt.errors import InputError
from feo_rt.files.tables.delimited import DelimitedText, Row, filled_width, is_number

LENGTH_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    "": "", "-": "", "meter": "m", "metre": "m", "centimeter": "cm", "centimetre": "cm", "millimeter": "mm",
    "millimetre": "mm", "feet": "ft", "inche": "in", "inch": "in", "sec": "s", "second": "s", "msec": "ms",
    "millisecond": "ms", "µs": "us", "μs": "us", "usec": "us", "microsecond": "us", "nanosecond": "ns",
}  # fmt: skip
_BRACKETED = re.compile(r"(.*?)[(\[]([^(\[]*)[)\]]")
_SUFFIXED = re.compile(r"(.+)[ _/](m|cm|mm|ft|in|s|ms|us|ns)")
_HEADER_SEARCH_ROWS = 200
_COMMENT_MARKS = ("#", "%", "//")


def unit_symbol(written: str) -> str:
    word = written.strip(" ()[]").lower()
    return _SPELLINGS.get(word, _SPELLINGS.get(word.removesuffix("s")) or word)


def read_rows(text: DelimitedText, rows: Iterable[Row], columns: Sequence[int]) -> tuple[FloatArray, array]:
    """The numbers in those columns, and each row's line in the file."""
    values, lines = array("d"), array("q")
    for row in rows:
        if not lines:
            check_cap(text.most_rows_from(row.line), MAX_TABLE_ROWS, "rows", "Shorten the file.", text.file)
        values.frombytes(text.numbers(row, columns).tobytes())
        lines.append(row.line)
    if not lines:
        raise InputError("there are no rows of numbers below the header", "Export the file again.", text.file)
    return np.array(values).reshape(-1, len(columns)), lines


class NamedColumns:
    """Names are in lower case, with letters and digits only; `x_mm`, `X (mm)` and a row of units all work."""

    def __init__(self, text: DelimitedText, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        self.text = text
        self.lines: Sequence[int] = ()
        rows = text.rows()
        for self.header in islice(rows, _HEADER_SEARCH_ROWS):
            cells = self.header.cells[: filled_width(self.header.cells)]
            if text.separator == " " and cells[0] in _COMMENT_MARKS:  # as TUM and numpy.savetxt write it
                cells = cells[1:]
            labels = [_split_label(cell) for cell in cells]
            self.names, self.units = [name for name, _ in labels], [unit for _, unit in labels]
            if is_header(self.names):
                break
        else:
            first = next(text.rows(), None)
            found = f"the first row is {', '.join(first.cells)[:80]!r}" if first else "the file is empty"
            fix = "Add such a row above the numbers."
            raise InputError(f"no header row names the columns {wanted}; {found}", fix, text.file)
        self._rows = self._after_units(row for row in rows if not _is_comment(row))

    def index(self, name: str) -> int:
        if self.names.count(name) > 1:
            raise self.text.error(
                self.header.line, f"two columns are named {name!r}", "Rename or delete one."
            )
        return self.names.index(name)

    def scale(self, name: str, units: dict[str, float]) -> float | None:
        """SI units per unit of that column; None if the file does not say."""
        unit = self.units[self.index(name)]
        if unit and unit not in units:
            cause = f"the unit {unit[:20]!r} of column {name!r} is not known"
            raise self.text.error(self.header.line, cause, f"Use one of {', '.join(units)}.")
        return units.get(unit)

    def read(self, names: Sequence[str]) -> FloatArray:
        """Read the table, once. A blank cell is NaN."""
        values, self.lines = read_rows(self.text, self._even_rows(), [self.index(name) for name in names])
        return values

    def read_lengths(self, names: Sequence[str], unitless: Sequence[str] = ()) -> FloatArray:
        """Read the table, once: `names` in metres, then `unitless`. Every cell must hold a number."""
        scales = [self.scale(name, LENGTH_UNITS) or 1.0 for name in names] + [1.0] * len(unitless)
        values = self.read([*names, *unitless])
        for row, column in np.argwhere(~(np.abs(values) <= MAX_MAGNITUDE))[:1]:
            cause = f"column {[*names, *unitless][column]!r} is blank, NaN or huge"
            raise self.text.error(self.lines[row], cause, "Fill it in, or delete the row.")
        return values * scales

    def _after_units(self, rows: Iterator[Row]) -> Iterator[Row]:
        row = next(rows, None)
        if row is None:
            return rows
        if any(map(is_number, row.cells)):
            return chain([row], rows)
        for column, cell in enumerate(row.cells[: len(self.units)]):
            self.units[column] = unit_symbol(cell) or self.units[column]
        return rows

    def _even_rows(self) -> Iterator[Row]:
        for row in self._rows:
            if not filled_width(row.cells) <= len(self.names) <= len(row.cells):
                cause = f"this row has {len(row.cells)} cells, but the header has {len(self.names)}"
                fix = "Complete or delete the row. With commas between columns, decimals need points."
                raise self.text.error(row.line, cause, fix)
            yield row


def _is_comment(row: Row) -> bool:
    return row.cells[0].strip() == "#" or row.cells[0].startswith("# ")


def _split_label(cell: str) -> tuple[str, str]:
    label = cell.strip().lower()[:200]
    parts = _BRACKETED.fullmatch(label) or _SUFFIXED.fullmatch(label)
    name, unit = parts.groups() if parts else (label, "")
    return re.sub(r"[\W_]", "", name), unit_symbol(unit)
