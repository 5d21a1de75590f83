"""The report's pictures of maps, which travel inside the page."""

import base64
import io

import numpy as np
from PIL import Image
from scipy.ndimage import binary_erosion

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_tools.report.history import MAP_CELLS

_OVERLAY_CELLS = 480
_CONTOURS = 9


def css_colour(vehicle: int) -> str:
    return f"#{overhead.vehicle_colour(vehicle):06x}"


def density_picture(density: FloatArray, scale: FloatArray | None = None) -> str:
    """In the colours of the map `scale`, or in its own."""
    return _data_url(
        overhead.density_colours(density, overhead.full_scale(density if scale is None else scale))
    )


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
