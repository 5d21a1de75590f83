"""Notes on what a search cannot see, each with its fix."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.geometry.zones import Zones
from feo_rt.sensing.ground import Ground
from feo_rt.sensing.samples import Camera

_WORTH_A_NOTE = 0.005  # of the map


def fence_notes(ground: Ground, camera: Camera, limits: Limits) -> list[str]:
    """For a camera that looks down, with no zones to hide anything. The map stays as the paper has it."""
    halves_m = camera.reach * max(limits.greatest_height_m(camera.surface.lowest_m), 0.0) + 1e-9
    x, y = (
        np.maximum(np.maximum(limits.lower[axis] - line_m, line_m - limits.upper[axis]), 0.0) / halves_m[axis]
        for axis, line_m in enumerate((ground.x_m, ground.y_m))
    )
    if np.hypot(x.max(), y.max()) <= 1.0:
        return []
    outwards = (np.maximum if camera.sensor.footprint == "rectangle" else np.hypot)(x[:, None], y)
    hidden = ground.prior * (outwards > 1.0)
    return (
        [f"{_unseeable(ground, hidden)}. Widen or raise the limits"] if hidden.sum() >= _WORTH_A_NOTE else []
    )


def sight_notes(ground: Ground) -> list[str]:
    notes, written = [], ground.written.image(ground.shape)
    if (in_walls := float(written[np.isinf(ground.height_m)].sum() / written.size)) >= _WORTH_A_NOTE:
        notes.append(
            f"{in_walls:.0%} of the map lies inside keep-out zones, can never be seen, and is dropped. If "
            "they do not block the view, set keep_out.see_through = true"
        )
    hidden = ground.prior * ~ground.can_see
    if hidden.sum() >= _WORTH_A_NOTE:
        notes.append(
            f"{_unseeable(ground, hidden)}. It is not searched for, but counts as unseen. Leave a way to it, "
            "widen the limits, or take it off the map"
        )
    return notes


def no_fly_notes(ground: Ground, zones: Zones) -> list[str]:
    """For zones that hide nothing, but keep the vehicle too far from some of the ground."""
    if ground.sight or not zones or (hidden := ground.prior * ~ground.can_see).sum() < _WORTH_A_NOTE:
        return []
    return [f"{_unseeable(ground, hidden)}. Shrink the zones, raise the limits, or take it off the map"]


def _unseeable(ground: Ground, hidden: FloatArray) -> str:
    from scipy.ndimage import label

    parts = label(hidden > 0)[0]
    largest = hidden * (parts == np.bincount(parts.ravel(), hidden.ravel()).argmax())
    x_m, y_m = largest.sum(axis=1) @ ground.x_m, largest.sum(axis=0) @ ground.y_m
    cells = np.nonzero(largest)  # a ring's centre is not on it, so name the nearest place that is
    places_m = np.column_stack([ground.x_m[cells[0]], ground.y_m[cells[1]]])
    x_m, y_m = places_m[np.hypot(*(places_m - np.array([x_m, y_m]) / largest.sum()).T).argmin()]
    return (
        f"{hidden.sum():.0%} of the map can never be seen from where the vehicle may fly, most of it "
        f"around x = {x_m:.1f}, y = {y_m:.1f}"
    )
