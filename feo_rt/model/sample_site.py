"""The made-up data of the built-in `outdoors`: a valley with a lake, two no-fly zones and a lost walker."""

import json
from collections.abc import Callable
from functools import partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra
from feo_rt.geometry.site import DEGREES, LocalFrame

_HOME = 46.55, 8.02
_UTM = "EPSG:32632"

# In metres east and north of home.
_AREA = [
    (-260, -180),
    (620, -330),
    (1480, -140),
    (1620, 560),
    (1010, 640),
    (930, 1180),
    (170, 1290),
    (-340, 620),
]
_LAKE = [(330, 420), (480, 360), (610, 450), (560, 590), (390, 580)]
_FARM = [(820, 20), (1060, 40), (1050, 130), (930, 125), (925, 260), (810, 250)]
_POWER_LINE = [(-420, 760), (-400, 810), (330, 900), (335, 850)]
_HILLS = [
    (150, 1350, 420, 380),
    (190, 250, 1350, 420),
    (-35, 470, 480, 230),
    (45, 620, -180, 170),
]  # z, x, y, sigma
_LIKELY = [(1.0, 720, 760, 130), (0.7, 1230, 330, 160), (0.5, 130, 260, 170), (0.12, 600, 450, 600)]


def _polygons(*polygons: list[list[tuple[int, int]]]) -> bytes:
    frame = LocalFrame(*_HOME)
    rings = [[frame.to_degrees([*ring, ring[0]]).round(7).tolist() for ring in each] for each in polygons]
    return json.dumps({"type": "MultiPolygon", "coordinates": rings}).encode()


def _bumps(bumps: list[tuple[float, int, int, int]], places_m: FloatArray) -> FloatArray:
    return sum(
        (
            peak * np.exp(-0.5 * ((places_m - (x, y)) ** 2).sum(axis=-1) / sigma**2)
            for peak, x, y, sigma in bumps
        ),
        np.zeros(places_m.shape[:-1]),
    )


def _geotiff(crs: str, cell: float, values: Callable[[FloatArray], FloatArray], unit: str = "") -> bytes:
    rasterio, frame = import_extra("rasterio", "geo"), LocalFrame(*_HOME)
    (west, south), (east, north) = frame.transformed(
        frame.to_degrees([(-600, -600), (1900, 1550)]), DEGREES, crs
    )
    centres = np.meshgrid(np.arange(west + cell / 2, east, cell), np.arange(north - cell / 2, south, -cell))
    grid = values(frame.to_local(frame.transformed(np.stack(centres, axis=-1), crs, DEGREES)))
    profile = {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": 1,
        "dtype": "float32",
    }
    with rasterio.MemoryFile() as memory:
        with memory.open(
            **profile, crs=crs, transform=rasterio.Affine(cell, 0, west, 0, -cell, north)
        ) as tiff:
            tiff.write(grid.astype(np.float32), 1)
            tiff.units = [unit]
        return bytes(memory.read())


def _elevation_m(places_m: FloatArray) -> FloatArray:
    return 1400.0 + _bumps(list(_HILLS), places_m) + 4.0 * np.sin(places_m / (70.0, 95.0)).prod(axis=-1)


FILES: dict[str, Callable[[], bytes]] = {
    "area": partial(_polygons, [_AREA, _LAKE]),
    "no-fly": partial(_polygons, [_FARM], [_POWER_LINE]),
    "map": partial(_geotiff, _UTM, 20.0, partial(_bumps, _LIKELY)),
    "elevation": partial(_geotiff, DEGREES, 1 / 3600, _elevation_m, "m"),
}
