"""Turns a picture that was drawn with a common colour map back into numbers."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray

_NAMES = """viridis plasma inferno magma cividis turbo jet hot afmhot gist_heat cool spring summer autumn
    winter copper bone rainbow gist_rainbow nipy_spectral gnuplot gnuplot2 cubehelix CMRmap terrain gist_earth
    ocean coolwarm bwr seismic RdBu RdYlBu RdYlGn Spectral Reds Blues Greens Oranges Purples YlOrRd YlOrBr
    YlGn YlGnBu OrRd BuGn BuPu GnBu PuBu PuBuGn PuRd RdPu Wistia""".split()  # noqa: SIM905
_LEVELS = 256
_SAMPLES = 4000
_LEAST_TINT = 12  # between a pixel's channels. Greys may be margins and lettering, so they prove nothing.
_ON_SCALE, _EXACT = 24.0, 2.0  # distances in 8-bit RGB: the first allows for JPEG
_USUAL_ERROR = 8.0
_MANY_LEVELS = 12


class Inverted(NamedTuple):
    name: str
    values: FloatArray  # from 0 to 1; 0 where a pixel is not on the scale
    off_scale: float  # the share of such pixels


def invert_colour_map(
    colours: NDArray[np.uint8], shown: NDArray[np.bool_], dark_is_high: bool
) -> Inverted | None:
    """`colours` is (rows, columns, 3). Unless `dark_is_high`, the scale runs as matplotlib defines it."""
    tinted = colours[shown & (np.ptp(colours, axis=2) >= _LEAST_TINT)]
    if not len(tinted):
        return None
    sample = tinted[np.random.default_rng(0).integers(len(tinted), size=_SAMPLES)]
    error, name = min((_misfit(_scale(name), sample), name) for name in _NAMES)
    if error > _USUAL_ERROR:
        return None
    scale = _scale(name)
    if dark_is_high and scale[-1].sum() > scale[0].sum():
        scale = scale[::-1]
    tree, values, off_scale = KDTree(scale), np.zeros(shown.shape), 0
    for row, pixels in enumerate(colours):  # by rows, to keep a large picture's temporaries small
        distances, levels = tree.query(pixels)
        # A codec's stray colour is kept, but a grey that is not on the scale is not part of the map.
        is_off = (distances > _ON_SCALE) & (np.ptp(pixels, axis=1) < _LEAST_TINT)
        values[row] = np.where(is_off, 0.0, levels / (_LEVELS - 1))
        off_scale += int((is_off & shown[row]).sum())
    return Inverted(name, values, off_scale / shown.sum())


def _scale(name: str) -> FloatArray:
    return colormaps[name](np.linspace(0, 1, _LEVELS), bytes=True)[:, :3].astype(float)


def _misfit(scale: FloatArray, sample: NDArray[np.uint8]) -> float:
    distances, levels = KDTree(scale).query(sample)
    if np.mean(distances > _ON_SCALE) > 0.1:
        return np.inf
    # A few painted colours lie near some scale by chance. A mask that was drawn with one has both its ends.
    is_mask = (
        np.median(distances) < _EXACT and np.ptp(levels) >= _LEVELS - 2 and np.ptp(scale[0]) > _LEAST_TINT
    )
    is_gradient = len(np.unique(levels[distances < _USUAL_ERROR])) >= _MANY_LEVELS
    return float(distances.mean()) if is_mask or is_gradient else np.inf
