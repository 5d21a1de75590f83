"""NPY and NPZ files. The header is checked before any data is read, and nothing is unpickled."""

import io
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_GRID_CELLS, check_cap
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import check_shape
from feo_rt.files.text import decoding

NUMPY_MAGIC = (b"\x93NUMPY", b"PK\x03\x04")


def read_array(content: bytes, file: str, most_rows: int = MAX_GRID_CELLS) -> FloatArray:
    """The one two-dimensional array of numbers in the file."""
    with decoding("NumPy file", file):
        if content.startswith(b"\x93NUMPY"):
            return _read(io.BytesIO(content), file, most_rows)
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(_member(archive, file)) as member:
            return _read(member, file, most_rows)


def _member(archive: zipfile.ZipFile, file: str) -> str:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        cause = "this is a zip archive or a spreadsheet, with no NumPy array in it"
        raise InputError(cause, "Save the table as CSV.", file)
    tables = [name for name in names if len(_header(archive.open(name))[0]) > 1] or names[:1]
    if len(tables) > 1:
        found = ", ".join(name.removesuffix(".npy") for name in tables[:10])
        raise InputError(f"it holds several tables ({found})", "Save the one you mean with numpy.save.", file)
    return tables[0]


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    return shape, dtype


def _read(stream: IO[bytes], file: str, most_rows: int) -> FloatArray:
    shape, dtype = _header(stream)
    if dtype.kind not in "biuf":
        raise InputError(f"the array holds {dtype}, not real numbers", "Save an array of floats.", file)
    check_shape(shape or (1,), file)
    table_shape = shape if len(shape) == 2 else tuple(length for length in shape if length > 1)
    if len(table_shape) != 2:
        raise InputError(f"the array's shape is {shape}", "Save one with two dimensions.", file)
    check_cap(table_shape[0], most_rows, "rows", "Thin them out.", file)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False).reshape(table_shape).astype(float, copy=False)
