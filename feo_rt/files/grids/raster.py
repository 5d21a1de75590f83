"""What every grid reader returns."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.config.caps import MAX_GRID_CELLS, check_cap
from feo_rt.errors import InputError

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_99e-3


@dataclass
class Raster:
    values: FloatArray  # (rows, columns), first row = largest y; NaN where there is no data
    size_m: Vec2 | None = None  # along x and y, if the file says
    white: float | None = None  # the value of white, for a picture
    opacity: FloatArray | None = None  # from 0 to 1
    colours: NDArray[np.uint8] | None = None  # (rows, columns, 3), unless the picture is grey
    notes: list[str] = field(default_factory=list)


def check_shape(shape: tuple[int, ...], file: str) -> None:
    if not shape or min(shape) < 1:
        raise InputError("the grid has no cells", "Export it again.", file)
    check_cap(math.prod(shape), MAX_GRID_CELLS, "cells", "Crop the grid, or lower its resolution.", file)


def degrees_to_metres(size_deg: Vec2, latitude_deg: float) -> Vec2:
    """The ground size of a span of longitude and latitude around that latitude."""
    latitude = math.radians(latitude_deg)
    squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east_radius_m = _EQUATOR_RADIUS_M * math.cos(latitude) / math.sqrt(squeeze)
    north_radius_m = _EQUATOR_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    return east_radius_m * math.radians(size_deg[0]), north_radius_m * math.radians(size_deg[1])


def mercator_to_metres(size: Vec2, northing: float) -> Vec2:
    """Web Mercator's metres are true only at the equator."""
    stretch = math.cosh(northing / _EQUATOR_RADIUS_M)
    return size[0] / stretch, size[1] / stretch
