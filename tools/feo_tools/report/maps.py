"""The report's pictures of maps, which travel inside the page."""

import base64
import io

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image
from scipy.ndimage import binary_erosion

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_tools.report.history import MAP_CELLS

_OVERLAY_CELLS = 480
_CONTOURS = 9
# Both ends of the ramp for ground that was never seen have a contrast of over 7 to 1 with seen ground.
SEEN_COLOUR, UNSEEN_RAMP = (22, 34, 52), ((214, 221, 232), (255, 150, 40))


def css_colour(vehicle: int) -> str:
    return f"#{overhead.vehicle_colour(vehicle):06x}"


def density_picture(density: FloatArray, scale: FloatArray | None = None) -> str:
    """In the colours of the map `scale`, or in its own."""
    return _data_url(
        overhead.density_colours(density, overhead.full_scale(density if scale is None else scale))
    )


def unseen_picture(unseen: np.ndarray, density: FloatArray) -> str:
    """Ground that was never seen is light, and turns orange where the map is high."""
    level = np.sqrt(density / overhead.full_scale(density))[..., None]
    low, high = np.array(UNSEEN_RAMP)
    return _data_url(np.where(unseen[..., None], low + level * (high - low), SEEN_COLOUR))


def density_key() -> str:
    return _swatch(overhead.density_colours(np.linspace(0, 1, 5) ** 2, 1.0), "from low to high")


def unseen_key() -> str:
    return _swatch([SEEN_COLOUR] * 2, "seen") + _swatch(
        UNSEEN_RAMP, "never seen, from low to high on the map"
    )


def _swatch(colours: ArrayLike, meaning: str) -> str:
    stops = ", ".join(f"rgb({red} {green} {blue})" for red, green, blue in np.array(colours, int))
    return f'<span class="key"><i style="background: linear-gradient(90deg, {stops})"></i>{meaning}</span>'


def ground_overlay(scenario: Scenario) -> str:
    """A transparent picture to lay over a map: terrain as shading and contours, and zones hatched."""
    rgba = np.zeros((_OVERLAY_CELLS, _OVERLAY_CELLS, 4))
    light = overhead.relief(scenario, _OVERLAY_CELLS)
    rgba[..., :3], rgba[..., 3:] = 255 * (light > 0), np.abs(light)
    rgba[overhead.contour_mask(scenario, _OVERLAY_CELLS, _OVERLAY_CELLS, _CONTOURS)] = 255, 255, 255, 60
    walls, furniture = (
        overhead.zone_mask(scenario, zones, _OVERLAY_CELLS, _OVERLAY_CELLS)
        for zones in overhead.walls_and_furniture(scenario)
    )
    rgba[furniture] = 201, 207, 217, 255
    rgba[binary_erosion(furniture, iterations=2)] = 255, 255, 255, 30
    rgba[walls] = 58, 63, 71, 225
    rgba[walls & (np.subtract(*np.indices(walls.shape)) % 10 < 2)] = 138, 146, 158, 255
    return _data_url(rgba)


def smoothed(coverage: FloatArray) -> FloatArray:
    """A footprint's samples are points. Spreading each over its neighbours hides their pattern."""
    offsets = np.subtract.outer(np.arange(MAP_CELLS), np.arange(MAP_CELLS))
    kernel = np.exp(-0.5 * (offsets / 1.2) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel @ coverage @ kernel.T


def _data_url(pixels: FloatArray) -> str:
    file = io.BytesIO()
    Image.fromarray(overhead.as_picture(pixels).clip(0, 255).astype(np.uint8)).save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
