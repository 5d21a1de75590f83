"""A place on Earth, in a metric frame whose origin is the ground at home."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra

Shape = Any  # a shapely geometry, which is an optional dependency

DEGREES = "EPSG:4326"


class LocalFrame:
    """x is east and y north of home. The projection is azimuthal equidistant, so it has no zones."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self.latitude_deg, self.longitude_deg = latitude_deg, longitude_deg
        self._pyproj = import_extra("pyproj", "geo")
        self._projection = self._pyproj.Proj(
            proj="aeqd", lat_0=latitude_deg, lon_0=longitude_deg, datum="WGS84"
        )

    def to_local(self, degrees: ArrayLike) -> FloatArray:
        """From longitude and latitude (..., 2)."""
        longitude, latitude = np.moveaxis(np.asarray(degrees, dtype=float), -1, 0)
        return np.stack(self._projection(longitude, latitude), axis=-1)

    def to_degrees(self, points_m: ArrayLike) -> FloatArray:
        """Longitude and latitude (..., 2) of points (..., 2 or 3)."""
        x_m, y_m, *_ = np.moveaxis(np.asarray(points_m, dtype=float), -1, 0)
        return np.stack(self._projection(x_m, y_m, inverse=True), axis=-1)

    def unwrapped(self, degrees: FloatArray) -> FloatArray:
        """With each longitude within half a turn of home's, so that none jumps at the date line."""
        turns = np.round((degrees[..., 0] - self.longitude_deg) / 360.0)
        return np.stack([degrees[..., 0] - 360.0 * turns, degrees[..., 1]], axis=-1)

    def transformed(self, points: FloatArray, source: str, target: str) -> FloatArray:
        """Points (..., 2) from one coordinate reference system to another, with east first in both."""
        transformer = self._pyproj.Transformer.from_crs(source, target, always_xy=True)
        return np.stack(transformer.transform(points[..., 0], points[..., 1]), axis=-1)


@dataclass(frozen=True, eq=False)
class Site:
    """Shapes are in the local frame."""

    frame: LocalFrame
    area: Shape  # the ground to search
    no_fly: Shape
    flyable: Shape  # one polygon: the part of the area outside the zones that is joined to home
    home_elevation_m: float | None  # above sea level, by the elevation file
    ground_m: Callable[[ArrayLike, ArrayLike], FloatArray]  # z at x and y, at that file's own resolution
    ground_cell_m: float  # infinite without such a file
    pads_m: FloatArray  # (vehicles, 3): where each takes off and lands


def polygons_of(shape: Shape) -> list[Shape]:
    parts = getattr(shape, "geoms", [shape])
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def rings_of(shape: Shape) -> list[FloatArray]:
    """Each is closed. An outline runs anticlockwise, and is followed by its holes, which run clockwise."""
    orient = import_extra("shapely.geometry.polygon", "geo").orient
    polygons = [orient(polygon) for polygon in polygons_of(shape)]
    return [np.array(ring.coords) for each in polygons for ring in (each.exterior, *each.interiors)]


def edges_of(shape: Shape) -> FloatArray:
    """(n, 4): from x, y to x, y."""
    edges_m = np.vstack([np.hstack([ring_m[:-1], ring_m[1:]]) for ring_m in rings_of(shape)])
    return edges_m[(edges_m[:, :2] != edges_m[:, 2:]).any(axis=1)]


def place_text(degrees: ArrayLike) -> str:
    longitude, latitude = np.asarray(degrees).tolist()
    return f"latitude {latitude:.5f}, longitude {longitude:.5f}"


def extent_text(degrees: FloatArray) -> str:
    """Of points (n, 2)."""
    (west, south), (east, north) = degrees.min(axis=0), degrees.max(axis=0)
    return f"latitude {south:.5f} to {north:.5f}, longitude {west:.5f} to {east:.5f}"
