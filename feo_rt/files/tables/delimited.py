"""Rows of text as spreadsheets and instruments save them, whatever the separator and the decimal mark."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_LINE_BYTES, MAX_LINES, check_cap
from feo_rt.errors import InputError
from feo_rt.files.text import as_utf8

NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_SAMPLE_BYTES = 20_000
# A mark that cannot be separating thousands: not three digits after it, or not one to three before it.
_SURELY_DECIMAL = rb"MARK(?:(?<=\d.)(?:\d{1,2}|\d{4,})(?![\d.])|(?:(?<=\d{4}.)|(?<=(?<![\d.,])0.))\d)"


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


class DelimitedText:
    def __init__(self, content: bytes, file: str, separator: str | None = None) -> None:
        """The separator is detected unless given; " " stands for any run of white space."""
        self.content, self.file = as_utf8(content, file), file
        self._line_count = self.content.count(b"\n") + (not self.content.endswith(b"\n"))
        check_cap(self._line_count, MAX_LINES, "lines", "Make the file shorter.", file)
        self.separator = separator or _detect_separator(self.content)
        self._decimal_mark = ""

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty. Cells may still have spaces around them."""
        stream = io.BytesIO(self.content)
        for line, raw in enumerate(iter(lambda: stream.readline(MAX_LINE_BYTES + 1), b""), 1):
            check_cap(len(raw), MAX_LINE_BYTES, "bytes in one line", "Check the line ends.", self.file)
            cells = self._split(raw.decode().rstrip("\n"), line)
            if filled_width(cells) and not raw.startswith(b"```"):
                yield Row(line, cells)

    def most_rows_from(self, line: int) -> int:
        """An upper bound that needs no parsing. Some programs put an empty line after every row."""
        return self._line_count - max(line - 1, self.content.count(b"\n\n"))

    def numbers(self, row: Row, columns: Sequence[int] | None = None) -> FloatArray:
        """The row's cells, or those in `columns`, as numbers. A blank or absent cell is NaN."""
        cells = row.cells
        if columns is not None:
            cells = [cells[column] if column < len(cells) else "" for column in columns]
        joined = "\n".join(cells)
        for mark in ".,":
            if mark in joined and mark != self._decimal_mark:
                self._adopt_mark(mark, next(cell for cell in cells if mark in cell), row.line)
        pointed = joined.replace(",", ".").split("\n") if "," in joined else cells
        try:
            return np.array(pointed, dtype=float)
        except ValueError:
            places = range(len(cells)) if columns is None else columns
            return np.array([self._number(*pair, row.line) for pair in zip(cells, places, strict=True)])

    def error(self, line: int, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, self.file, f"line {line}")

    def _split(self, text: str, line: int) -> list[str]:
        if self.separator == " ":
            return text.replace('"', "").split()
        if '"' not in text:
            return text.split(self.separator)
        try:
            return next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(line, f"the row cannot be split ({error})", "Check its quotes.") from None

    def _number(self, cell: str, column: int, line: int) -> float:
        cell = cell.strip()
        try:
            return float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            if cell.lower() in NO_VALUE:
                return math.nan
        fix = "Write a plain number, without a unit or a thousands separator."
        raise self.error(line, f"{cell[:40]!r} in column {column + 1} is not a number", fix)

    def _adopt_mark(self, mark: str, cell: str, line: int) -> None:
        if not is_number(cell):
            return  # it is refused as a cell, with a better message
        fix = "Save the numbers with decimal points and no thousands separators, and commas between them."
        if self._decimal_mark:
            raise self.error(
                line, f"{cell.strip()[:40]!r}: the file's numbers use both points and commas", fix
            )
        if self._may_separate_thousands(mark):
            cause = f"in {cell.strip()[:40]!r}, the {mark!r} could mark decimals or thousands"
            raise self.error(line, cause, fix)
        self._decimal_mark = mark

    def _may_separate_thousands(self, mark: str) -> bool:
        if mark == ("," if self.separator == ";" else "."):
            return False
        if self.separator == ",":  # only a quoted cell can hold a comma
            return not re.search(
                rb'"-?(?:\d+,(?:\d{1,2}|\d{4,})|(?:0|\d{4,}),\d+)(?:[eE][-+]?\d+)?"', self.content
            )
        return not re.search(_SURELY_DECIMAL.replace(b"MARK", re.escape(mark.encode())), self.content)


def _detect_separator(content: bytes) -> str:
    """Judge by the end of the file, since titles and headers are at its start."""
    end = content[-_SAMPLE_BYTES:].decode(errors="ignore")
    lines = [re.sub(r'"[^"]*"', "0", line) for line in end.strip().split("\n")[-40:]]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    for separator, pattern in ((";", ";"), (",", ",\t"), ("\t", "\t"), (",", ",")):
        if 2 * sum(pattern in line.strip(" ") for line in lines) > len(lines):
            return separator
    return " "
