"""ESRI ASCII grids."""

import math
import re
from collections.abc import Iterable
from itertools import chain

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.degrees import degrees_to_metres
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Georeference, Raster, check_shape
from feo_rt.files.tables.delimited import DelimitedText, Row, is_number
from feo_rt.files.text import suggest
from feo_rt.geometry.site import DEGREES

_KEYS = (
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
)
_LARGEST_CELL_DEG = 0.01  # about a kilometre


def is_esri(text: bytes) -> bool:
    return re.search(rb"(?im)^\s*ncols\s+\S+\s+nrows\s|^\s*nrows\s+\S+\s+ncols\s", text[:1000]) is not None


def read_esri(content: bytes, file: str) -> Raster:
    text = DelimitedText(content, file, separator=" ")
    rows = text.rows()
    header: dict[str, float] = {}
    for row in rows:
        key = row.cells[0].lower()
        if key in _KEYS:
            header[key] = float(text.numbers(row, [1])[0])
        elif header and is_number(key):
            break
        elif header:
            raise text.error(row.line, f"unknown key {row.cells[0][:40]!r}", suggest(key, _KEYS))
    else:
        raise InputError("there are no values below the header", "Export the grid again.", file)
    values = _read_values(
        text, chain([row], rows), _positive(header, "nrows", file), _positive(header, "ncols", file)
    )
    values[values == header.get("nodata_value", math.nan)] = np.nan
    return _with_extent(values, header, file)


def _positive(header: dict[str, float], key: str, file: str) -> float:
    if not 0 < header.get(key, 0) < math.inf:
        raise InputError(f"the header has no positive {key}", "Add it, or export the grid again.", file)
    return header[key]


def _read_values(text: DelimitedText, rows: Iterable[Row], height: float, width: float) -> FloatArray:
    """A grid row may be wrapped over several lines."""
    check_shape((int(height), int(width)), text.file)
    values, count = np.empty(int(height) * int(width)), 0
    for row in rows:
        count += len(row.cells)
        if count <= len(values):
            values[count - len(row.cells) : count] = text.numbers(row)
    if count != len(values):
        cause = f"the header promises {width:g} x {height:g} values, but there are {count:,}"
        raise InputError(cause, "Correct ncols and nrows, or export the grid again.", text.file)
    return values.reshape(int(height), int(width))


def _with_extent(values: FloatArray, header: dict[str, float], file: str) -> Raster:
    cell = [_positive(header, key if key in header else "cellsize", file) for key in ("dx", "dy")]
    size = cell[0] * values.shape[1], cell[1] * values.shape[0]
    west, south = (header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", 0.0)) for axis in "xy")
    left, bottom = (
        edge - (f"{axis}llcorner" not in header) * side / 2
        for edge, axis, side in zip((west, south), "xy", cell, strict=True)
    )
    place = Georeference(None, left, bottom + size[1], (cell[0], cell[1]))
    # The format names no unit. Tiny cells far from the origin are degrees; near it, a fine scan of a room.
    on_globe = abs(west) <= 360 and -90 <= south <= 90 - size[1]
    if on_globe and max(cell) < _LARGEST_CELL_DEG and math.hypot(west, south) > 2 * max(size):
        note = "its cell size was read as degrees of longitude and latitude"
        size_m = degrees_to_metres(size, south + size[1] / 2)
        return Raster(values, size_m, notes=[note], georeference=place._replace(crs=DEGREES))
    return Raster(values, size, georeference=place)
