"""What the page's scripts draw a flight from. Places are in drawing units, and NaN travels as null."""

import math
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_tools.drawing import solids
from feo_tools.drawing.unpack import preview_of
from feo_tools.report import charts, maps
from feo_tools.report.endings import flown_phases
from feo_tools.report.history import History, Sample, VehicleHistory

_SIDE = 1000  # drawing units along the workspace's longer side
_LEAST_HEIGHT = 0.1  # of the fence's top, as a share of that side; flatter scenes are stretched
_TERRAIN_CELLS = 56
_ROUND_ZONE = np.exp(2j * np.pi * np.arange(20) / 20).view(float).reshape(-1, 2)


def height_stretch(scenario: Scenario) -> int:
    height_m = scenario.spec.limits.upper[2] - scenario.surface.lowest_m
    return math.ceil(_LEAST_HEIGHT * scenario.basis.size_m.max() / height_m) if height_m > 0 else 1


def flight_data(history: History, offset_s: float = 0.0, colour: str | None = None) -> dict[str, Any]:
    """`offset_s` is the log's time at the page's time 0. With a `colour`, all vehicles have it."""
    scenario = history.scenario
    pictures = {picture.version: picture for picture in (*history.maps.items, history.last_map)}.values()
    ground = _drawn(
        scenario, solids.ground_vertices_m(scenario, 1 if scenario.surface.is_flat else _TERRAIN_CELLS)
    )
    fence = _drawn(scenario, solids.fence_edges_m(scenario))
    zones = _zones(scenario)
    tops = [(0.0, 0.0, zone["top"]) for zone in zones]
    corners = np.vstack([ground.reshape(-1, 3), fence.reshape(-1, 3), *tops])
    return {
        "offset": offset_s,
        "size": ground[-1, -1, :2].tolist(),
        "bounds": [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()],
        "ground": ground.tolist(),
        "fence": fence.tolist(),
        "zones": zones,
        "gimbal": scenario.spec.vehicle.gimbal,
        "belief": scenario.spec.belief.enabled,
        "maps": [
            {"time": m.time_s, "version": m.version, "url": maps.density_picture(m.density)} for m in pictures
        ],
        "detections": _timed_places(scenario, history.detections.items),
        "found": _timed_places(scenario, [find[:3] for find in history.finds]),
        "vehicles": [
            _track(scenario, vehicle.samples.items)
            | {"phases": _phases(history, vehicle), "colour": colour or maps.css_colour(index)}
            for index, vehicle in enumerate(history.vehicles)
        ],
    }


def recent_data(history: History) -> list[dict[str, Any]]:
    """For each vehicle of a flight in progress: its last two seconds, and the plan that it is flying."""
    vehicles = []
    for vehicle in history.vehicles:
        is_planned = history.is_live and vehicle.status and vehicle.status.phase is Phase.SEARCH
        plan_m = preview_of(vehicle.plan) if is_planned and vehicle.plan else np.zeros((0, 3))
        vehicles.append(
            _track(history.scenario, list(vehicle.recent))
            | {"phases": _phases(history, vehicle), "plan": _drawn(history.scenario, plan_m).tolist()}
        )
    return vehicles


def _phases(history: History, vehicle: VehicleHistory) -> list[tuple[float, str]]:
    return [(phase.since_s, phase.name) for phase in flown_phases(history, vehicle)]


def _track(scenario: Scenario, rows: list[Sample]) -> dict[str, Any]:
    samples = charts.columns(rows, 8).T
    poses, searching = samples[:, 1:6], (samples[:, 6] > 0) & np.isfinite(samples[:, 1])
    rings = (_drawn(scenario, ring_m) for ring_m in solids.footprint_rings_m(scenario, poses[searching]))
    return {
        "times": samples[:, 0].round(2).tolist(),
        "points": _drawn(scenario, poses[:, :3]).tolist(),
        "poses": poses.round(3).tolist(),
        "footprints": [next(rings).round().astype(int).tolist() if seen else None for seen in searching],
    }


def _zones(scenario: Scenario) -> list[dict[str, Any]]:
    """Each is an outline, counter-clockwise, between two heights."""
    boxes_m, cylinders_m = solids.visible_zones_m(scenario)
    prisms = [(box[[[0, 1], [3, 1], [3, 4], [0, 4]]], box[2], box[5]) for box in boxes_m]
    prisms += [(radius * _ROUND_ZONE + (x, y), bottom, top) for x, y, radius, bottom, top in cylinders_m]
    zones = []
    for outline_m, *heights_m in prisms:
        bottom, top = _drawn(scenario, np.array([(0.0, 0.0, z_m) for z_m in heights_m]))[:, 2].tolist()
        zones.append({"outline": _drawn(scenario, outline_m).tolist(), "bottom": bottom, "top": top})
    return zones


def _timed_places(scenario: Scenario, places: list[tuple[float, float, float]]) -> list[list[float]]:
    table = np.reshape(places, (-1, 3))
    places_m = np.column_stack([table[:, 1:], scenario.surface.height(table[:, 1], table[:, 2])])
    return np.column_stack([table[:, 0], _drawn(scenario, places_m)]).tolist()


def _drawn(scenario: Scenario, points_m: FloatArray) -> FloatArray:
    """Points have two or three coordinates."""
    axes, basis = points_m.shape[-1], scenario.basis
    origin_m = np.array([*basis.lower_m, scenario.surface.lowest_m])
    per_metre = _SIDE / basis.size_m.max() * np.array([1, 1, height_stretch(scenario)])
    return ((points_m - origin_m[:axes]) * per_metre[:axes]).round(1)
