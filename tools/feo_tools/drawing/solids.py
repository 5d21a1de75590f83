"""A scenario in three dimensions, as the report and the Foxglove export draw it."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.zones import ENDLESS_M
from feo_rt.model.scenario import Scenario

# Zones are cut off this many heights of the fence above it: endless ones soon, the others only if giant.
_ENDLESS_HEADROOM, _MOST_HEADROOM = 0.15, 3.0


def ground_vertices_m(scenario: Scenario, cells: int) -> FloatArray:
    """(cells + 1, cells + 1, 3), indexed [x, y]: the corners of cells that tile the workspace."""
    workspace = scenario.spec.workspace
    x_m, y_m = np.meshgrid(*np.linspace(workspace.lower, workspace.upper, cells + 1).T, indexing="ij")
    return np.stack([x_m, y_m, scenario.surface.height(x_m, y_m)], axis=-1)


def visible_zones_m(scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """The boxes and cylinders of `Zones`, cut to the ground and to the arena's surroundings."""
    workspace, limits, lowest_m = scenario.spec.workspace, scenario.spec.limits, scenario.surface.lowest_m
    beyond_m = 0.05 * scenario.basis.size_m.max()
    lower_m = *(np.minimum(workspace.lower, limits.lower[:2]) - beyond_m), lowest_m
    upper_m = *(np.maximum(workspace.upper, limits.upper[:2]) + beyond_m), np.inf
    boxes_m, cylinders_m = (
        scenario.zones.boxes_m.clip(lower_m * 2, upper_m * 2),
        scenario.zones.cylinders_m.copy(),
    )
    cylinders_m[:, 3] = np.maximum(cylinders_m[:, 3], lowest_m)
    for tops_m in (boxes_m[:, 5], cylinders_m[:, 4]):
        headroom = np.where(tops_m >= ENDLESS_M, _ENDLESS_HEADROOM, _MOST_HEADROOM)
        np.minimum(tops_m, limits.upper[2] + headroom * (limits.upper[2] - lowest_m), out=tops_m)
    has_volume = (boxes_m[:, 3:] > boxes_m[:, :3]).all(axis=1)
    return boxes_m[has_volume], cylinders_m[cylinders_m[:, 4] > cylinders_m[:, 3]]


def fence_edges_m(scenario: Scenario) -> FloatArray:
    """(12, 2, 3)"""
    limits = scenario.spec.limits
    corners_m = np.where(np.arange(8)[:, None] >> np.arange(3) & 1, limits.upper, limits.lower)
    return corners_m[[(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit]]


def footprint_rings_m(scenario: Scenario, poses: FloatArray) -> list[FloatArray]:
    """For each pose, (n, 3): its footprint's outline on the ground. Rays that miss it are left out."""
    outlines_m = (outline[np.isfinite(outline).all(axis=1)] for outline in scenario.camera.outlines(poses))
    return [np.column_stack([outline, scenario.surface.height(*outline.T)]) for outline in outlines_m]
