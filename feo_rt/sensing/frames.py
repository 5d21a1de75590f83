"""Where a camera's frame meets the scene: the place behind each pixel."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.sensing.lens import View
from feo_rt.sensing.samples import Camera

_FARTHEST_WIDTHS = 3.0  # of the workspace; a ray that has met nothing by then has missed
_TERRAIN_PROBES = np.linspace(0.0, 1.0, 129)[:, None]


def placed(camera: Camera, view: View, slopes: FloatArray) -> FloatArray:
    """(n, 3): where each ray first meets the ground or a zone. NaN for one that misses."""
    eye_m, rays, surface = np.array(view.position_m), view.rays(slopes), camera.surface
    drop_m = eye_m[2] - surface.lowest_m
    lengths = np.where(rays[:, 2] < 0.0, drop_m / np.maximum(-rays[:, 2], 1e-9), np.nan)
    lengths[~((lengths > 0.0) & (lengths < _FARTHEST_WIDTHS * camera.width_m + drop_m))] = np.nan
    lands = np.isfinite(lengths)
    lines_m = rays[lands] * lengths[lands, None]
    if not surface.is_flat:
        probes_m = eye_m + _TERRAIN_PROBES[..., None] * lines_m
        gaps_m = probes_m[..., 2] - surface.height(probes_m[..., 0], probes_m[..., 1])
        gaps_m[-1] = np.minimum(gaps_m[-1], 0.0)
        buried, each = np.maximum((gaps_m <= 0.0).argmax(axis=0), 1), np.arange(len(lines_m))
        above_m, under_m = gaps_m[buried - 1, each], gaps_m[buried, each]
        crossing = np.clip(above_m / np.maximum(above_m - under_m, 1e-12), 0.0, 1.0)
        lines_m *= ((buried - 1 + crossing) * _TERRAIN_PROBES[1])[:, None]
    places_m = np.full((len(rays), 3), np.nan)
    places_m[lands] = eye_m + camera.sight.clear_share(eye_m, eye_m + lines_m)[:, None] * lines_m
    return places_m
