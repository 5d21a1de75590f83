"""SRTM tiles: squares of big-endian 16-bit heights, whose place is in the file's name."""

import gzip
import io
import math
import re
import zipfile

import numpy as np

from feo_rt.config.degrees import degrees_to_metres
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Georeference, Raster
from feo_rt.files.text import decoding
from feo_rt.geometry.site import DEGREES

SRTM_SUFFIXES = (".hgt", ".hgt.gz", ".hgt.zip")
_SIDES = (1201, 3601)
_VOID = -32768


def read_srtm(content: bytes, file: str) -> Raster:
    corner = re.search(r"([ns])(\d\d)_?([ew])(\d{3})[^/\\]*$", file.lower())
    if corner is None:
        fix = "Give it its original name, such as N47E008.hgt."
        raise InputError("an SRTM tile's name says where it is, and this one does not", fix, file)
    content = _unpacked(content, file)
    side = math.isqrt(len(content) // 2)
    if side not in _SIDES or len(content) != 2 * side**2:
        cause = f"its {len(content):,} bytes are not an SRTM tile of 1201 or 3601 cells a side"
        raise InputError(cause, "Download it again, or convert it to GeoTIFF.", file)
    stored = np.frombuffer(content, ">i2").reshape(side, side)
    span_deg = side / (side - 1)  # the outer cells are centred on the tile's edges
    south_deg = int(corner[2]) * (1 if corner[1] == "n" else -1)
    size_m = degrees_to_metres((span_deg, span_deg), south_deg + 0.5)
    west_deg, cell_deg = int(corner[4]) * (1 if corner[3] == "e" else -1), 1 / (side - 1)
    place = Georeference(DEGREES, west_deg - cell_deg / 2, south_deg + 1 + cell_deg / 2, (cell_deg, cell_deg))
    return Raster(np.where(stored == _VOID, np.nan, stored), size_m, georeference=place, unit_m=1.0)


def _unpacked(content: bytes, file: str) -> bytes:
    most_bytes = 2 * max(_SIDES) ** 2 + 1
    with decoding("archive", file):
        if file.lower().endswith(".gz"):
            return gzip.GzipFile(fileobj=io.BytesIO(content)).read(most_bytes)
        if file.lower().endswith(".zip"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                tiles = [name for name in archive.namelist() if name.lower().endswith(".hgt")]
                if len(tiles) != 1:
                    raise InputError(f"it holds {len(tiles)} tiles", "Unpack the one that you mean.", file)
                return archive.open(tiles[0]).read(most_bytes)
    return content
