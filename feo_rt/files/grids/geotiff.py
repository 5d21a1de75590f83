"""TIFF grids, with the extent, units and no-data value of a GeoTIFF."""

import io
import logging
import math
import re
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError, import_extra
from feo_rt.files.grids.pictures import open_picture, read_picture
from feo_rt.files.grids.raster import Raster, check_shape, degrees_to_metres, mercator_to_metres
from feo_rt.files.text import decoding

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION, _GEO_KEYS, _GDAL_METADATA, _NO_DATA = (
    33550,
    33922,
    34264,
    34735,
    42112,
    42113,
)
_MODEL_TYPE, _PROJECTION, _LINEAR_UNIT, _VERTICAL_UNIT = 1024, 3072, 3076, 4099
_GEOGRAPHIC, _WEB_MERCATOR, _BLACK_IS_ZERO, _METRE = 2, 3857, 1, 9001
_METRES_PER_UNIT = {_METRE: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


def read_tiff(content: bytes, file: str) -> Raster:
    tifffile = import_extra("tifffile", "geotiff")
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file is reported once, by us
    with decoding("TIFF file", file), tifffile.TiffFile(io.BytesIO(content)) as tiff:
        page = tiff.pages[0]
        check_shape((page.imagelength, page.imagewidth), file)
        if page.photometric != _BLACK_IS_ZERO:
            return read_picture(content, file)
        if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "biuf":
            raise InputError("it is not one band of real numbers", "Export the one band that you mean.", file)
        if page.is_tiled:
            check_shape((page.tilelength, page.tilewidth), file)
        tags = {tag.code: tag.value for tag in page.tags}
        white = float(np.iinfo(page.dtype).max) if page.dtype.kind == "u" else None
        return _georeferenced(Raster(_values(page, tags, content, file), white=white), tags, file)


def _values(page: Any, tags: dict[int, Any], content: bytes, file: str) -> FloatArray:
    try:
        stored = page.asarray()
    except (ValueError, ImportError, NotImplementedError):
        # tifffile leaves LZW and the float predictor to a large package of codecs; Pillow has both.
        stored = np.asarray(open_picture(content, file))
    values = stored.astype(float)
    if _NO_DATA in tags:
        no_data = float(tags[_NO_DATA].replace(",", "."))
        values[stored == no_data] = np.nan  # compared in the stored precision
    metadata = dict(re.findall(r'role="(scale|offset)">([^<]+)<', tags.get(_GDAL_METADATA, "")))
    values *= float(metadata.get("scale", 1))
    values += float(metadata.get("offset", 0))
    return values


def _georeferenced(raster: Raster, tags: dict[int, Any], file: str) -> Raster:
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags[_TRANSFORMATION], (4, 4))
        if matrix[0, 1] or matrix[1, 0]:
            raise InputError("the grid is rotated", "Resample it north-up, for example with gdalwarp.", file)
        east, south, top = matrix[0, 0], -matrix[1, 1], matrix[1, 3]
    elif _PIXEL_SCALE in tags:
        east, south = tags[_PIXEL_SCALE][:2]
        tiepoint = tags.get(_TIEPOINT, (0.0,) * 6)
        top = tiepoint[4] + tiepoint[1] * south
    else:
        return raster
    raster.values = raster.values[:: 1 if south > 0 else -1, :: 1 if east > 0 else -1]
    rows, columns = raster.values.shape
    size, middle = (float(abs(east) * columns), float(abs(south) * rows)), float(top - south * rows / 2)
    directory = tags.get(_GEO_KEYS, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    across_m, up_m = (_METRES_PER_UNIT.get(keys.get(key, _METRE)) for key in (_LINEAR_UNIT, _VERTICAL_UNIT))
    if across_m is None or up_m is None:
        raise InputError("its unit is neither metres nor feet", "Export it in metres.", file)
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC:
        raster.size_m = degrees_to_metres(size, middle)
    elif keys.get(_PROJECTION) == _WEB_MERCATOR:
        raster.size_m = mercator_to_metres(size, middle)
    else:
        raster.size_m = across_m * size[0], across_m * size[1]
    if not all(0 < side_m < math.inf for side_m in raster.size_m):
        raise InputError("its cell size is not a positive number", "Export it again.", file)
    raster.values *= up_m
    if across_m != 1 and _VERTICAL_UNIT not in keys:
        raster.notes.append("its extent is in feet, but it names no unit for its values, so they were kept")
    return raster
