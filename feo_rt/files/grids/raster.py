"""What every grid reader returns."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.config.caps import MAX_GRID_CELLS, check_cap
from feo_rt.errors import InputError

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84


class Georeference(NamedTuple):
    """Where a north-up grid lies, in the units of its coordinate reference system."""

    crs: str | None  # anything that pyproj reads; None if the file does not say
    west: float
    north: float
    cell: Vec2
    is_in_feet: bool = False


@dataclass
class Raster:
    values: FloatArray  # (rows, columns), first row = largest y; NaN where there is no data
    size_m: Vec2 | None = None  # along x and y, if the file says
    white: float | None = None  # the value of white, for a picture
    opacity: FloatArray | None = None  # from 0 to 1
    colours: NDArray[np.uint8] | None = None  # (rows, columns, 3), unless the picture is grey
    notes: list[str] = field(default_factory=list)
    georeference: Georeference | None = None
    unit_m: float | None = None  # the unit that the file names for its values, which have been converted
    voids: NDArray[np.bool_] | None = None  # the cells of an elevation grid that had no data


def check_shape(shape: tuple[int, ...], file: str) -> None:
    if not shape or min(shape) < 1:
        raise InputError("the grid has no cells", "Export it again.", file)
    check_cap(math.prod(shape), MAX_GRID_CELLS, "cells", "Crop the grid, or lower its resolution.", file)


def mercator_to_metres(size: Vec2, northing: float) -> Vec2:
    """Web Mercator's metres are true only at the equator."""
    stretch = math.cosh(northing / _EQUATOR_RADIUS_M)
    return size[0] / stretch, size[1] / stretch
