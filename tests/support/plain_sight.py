"""What keep-out zones hide, in plain numpy. The kernels must match it."""

import numpy as np


def bounds_of(sight):
    x, y, radius, bottom, top = sight.cylinders_m.T
    return np.vstack(
        [sight.boxes_m, np.column_stack([x - radius, y - radius, bottom, x + radius, y + radius, top])]
    )


def top_m(sight, x, y):
    tops_m, bounds_m = sight.surface.height(x, y).copy(), bounds_of(sight)
    for zone in np.argsort(bounds_m[:, 2]):
        west, south, bottom, east, north, top = bounds_m[zone]
        under = ((west <= x) & (x <= east)) & ((south <= y) & (y <= north))
        if zone >= len(sight.boxes_m):
            centre_x, centre_y, radius = sight.cylinders_m[zone - len(sight.boxes_m), :3]
            under &= (x - centre_x) ** 2 + (y - centre_y) ** 2 <= radius**2
        below_m = tops_m[under]
        stands = (bottom <= np.maximum(below_m + sight.clearance_m, sight.lowest_m)) & (top > below_m)
        tops_m[under] = np.where(stands, top if top < sight.highest_m else np.inf, below_m)
    return tops_m


def clear_share(sight, eyes_m, places_m):
    lines_m = places_m - eyes_m
    share, lines_m = np.ones(lines_m.shape[:-1]), np.where(lines_m == 0.0, 1e-30, lines_m)
    for zone, bounds_m in enumerate(bounds_of(sight)):
        first, second = (bounds_m[:3] - eyes_m) / lines_m, (bounds_m[3:] - eyes_m) / lines_m
        enters, leaves = np.minimum(first, second).max(axis=-1), np.maximum(first, second).min(axis=-1)
        if zone >= len(sight.boxes_m):
            within = _within_circle(sight.cylinders_m[zone - len(sight.boxes_m)], eyes_m, lines_m)
            enters, leaves = np.maximum(enters, within[0]), np.minimum(leaves, within[1])
        enters = np.maximum(enters, 0.0)
        share = np.where(enters <= leaves, np.minimum(share, enters), share)
    return share


def _within_circle(cylinder_m, eyes_m, lines_m):
    """Between which shares of each line, seen from above. NaN for one that passes by."""
    offsets_m, level_m = eyes_m[..., :2] - cylinder_m[:2], lines_m[..., :2]
    square = (level_m**2).sum(axis=-1)
    nearest = -(offsets_m * level_m).sum(axis=-1) / square
    with np.errstate(invalid="ignore"):
        half = np.sqrt(nearest**2 - ((offsets_m**2).sum(axis=-1) - cylinder_m[2] ** 2) / square)
    return nearest - half, nearest + half
