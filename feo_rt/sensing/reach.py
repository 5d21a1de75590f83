"""Which ground can be seen from somewhere that a vehicle can fly to. Doubt is resolved towards yes."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.geometry.polygons import depth_inside
from feo_rt.geometry.zones import Zones
from feo_rt.jit import kernel
from feo_rt.sensing.ground import Ground
from feo_rt.sensing.sight_kernels import Indices, is_hidden, near_zones

_NODES = 240  # of the lattice of poses, along x and y
_MOST_LEVELS = 16
_BEARINGS = 24  # in which poses are tried round a cell


def seeable_cells(
    ground: Ground, zones: Zones, limits: Limits, starts_m: FloatArray, spread: FloatArray, is_round: bool
) -> np.ndarray:
    """`spread` is how far the view can reach along x and y, for each metre above the ground."""
    from scipy.ndimage import distance_transform_edt, label

    lower_m, upper_m = np.array(limits.lower), np.array(limits.upper)
    x_m, y_m = np.linspace(lower_m[:2], upper_m[:2], _NODES).T
    step_m, levels_m = (upper_m - lower_m)[:2] / (_NODES - 1), _levels_m(zones, limits)
    free = _free_nodes(zones, x_m, y_m, levels_m, step_m.max())
    floor_m = ground.sight.surface.height(x_m[:, None], y_m)
    free &= levels_m[:, None, None] >= floor_m + (limits.clearance or 0.0) - 1e-9
    if len(zones.fence_m):
        nodes_m = np.stack(np.meshgrid(x_m, y_m, indexing="ij"), axis=-1)
        free &= depth_inside(nodes_m, zones.fence_m) >= zones.margin_m - 0.5 * step_m.max()
    if not free.any():
        return np.isfinite(ground.height_m)
    parts, nodes = label(free)[0], np.nonzero(free)
    places_m = np.column_stack([x_m[nodes[1]], y_m[nodes[2]], levels_m[nodes[0]]])
    first = [parts[nodes][((places_m - start_m) ** 2).sum(axis=1).argmin()] for start_m in starts_m]
    reached, seen = np.isin(parts, first), np.zeros(ground.shape, bool)
    for level in reversed(range(len(levels_m))):
        if reached[level].any():
            nearest = distance_transform_edt(~reached[level], step_m, False, True).astype(np.int64)
            heights_m = float(levels_m[level]), float(limits.ceiling or math.inf)
            lattice = (*lower_m[:2].tolist(), *heights_m, *step_m.tolist())
            cells = ground.x_m, ground.y_m, ground.height_m, ground.terrain_m
            _mark_seen(ground.sight.table, *cells, lattice, nearest, floor_m, spread, is_round, seen)
    return seen


def _levels_m(zones: Zones, limits: Limits) -> FloatArray:
    """Those just clear of a zone's top or bottom, and one between each two, so that no slab is skipped."""
    ends_m = np.vstack([zones.boxes_m[:, [2, 5]], zones.cylinders_m[:, 3:]])
    ends_m = ends_m + np.array([-1.0, 1.0]) * zones.margin_m
    levels_m = np.unique(np.clip(np.append(ends_m, [-np.inf, np.inf]), limits.lower[2], limits.upper[2]))
    if len(levels_m) > _MOST_LEVELS // 2:
        return np.linspace(levels_m[0], levels_m[-1], _MOST_LEVELS)
    return np.union1d(levels_m, (levels_m[1:] + levels_m[:-1]) / 2) if len(levels_m) > 2 else levels_m


def _free_nodes(zones: Zones, x_m: FloatArray, y_m: FloatArray, z_m: FloatArray, step_m: float) -> np.ndarray:
    """(z, x, y). A door that is just wide enough has a free node, and no wall falls between two."""
    free = np.ones((len(z_m), len(x_m), len(y_m)), bool)
    berth_m = max(zones.margin_m - 0.5 * step_m, 0.501 * step_m)
    x, y, radius, bottom, top = zones.cylinders_m.T
    axes_m = np.column_stack([x, y, bottom, x, y, top, radius + berth_m])
    for *corners_m, around_m in [*np.insert(zones.boxes_m, 6, berth_m, axis=1), *axes_m]:
        past_x, past_y, past_z = (
            np.maximum(np.maximum(corners_m[axis] - line_m, line_m - corners_m[axis + 3]), 0.0)
            for axis, line_m in enumerate((x_m, y_m, z_m))
        )
        i, j = np.flatnonzero(past_x < around_m), np.flatnonzero(past_y < around_m)
        levels = np.flatnonzero(past_z < zones.margin_m - 1e-9)
        free[np.ix_(levels, i, j)] &= np.hypot(past_x[i, None], past_y[j]) >= around_m
    return free


@kernel
def _mark_seen(
    zones: FloatArray,
    x_m: FloatArray,
    y_m: FloatArray,
    height_m: FloatArray,
    terrain_m: FloatArray,
    lattice: tuple[float, ...],
    nearest: Indices,
    floor_m: FloatArray,
    spread: FloatArray,
    is_round: bool,
    seen: np.ndarray,
) -> None:
    """From one level. Try the reachable node nearest to a cell, then those nearest to rings round it."""
    west, south, z, ceiling_m, step_x, step_y = lattice
    near, last, lowest_m = np.empty(len(zones), np.int64), nearest.shape[1] - 1, floor_m.min()
    span_m = last * (step_x + step_y)
    for i in range(len(x_m)):
        for j in range(len(y_m)):
            if seen[i, j] or height_m[i, j] >= z:
                continue
            place, lift_m, count = (x_m[i], y_m[j], height_m[i, j]), height_m[i, j] - terrain_m[i, j], 0
            far_m = math.hypot(spread[0], 0.0 if is_round else spread[1]) * (
                min(z - lowest_m, ceiling_m) - lift_m
            )
            far_m += step_x + step_y
            for attempt in range(1 + 3 * _BEARINGS):
                out_m = min(far_m, span_m) * ((attempt + _BEARINGS - 1) // _BEARINGS) / 3.2
                bearing = math.tau * attempt / _BEARINGS
                a = min(max(round((place[0] + out_m * math.cos(bearing) - west) / step_x), 0), last)
                b = min(max(round((place[1] + out_m * math.sin(bearing) - south) / step_y), 0), last)
                a, b = nearest[0, a, b], nearest[1, a, b]
                eye = west + a * step_x, south + b * step_y, min(z, floor_m[a, b] + ceiling_m)
                above_m = eye[2] - floor_m[a, b] - lift_m
                dx, dy = abs(eye[0] - place[0]), abs(eye[1] - place[1])
                if attempt == 0:
                    if math.hypot(dx, dy) > far_m:
                        break
                    count = near_zones(
                        zones, place[0] - far_m, place[1] - far_m, place[0] + far_m, place[1] + far_m, near
                    )
                dx, dy = max(dx - 0.5 * step_x, 0.0), max(dy - 0.5 * step_y, 0.0)
                fits = (math.hypot(dx, dy) if is_round else dx) <= spread[0] * above_m
                if fits and dy <= spread[1] * above_m and not is_hidden(zones, near, count, eye, place):
                    seen[i, j] = True
                    break
