"""Lays a georeferenced raster over a site's local frame."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline, griddata

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError, import_extra
from feo_rt.files.grids.raster import Raster
from feo_rt.files.grids.read import fill_from_nearest
from feo_rt.files.text import decoding
from feo_rt.geometry.site import DEGREES, LocalFrame, Shape, extent_text, place_text, rings_of

_KNOTS = 17  # along each axis: a projection is so smooth that a spline through these is exact to a millimetre
_BORDER_CELLS = 4
_WIDEST_VOID_M, _WIDEST_VOID_CELLS = 15.0, 1.5  # from the middle of a void to data


class PlacedRaster:
    """The part of a raster that lies over a rectangle of the local frame. Beyond it, its edge carries on."""

    def __init__(
        self, raster: Raster, file: str, frame: LocalFrame, area: Shape, bounds_m: FloatArray
    ) -> None:
        """Refuses a raster that does not cover the area. `bounds_m` is (2, 2): the lower and upper corner."""
        if raster.georeference is None or raster.georeference.crs is None:
            fix = "With [site], give a GeoTIFF with a CRS, an SRTM tile, or an ESRI ASCII grid and its .prj."
            raise InputError("it does not say where on Earth it lies", fix, file)
        self.file, self._frame, self._place = file, frame, raster.georeference
        self._crs, self._shape = raster.georeference.crs, np.array(raster.values.shape)
        with decoding("coordinate reference system", file):
            crs = import_extra("pyproj", "geo").CRS.from_user_input(self._crs)
            self._turn = math.tau / crs.axis_info[0].unit_conversion_factor if crs.is_geographic else 0.0
            self._check_covers(area)
        x_m, y_m = np.linspace(bounds_m[0], bounds_m[1], _KNOTS).T
        cells = self._cells_of(frame.to_degrees(np.stack(np.meshgrid(x_m, y_m, indexing="ij"), axis=-1)))
        first = (np.floor(cells.min(axis=(0, 1))).astype(int) - _BORDER_CELLS).clip(0)
        last = np.ceil(cells.max(axis=(0, 1))).astype(int) + _BORDER_CELLS + 1
        window = np.s_[first[0] : last[0], first[1] : last[1]]
        self.values, self._first = raster.values[window].copy(), first
        self.voids = (
            np.zeros(self.values.shape, bool) if raster.voids is None else raster.voids[window].copy()
        )
        self._splines = [RectBivariateSpline(x_m, y_m, cells[..., axis] - first[axis]) for axis in (0, 1)]
        self.cell_m = np.array(  # between rows, and between columns
            [1.0 / math.hypot(each.ev(0, 0, dx=1), each.ev(0, 0, dy=1)) for each in self._splines]
        )

    def at(self, x_m: ArrayLike, y_m: ArrayLike) -> FloatArray:
        """Bilinear between cell centres."""
        x, y = np.broadcast_arrays(x_m, y_m)
        cells = [spline.ev(x.ravel(), y.ravel()) for spline in self._splines]
        return ndimage.map_coordinates(self.values, cells, order=1, mode="nearest").reshape(x.shape)

    def heights(self, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
        """On a grid [x, y]. A cell over several of the raster's takes the highest, so no mast is lost."""
        values = ndimage.maximum_filter(self.values, self._pooled(x_m, y_m), mode="nearest")
        return ndimage.map_coordinates(values, self._grid_cells(x_m, y_m), order=1, mode="nearest")

    def densities(self, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
        """On a grid [x, y]. A cell over several of the raster's takes their mean, so no peak is lost."""
        values = self.values
        for axis, size in enumerate(self._pooled(x_m, y_m)):
            values = ndimage.correlate1d(values, np.full(size, 1.0 / size), axis, mode="nearest")
        return ndimage.map_coordinates(values, self._grid_cells(x_m, y_m), order=0, mode="nearest")

    def mark_voids(self, voids: np.ndarray) -> None:
        """Further cells without data. They take the nearest height, as those that the file marks have."""
        self.voids |= voids
        fill_from_nearest(self.values, self.voids)

    def fill_voids(self, flyable: Shape) -> int:
        """Interpolates across small voids, refuses a wide one, and returns how many cells were flown over."""
        if not self.voids.any():
            return 0
        shapely, cells = import_extra("shapely", "geo"), np.argwhere(self.voids)
        near = shapely.transform(flyable, lambda points_m: self._cells_of(self._frame.to_degrees(points_m)))
        cells = cells[shapely.contains_xy(near.buffer(1.0), *(cells + self._first).T)]
        if not len(cells):
            return 0
        depths_m = ndimage.distance_transform_edt(self.voids, self.cell_m)[*cells.T]
        if self.voids.all() or depths_m.max() > max(_WIDEST_VOID_M, _WIDEST_VOID_CELLS * self.cell_m.max()):
            middle = self._degrees_of(cells[depths_m.argmax()] + self._first)
            cause = (
                f"it has a void (no data) about {2 * depths_m.max():.0f} m wide at {place_text(middle)}, "
                "where no clearance can be kept"
            )
            raise InputError(cause, "Use a void-filled file, or put a no-fly zone over the void.", self.file)
        rim = ndimage.binary_dilation(self.voids, np.ones((3, 3))) & ~self.voids
        if np.linalg.matrix_rank(np.argwhere(rim) - np.argwhere(rim)[0]) == 2:
            between = griddata(np.argwhere(rim), self.values[rim], cells)
            self.values[*cells.T] = np.where(np.isnan(between), self.values[*cells.T], between)
        return len(cells)

    def _pooled(self, x_m: FloatArray, y_m: FloatArray) -> list[int]:
        """How many of the raster's rows and columns lie in one cell of the grid, as odd numbers."""
        ratios = max(x_m[1] - x_m[0], y_m[1] - y_m[0]) / self.cell_m
        return (2 * np.ceil(ratios / 2 - 0.5).astype(int) + 1).tolist()

    def _grid_cells(self, x_m: FloatArray, y_m: FloatArray) -> list[FloatArray]:
        return [spline(x_m, y_m) for spline in self._splines]

    def _cells_of(self, degrees: FloatArray) -> FloatArray:
        """Row and column (..., 2) in the whole raster, which are whole numbers at a cell's centre."""
        place = self._place
        east, north = np.moveaxis(self._frame.transformed(degrees, DEGREES, self._crs), -1, 0)
        if self._turn:  # Longitudes may count from 0 to 360, or run past the date line.
            middle = place.west + place.cell[0] * self._shape[1] / 2
            east = east - self._turn * np.round((east - middle) / self._turn)
        return (
            np.stack([(place.north - north) / place.cell[1], (east - place.west) / place.cell[0]], -1) - 0.5
        )

    def _degrees_of(self, cells: np.ndarray) -> FloatArray:
        place, (rows, columns) = self._place, np.moveaxis(cells + 0.5, -1, 0)
        points = np.stack([place.west + columns * place.cell[0], place.north - rows * place.cell[1]], axis=-1)
        return self._frame.transformed(points, self._crs, DEGREES)

    def _covers(self, degrees: FloatArray) -> bool:
        """A raster that was cut to the area may stop a little short of its corners."""
        cells = self._cells_of(degrees)
        if not np.isfinite(cells).all():
            return False
        spare = 0.5 + min(1.0, 0.02 * np.ptp(cells, axis=0).max())
        return bool(((cells >= -spare) & (cells <= self._shape - 1 + spare)).all())

    def _check_covers(self, area: Shape) -> None:
        outline = self._frame.to_degrees(np.vstack(rings_of(area.segmentize(area.length / 200))))
        if self._covers(outline):
            return
        corners = self._degrees_of(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self._shape - 0.5)
        cause = (
            f"it does not cover the area. It spans {extent_text(corners)}, "
            f"and the area spans {extent_text(self._frame.unwrapped(outline))}"
        )
        fix = "Give a file that covers the whole area, or shrink the area."
        if self._covers(outline[:, ::-1]):
            fix = (
                "Latitude and longitude look swapped in site.home and the area: GeoJSON and KML put the "
                "longitude first."
            )
        raise InputError(cause, fix, self.file)
