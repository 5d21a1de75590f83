"""The one way in for grids: maps and elevation. The format is told by the content, not by the file's name."""

import math
import re

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.config.map_checks import check_map_grid
from feo_rt.config.scenario import Origin, SurfaceSource
from feo_rt.errors import InputError
from feo_rt.files.grids.csv_grid import read_csv_grid
from feo_rt.files.grids.esri import is_esri, read_esri
from feo_rt.files.grids.numpy_files import NUMPY_MAGIC, read_array
from feo_rt.files.grids.raster import Raster
from feo_rt.files.grids.srtm import SRTM_SUFFIXES, read_srtm
from feo_rt.files.text import as_utf8, blaming

_PICTURE_MAGIC = re.compile(rb"\x89PNG|\xff\xd8\xff|P[1-6]\s|BM....\0\0|GIF8[79]a|RIFF....WEBP", re.DOTALL)
_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_USUAL_NO_DATA = (-9999.0, -32767.0, -32768.0, -99999.0)


def read_raster(content: bytes, file: str) -> Raster:
    if file.lower().endswith(SRTM_SUFFIXES):  # the one format whose content does not tell it
        return read_srtm(content, file)
    if content.startswith(NUMPY_MAGIC):
        return Raster(read_array(content, file))
    if content.startswith(_TIFF_MAGIC):
        from feo_rt.files.grids.geotiff import read_tiff

        return read_tiff(content, file)
    if _PICTURE_MAGIC.match(content):
        from feo_rt.files.grids.pictures import read_picture

        return read_picture(content, file)
    if file.lower().endswith((".png", ".jpg", ".jpeg", ".pgm", ".tif", ".tiff", ".npy", ".npz")):
        raise InputError("its content is not what its name says", "Export it again, or rename it.", file)
    text = as_utf8(content, file)
    return (
        read_esri(text, file) if is_esri(text) or file.lower().endswith(".asc") else read_csv_grid(text, file)
    )


def read_map(content: bytes, file: str, dark_is_important: bool, origin: Origin | None = None) -> Raster:
    """Transparent pixels, and the cells that a GIS file marks as no-data, hold no information."""
    raster = read_raster(content, file)
    if _invert_colours(raster, dark_is_important):
        dark_is_important = False
    if dark_is_important:
        if raster.white is None:
            raise InputError(
                "dark_is_important is for pictures, and this is a grid of numbers", "Remove it.", file
            )
        np.subtract(raster.white, raster.values, out=raster.values)
    if raster.size_m is not None:
        raster.values[np.isnan(raster.values)] = 0.0
    if raster.opacity is not None:
        if not raster.opacity.any():
            raise InputError(
                "the map is zero everywhere: the picture is transparent", "Export it again.", file
            )
        raster.values *= raster.opacity
    if raster.white and not dark_is_important:
        if not raster.values.any():
            fix = "If dark marks what matters, set map.dark_is_important = true."
            raise InputError("the map is zero everywhere: the picture is all black or transparent", fix, file)
        if np.mean(raster.values > 0.95 * raster.white) > 0.5:
            raster.notes.append(
                "it is mostly white, and white counts most; map.dark_is_important reverses that"
            )
    with blaming(file):
        check_map_grid(raster.values[::-1].T)
    return _upright(raster, content, file, origin, "map.origin")


def read_elevation(content: bytes, file: str, source: SurfaceSource) -> Raster:
    """Heights in metres, with no-data cells filled from the nearest cell that has data."""
    raster = read_raster(content, file)
    heights = raster.values
    # Other pictures lose or rescale their values when they are decoded.
    if raster.colours is not None or (_PICTURE_MAGIC.match(content) and not _is_exact_png(content)):
        fix = "Export it as a grey PNG (16-bit, no alpha channel), GeoTIFF, ESRI ASCII, NPY or CSV."
        raise InputError("this kind of picture does not hold exact heights", fix, file)
    if min(heights.shape) < 2:
        raise InputError("an elevation grid needs at least 2 x 2 cells", "Check its separators.", file)
    unknown = ~((heights >= -MAX_MAGNITUDE) & (heights <= MAX_MAGNITUDE))
    for value in (*_USUAL_NO_DATA, math.nan if source.no_data is None else source.no_data):
        unknown |= heights == value
    if raster.opacity is not None:
        unknown |= raster.opacity == 0
    if unknown.all():
        raise InputError("no cell holds a height", "Check the export and its no-data value.", file)
    if unknown.any():
        fill_from_nearest(heights, unknown)
        raster.voids = unknown
        raster.notes.append(
            f"{unknown.sum():,} of {unknown.size:,} cells had no data, and took the nearest height"
        )
    heights *= source.height_scale
    heights += source.height_offset
    return _upright(raster, content, file, source.origin, "surface.origin")


def indexed_xy(picture: FloatArray) -> FloatArray:
    return np.ascontiguousarray(picture[::-1].T)


def _upright(raster: Raster, content: bytes, file: str, origin: Origin | None, key: str) -> Raster:
    if origin == "lower":
        if raster.size_m is not None:
            raise InputError("this format says itself which way is north", f"Remove {key}.", file)
        raster.values = raster.values[::-1]
    elif origin is None and content.startswith(NUMPY_MAGIC):  # such arrays are saved either way up
        raster.notes.append(f'its first row was read as the largest y; {key} = "lower" turns it over')
    return raster


def _invert_colours(raster: Raster, dark_is_important: bool) -> bool:
    """If a colour map drew the picture, the raster becomes the numbers that it was drawn from."""
    if raster.colours is None:
        return False
    from feo_rt.files.grids.colour_maps import invert_colour_map

    shown = np.ones(raster.values.shape, bool) if raster.opacity is None else raster.opacity > 0
    inverted = invert_colour_map(raster.colours, shown, dark_is_important)
    if inverted is None:
        raster.notes.append("no common colour map fits its colours, so they were read by brightness")
        return False
    raster.values, raster.white = inverted.values, None
    end = "its dark end" if dark_is_important else "its upper end"
    raster.notes.append(f"its colours were read as the colour map {inverted.name}, where {end} counts most")
    if inverted.off_scale > 0.005:
        raster.notes.append(
            f"{inverted.off_scale:.0%} of it is not on that scale and counts as 0: crop any margins and axes"
        )
    return True


def _is_exact_png(content: bytes) -> bool:
    depth, colour_type = content[24:25], content[25:26]
    return content.startswith(b"\x89PNG") and (depth == b"\x08" or (depth, colour_type) == (b"\x10", b"\x00"))


def fill_from_nearest(heights: FloatArray, unknown: np.ndarray) -> None:
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
    for row in np.flatnonzero(unknown.any(axis=1)):  # by rows, to keep a large grid's temporaries small
        heights[row] = heights[nearest[0, row], nearest[1, row]]
