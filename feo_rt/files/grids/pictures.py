"""PNG, JPEG, PGM and other pictures, as brightness and opacity."""

import io
import warnings

import numpy as np
from PIL import Image, ImageOps

from feo_rt.config.caps import MAX_GRID_CELLS
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Raster, check_shape
from feo_rt.files.text import decoding

_FORMATS = ("PNG", "JPEG", "PPM", "BMP", "GIF", "WEBP", "TIFF")
_LUMA_PER_MILLE = (299, 587, 114)  # whole numbers, so that a grey pixel keeps its exact value


def read_picture(content: bytes, file: str) -> Raster:
    with decoding("picture", file):
        image = _open(content, file)
        ImageOps.exif_transpose(image, in_place=True)  # as any viewer shows it
        if image.mode.startswith("I") or image.mode == "F":
            return _deep_grey(image)
        return _eight_bit(image)


def _open(content: bytes, file: str) -> Image.Image:
    """Open it without decoding, and check its size."""
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(content), formats=_FORMATS)
    except Image.DecompressionBombError:
        cause = f"its pixels are far over the limit of {MAX_GRID_CELLS:,}"
        raise InputError(cause, "Scale it down.", file) from None
    check_shape(image.size, file)
    return image


def _deep_grey(image: Image.Image) -> Raster:
    values = np.asarray(image).astype(float)
    clear = image.info.get("transparency")
    opacity = None if clear is None else (values != clear).astype(float)
    return Raster(values, white=1.0 if image.mode == "F" else 65535.0, opacity=opacity)


def _eight_bit(image: Image.Image) -> Raster:
    pixels = np.asarray(image.convert("RGBA"))
    values = np.zeros(pixels.shape[:2])
    for channel, weight in enumerate(_LUMA_PER_MILLE):
        values += float(weight) * pixels[..., channel]
    values /= sum(_LUMA_PER_MILLE)
    opacity = pixels[..., 3] / 255.0 if pixels[..., 3].min() < 255 else None
    is_colour = bool((pixels[..., 0] != pixels[..., 1]).any() or (pixels[..., 1] != pixels[..., 2]).any())
    return Raster(values, white=255.0, opacity=opacity, colours=pixels[..., :3] if is_colour else None)
