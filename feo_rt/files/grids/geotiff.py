"""TIFF grids, with the extent, units and no-data value of a GeoTIFF. GDAL decodes them, through rasterio."""

import logging
import math
import warnings
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.config.degrees import degrees_to_metres
from feo_rt.errors import InputError, import_extra
from feo_rt.files.grids.pictures import read_picture
from feo_rt.files.grids.raster import Georeference, Raster, check_shape, mercator_to_metres
from feo_rt.files.text import decoding

_METRES_PER_UNIT = {"m": 1.0, "metre": 1.0, "meter": 1.0, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
_METRES_PER_UNIT |= {"us survey foot": 1200 / 3937, "us-ft": 1200 / 3937, "ftus": 1200 / 3937}
_OPTIONS = {
    "GTIFF_REPORT_COMPD_CS": "YES",  # gives the unit of the heights
    "GTIFF_HONOUR_NEGATIVE_SCALEY": "YES",  # else a south-up grid is silently mirrored
    "GDAL_CACHEMAX": 16,  # MB
    "GDAL_PAM_ENABLED": "NO",
}


def read_tiff(content: bytes, file: str) -> Raster:
    rasterio = import_extra("rasterio", "geotiff")
    logging.getLogger("rasterio").setLevel(logging.CRITICAL)  # a damaged file is reported once, by us
    with (
        decoding("TIFF file", file),
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(**_OPTIONS),
        rasterio.MemoryFile(content) as memory,
        memory.open(driver="GTiff") as tiff,  # other drivers may follow a file's links
    ):
        for shape in (tiff.shape, *tiff.block_shapes):
            check_shape(shape, file)
        bands = [band.name for band in tiff.colorinterp]
        if bands[0] not in ("gray", "undefined"):
            return read_picture(content, file)
        if bands[1:] not in ([], ["alpha"]) or tiff.dtypes[0].startswith("complex"):
            raise InputError("it is not one band of real numbers", "Export the one band that you mean.", file)
        stored = np.dtype(tiff.dtypes[0])
        bits = int(tiff.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * stored.itemsize))
        raster = Raster(_values(tiff), white=2.0**bits - 1 if stored.kind == "u" else None)
        return raster if tiff.transform.is_identity else _georeferenced(raster, tiff, file)


def _values(tiff: Any) -> FloatArray:
    values = tiff.read(1, out_dtype="float64")
    values[tiff.read_masks(1) == 0] = np.nan
    values *= tiff.scales[0]
    values += tiff.offsets[0]
    return values


def _georeferenced(raster: Raster, tiff: Any, file: str) -> Raster:
    east, skew_x, left, skew_y, north, top = tiff.transform[:6]
    if skew_x or skew_y:
        raise InputError("the grid is rotated", "Resample it north-up, for example with gdalwarp.", file)
    raster.values = raster.values[:: 1 if north < 0 else -1, :: 1 if east > 0 else -1]
    rows, columns = raster.values.shape
    size = abs(east) * columns, abs(north) * rows
    raster.size_m = _size_m(size, top + north * rows / 2, tiff.crs)
    if not all(0 < side_m < math.inf for side_m in raster.size_m):
        raise InputError("its cell size is not a positive number", "Export it again.", file)
    crs, corner = tiff.crs, (min(left, left + east * columns), max(top, top + north * rows))
    is_in_feet = bool(crs) and not crs.is_geographic and crs.units_factor[1] != 1
    raster.georeference = Georeference(
        crs.to_wkt() if crs else None, *corner, (abs(east), abs(north)), is_in_feet
    )
    unit = (tiff.units[0] or "").strip().lower()
    if (metres := _METRES_PER_UNIT.get(unit) or _METRES_PER_UNIT.get(unit.removesuffix("s"))) is not None:
        raster.values *= metres
        raster.unit_m = metres
    elif unit:
        raster.notes.append(f"its values are in {unit[:30]!r}, and were kept as they are")
    elif is_in_feet:
        raster.notes.append("its extent is in feet, but it names no unit for its values, so they were kept")
    return raster


def _size_m(size: Vec2, middle: float, crs: Any) -> Vec2:
    if not crs:
        return size
    factor = crs.units_factor[1]  # to radians or to metres
    if crs.is_geographic:
        degrees = math.degrees(factor)
        return degrees_to_metres((degrees * size[0], degrees * size[1]), degrees * middle)
    projection = crs.to_dict()
    if projection.get("proj") == "merc" and not projection.get("lat_ts"):
        return mercator_to_metres(size, middle)
    return factor * size[0], factor * size[1]
