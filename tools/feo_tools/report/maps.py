"""The report's views from above: pictures of the maps, and the data that the time slider draws from."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_tools.report.history import MAP_CELLS, History, VehicleHistory

SIDE = 1000  # drawing units along the workspace's longer side
_OVERLAY_CELLS = 480
_CONTOURS = 9


def css_colour(vehicle: int) -> str:
    return f"#{overhead.vehicle_colour(vehicle):06x}"


def drawing_size(scenario: Scenario) -> FloatArray:
    size_m = scenario.basis.size_m
    return SIDE * size_m / size_m.max()


def density_picture(density: FloatArray, peak: float) -> str:
    return _data_url(overhead.density_colours(density, peak))


def ground_overlay(scenario: Scenario) -> str:
    """A transparent picture to lay over a map: terrain as shading and contours, and zones hatched."""
    rgba = np.zeros((_OVERLAY_CELLS, _OVERLAY_CELLS, 4))
    light = overhead.relief(scenario, _OVERLAY_CELLS)
    rgba[..., :3], rgba[..., 3:] = 255 * (light > 0), np.abs(light)
    rgba[overhead.contour_mask(scenario, _OVERLAY_CELLS, _OVERLAY_CELLS, _CONTOURS)] = 255, 255, 255, 60
    zones = overhead.zone_mask(scenario, _OVERLAY_CELLS, _OVERLAY_CELLS)
    rgba[zones] = 58, 63, 71, 225
    rgba[zones & (np.subtract(*np.indices(zones.shape)) % 10 < 2)] = 138, 146, 158, 255
    return _data_url(rgba)


def slider_data(history: History) -> dict[str, Any]:
    maps = {picture.version: picture for picture in (*history.maps.items, history.last_map)}.values()
    return {
        "duration": history.duration_s,
        "size": drawing_size(history.scenario).tolist(),
        "gimbal": history.scenario.spec.vehicle.gimbal,
        "maps": [
            {"time": m.time_s, "version": m.version, "url": density_picture(m.density, m.density.max())}
            for m in maps
        ],
        "detections": _timed_places(history.scenario, history.detections.items),
        "found": _timed_places(history.scenario, history.found),
        "vehicles": [_vehicle_data(history.scenario, index, v) for index, v in enumerate(history.vehicles)],
    }


def smoothed(coverage: FloatArray) -> FloatArray:
    """A footprint's samples are points. Spreading each over its neighbours hides their pattern."""
    offsets = np.subtract.outer(np.arange(MAP_CELLS), np.arange(MAP_CELLS))
    kernel = np.exp(-0.5 * (offsets / 1.2) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel @ coverage @ kernel.T


def _vehicle_data(scenario: Scenario, index: int, vehicle: VehicleHistory) -> dict[str, Any]:
    """NaN travels as null."""
    samples = np.reshape(np.array(vehicle.samples.items, dtype=float), (-1, 8))
    poses, searching = samples[:, 1:6], (samples[:, 6] > 0) & np.isfinite(samples[:, 1])
    outlines = iter(_drawn(scenario, scenario.camera.outlines(poses[searching])))
    return {
        "colour": css_colour(index),
        "times": samples[:, 0].round(2).tolist(),
        "points": _drawn(scenario, poses[:, :2]).tolist(),
        "poses": poses.round(3).tolist(),
        "footprints": [_whole_numbers(next(outlines)) if seen else None for seen in searching],
        "phases": [(stretch.since_s, stretch.name.replace("_", " ")) for stretch in vehicle.phases],
    }


def _timed_places(scenario: Scenario, places: list[tuple[float, float, float]]) -> list[list[float]]:
    table = np.reshape(places, (-1, 3))
    return np.column_stack([table[:, 0], _drawn(scenario, table[:, 1:])]).tolist()


def _drawn(scenario: Scenario, points_m: FloatArray) -> FloatArray:
    unit = scenario.basis.to_unit(points_m)
    return ((unit * [1, -1] + [0, 1]) * drawing_size(scenario)).round(1)


def _whole_numbers(outline: FloatArray) -> list[list[int]]:
    return outline[np.isfinite(outline).all(axis=1)].round().astype(int).tolist()


def _data_url(pixels: FloatArray) -> str:
    file = io.BytesIO()
    Image.fromarray(overhead.as_picture(pixels).clip(0, 255).astype(np.uint8)).save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
