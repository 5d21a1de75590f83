"""What keep-out zones hide, in plain numpy. This is the definition that the kernels must match."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.geometry.surfaces import Surface

TOUCH = 1e-6  # a line of sight that enters a zone within this share of its end has arrived, as on a table


@dataclass(frozen=True, eq=False)
class Sight:
    """The zones that block the view. It is false if there are none."""

    boxes_m: FloatArray  # as in `Zones`
    cylinders_m: FloatArray
    surface: Surface
    lowest_m: float  # of the flight: a zone that reaches down to here stands on the ground
    highest_m: float  # a standing zone that reaches up to here is a wall, and a lower one a table
    clearance_m: float

    def __bool__(self) -> bool:
        return bool(len(self.boxes_m) + len(self.cylinders_m))

    @property
    def bounds_m(self) -> FloatArray:
        """(zones, 6): the boxes, then the box round each cylinder."""
        x, y, radius, bottom, top = self.cylinders_m.T
        round_cylinders = np.column_stack([x - radius, y - radius, bottom, x + radius, y + radius, top])
        return np.vstack([self.boxes_m, round_cylinders])

    def top_m(self, x_m: ArrayLike, y_m: ArrayLike) -> FloatArray:
        """The height at which the map lies: on the ground, or on a table. It is infinite in a wall."""
        ground_m = self.surface.height(x_m, y_m)
        if not (self and ground_m.size):
            return ground_m
        x, y, tops_m, bounds_m = np.asarray(x_m), np.asarray(y_m), ground_m.copy(), self.bounds_m
        near = _overlapping(bounds_m, (x.min(), y.min()), (x.max(), y.max()))
        for zone in near[np.argsort(bounds_m[near, 2])]:
            west, south, bottom, east, north, top = bounds_m[zone]
            under = ((west <= x) & (x <= east)) & ((south <= y) & (y <= north))
            if zone >= len(self.boxes_m):
                centre_x, centre_y, radius = self.cylinders_m[zone - len(self.boxes_m), :3]
                under &= (x - centre_x) ** 2 + (y - centre_y) ** 2 <= radius**2
            below_m = tops_m[under]
            stands = (bottom <= np.maximum(below_m + self.clearance_m, self.lowest_m)) & (top > below_m)
            tops_m[under] = np.where(stands, top if top < self.highest_m else np.inf, below_m)
        return tops_m

    def hides(self, eyes_m: FloatArray, places_m: FloatArray) -> np.ndarray:
        """Whether a zone lies between eyes and places (..., 3), which broadcast."""
        return self.clear_share(eyes_m, places_m) < 1.0 - TOUCH

    def clear_share(self, eyes_m: FloatArray, places_m: FloatArray) -> FloatArray:
        """How much of each line from an eye to a place comes before the first zone."""
        lines_m = places_m - eyes_m
        share = np.ones(lines_m.shape[:-1])
        if not (self and share.size):
            return share
        ends_m = np.vstack([eyes_m.reshape(-1, 3), places_m.reshape(-1, 3)])[:, :2]
        lines_m, bounds_m = np.where(lines_m == 0.0, 1e-30, lines_m), self.bounds_m
        for zone in _overlapping(bounds_m, np.fmin.reduce(ends_m), np.fmax.reduce(ends_m)):
            first, second = (bounds_m[zone, :3] - eyes_m) / lines_m, (bounds_m[zone, 3:] - eyes_m) / lines_m
            enters, leaves = np.minimum(first, second).max(axis=-1), np.maximum(first, second).min(axis=-1)
            if zone >= len(self.boxes_m):
                within = _within_circle(self.cylinders_m[zone - len(self.boxes_m)], eyes_m, lines_m)
                enters, leaves = np.maximum(enters, within[0]), np.minimum(leaves, within[1])
            enters = np.maximum(enters, 0.0)
            share = np.where(enters <= leaves, np.minimum(share, enters), share)
        return share


def _overlapping(bounds_m: FloatArray, lower_m: ArrayLike, upper_m: ArrayLike) -> np.ndarray:
    overlaps = (bounds_m[:, :2] <= np.asarray(upper_m)) & (bounds_m[:, 3:5] >= np.asarray(lower_m))
    return np.flatnonzero(overlaps.all(axis=1))


def _within_circle(
    cylinder_m: FloatArray, eyes_m: FloatArray, lines_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Between which shares of each line, seen from above. NaN for one that passes by."""
    offsets_m, level_m = eyes_m[..., :2] - cylinder_m[:2], lines_m[..., :2]
    square = (level_m**2).sum(axis=-1)
    nearest = -(offsets_m * level_m).sum(axis=-1) / square
    with np.errstate(invalid="ignore"):
        half = np.sqrt(nearest**2 - ((offsets_m**2).sum(axis=-1) - cylinder_m[2] ** 2) / square)
    return nearest - half, nearest + half
