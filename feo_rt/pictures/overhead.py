"""The workspace seen from above, as pixels. The dashboard and the report draw the same ground."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.geometry.zones import Zones
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.samples import surface_normals

VEHICLE_COLOURS = (0x5FE3FF, 0x9DFF70, 0xB8A8FF, 0xFFB070, 0xFFB3E1, 0xFFFFFF)

_DENSITY_RAMP = np.array([(16, 18, 34), (52, 24, 96), (120, 34, 118), (190, 58, 98), (240, 128, 60)])
_EVEN_HEADROOM = 6.0
_SUN = np.array([-0.5, 0.5, math.sqrt(0.5)])  # from the north-west, as on printed maps


def vehicle_colour(vehicle: int) -> int:
    return VEHICLE_COLOURS[vehicle % len(VEHICLE_COLOURS)]


def full_scale(density: FloatArray) -> float:
    """The density that gets the brightest colour. An even map stays dark, so that a path shows on it."""
    return max(
        float(density.max()), _EVEN_HEADROOM * float(density.sum()) / max(int(np.count_nonzero(density)), 1)
    )


def density_colours(density: FloatArray, peak: float) -> FloatArray:
    """(..., 3) RGB. The square root keeps a broad, faint region visible beside a sharp peak."""
    level = np.sqrt(np.clip(density / (peak or 1.0), 0.0, 1.0))
    stops = np.linspace(0.0, 1.0, len(_DENSITY_RAMP))
    return np.stack([np.interp(level, stops, channel) for channel in _DENSITY_RAMP.T], axis=-1)


def relief(scenario: Scenario, cells: int) -> FloatArray:
    """(cells, cells, 1) grey levels to add to the colours: high ground and sunny slopes are lighter."""
    centres_m = np.broadcast_arrays(*_cell_centres_m(scenario, cells, cells))
    heights_m = scenario.surface.height(*centres_m)
    if np.ptp(heights_m) == 0.0:
        return np.zeros((cells, cells, 1))
    light = surface_normals(scenario.surface, np.stack(centres_m, axis=-1)) @ _SUN - _SUN[2]
    rise = (heights_m - heights_m.min()) / np.ptp(heights_m)
    return (8.0 + 34.0 * rise + 36.0 * light / (np.abs(light).max() or 1.0))[..., None]


def contour_mask(scenario: Scenario, columns: int, rows: int, bands: int) -> NDArray[np.bool_]:
    """Indexed [x, y]: the cells where the ground passes from one of `bands` bands of height to the next."""
    heights_m = scenario.surface.height(*_cell_centres_m(scenario, columns, rows))
    band = np.floor(0.999 * bands * (heights_m - heights_m.min()) / (np.ptp(heights_m) or 1.0))
    return (np.diff(band, axis=0, append=band[-1:]) != 0) | (np.diff(band, axis=1, append=band[:, -1:]) != 0)


def walls_and_furniture(scenario: Scenario) -> tuple[Zones, Zones]:
    """The zones that reach from the fence's bottom to its top, and those with room over or under them."""
    zones, (low_m, high_m) = scenario.zones, (scenario.spec.limits.lower[2], scenario.spec.limits.upper[2])
    boxes, cylinders = (
        (bottoms_m - zones.margin_m <= low_m) & (tops_m + zones.margin_m >= high_m)
        for bottoms_m, tops_m in (zones.boxes_m[:, [2, 5]].T, zones.cylinders_m[:, 3:].T)
    )
    return (
        Zones(zones.boxes_m[boxes], zones.cylinders_m[cylinders], zones.margin_m),
        Zones(zones.boxes_m[~boxes], zones.cylinders_m[~cylinders], zones.margin_m),
    )


def zone_mask(scenario: Scenario, zones: Zones, columns: int, rows: int) -> NDArray[np.bool_]:
    """Indexed [x, y]: the cells under or over a keep-out zone. A thin zone still gets a cell."""
    basis, cells = scenario.basis, np.array([columns, rows])
    mask = np.zeros((columns, rows), dtype=bool)
    for box_m in zones.boxes_m:
        lower, upper = basis.to_unit(box_m[:2]) * cells, basis.to_unit(box_m[3:5]) * cells
        middle = np.floor((lower + upper) / 2)
        first = np.minimum(np.round(lower), middle).clip(0, cells).astype(int)
        last = np.maximum(np.round(upper), middle + 1).clip(0, cells).astype(int)
        mask[first[0] : last[0], first[1] : last[1]] = True
    x_m, y_m = _cell_centres_m(scenario, columns, rows)
    for x, y, radius_m, _, _ in zones.cylinders_m:
        mask |= np.hypot(x_m - x, y_m - y) <= max(radius_m, 0.5 * np.hypot(*basis.size_m / cells))
    return mask


def as_picture(grid: NDArray) -> NDArray:
    """From [x, y] to rows and columns, with the largest y on top."""
    return grid.swapaxes(0, 1)[::-1]


def _cell_centres_m(scenario: Scenario, columns: int, rows: int) -> tuple[FloatArray, FloatArray]:
    basis = scenario.basis
    return basis.cell_centres_m(columns)[0][:, None], basis.cell_centres_m(rows)[1][None, :]
