"""How far the paper's tangent plane may lie from the ground that a cone sees."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.geometry.surfaces import Surface
from feo_rt.sensing.samples import Camera, cone_pattern, sensor_frames, surface_normals

_PROBE = 0.1  # curvature is measured over this share of the footprint's radius


def tangent_error_bound_m(camera: Camera, poses: FloatArray) -> float:
    """The paper's bound, curvature x radius² / 2, for the worst of the poses. The radius is the footprint's.

    It is infinite if the edge of some cone never meets its tangent plane.
    """
    surface, sensor = camera.surface, camera.sensor
    hits = camera.hits(poses, cone_pattern(sensor.half_angle_deg, sensor.rings, sensor.spokes))
    facing = -(surface_normals(surface, hits[:, 0]) * sensor_frames(poses)[:, 0]).sum(axis=1)
    half_angle = np.radians(sensor.half_angle_deg)
    edge_facing = np.cos(np.arccos(np.clip(facing, -1.0, 1.0)) + half_angle)
    if not (edge_facing > 0.0).all():
        return np.inf
    radius_m = np.linalg.norm(hits[:, 0] - poses[:, POSITION], axis=1) * np.sin(half_angle) / edge_facing
    curvature = _largest_curvature(surface, hits, np.maximum(_PROBE * radius_m[:, None], 1e-6))
    return float((0.5 * np.nanmax(curvature, axis=1) * radius_m**2).max(initial=0.0))


def _largest_curvature(surface: Surface, points: FloatArray, step_m: FloatArray) -> FloatArray:
    """The larger principal curvature, by size, from central differences of the slope."""
    x, y = points[..., 0], points[..., 1]
    p, q = surface.slope(x, y)
    xx, xy = np.subtract(surface.slope(x + step_m, y), surface.slope(x - step_m, y)) / (2.0 * step_m)
    yy = (surface.slope(x, y + step_m)[1] - surface.slope(x, y - step_m)[1]) / (2.0 * step_m)
    stretch = 1.0 + p * p + q * q
    mean = ((1.0 + q * q) * xx - 2.0 * p * q * xy + (1.0 + p * p) * yy) / (2.0 * stretch**1.5)
    gaussian = (xx * yy - xy * xy) / stretch**2
    return np.abs(mean) + np.sqrt(np.maximum(mean * mean - gaussian, 0.0))
