"""What keep-out zones hide. The kernels load on first use, since the streamer reads scenarios too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.geometry.surfaces import Surface
from feo_rt.geometry.zones import zone_table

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

    @cached_property
    def table(self) -> FloatArray:
        return zone_table(self.boxes_m, self.cylinders_m)

    def top_m(self, x_m: ArrayLike, y_m: ArrayLike) -> FloatArray:
        """The height at which the map lies: on the ground, or on a table. It is infinite in a wall."""
        tops_m = np.array(self.surface.height(x_m, y_m), float, order="C")
        if self:
            from feo_rt.sensing.sight_kernels import raise_to_tops

            x, y = (np.array(np.broadcast_to(each, tops_m.shape), float).ravel() for each in (x_m, y_m))
            flight_m = float(self.clearance_m), float(self.lowest_m), float(self.highest_m)
            raise_to_tops(self.table, *flight_m, x, y, tops_m.reshape(-1))
        return tops_m

    def hides(self, eyes_m: FloatArray, places_m: FloatArray) -> np.ndarray:
        """Whether a zone lies between eyes and places (..., 3), which broadcast."""
        return self.clear_share(eyes_m, places_m) < 1.0 - TOUCH

    def clear_share(self, eyes_m: FloatArray, places_m: FloatArray) -> FloatArray:
        """How much of each line from an eye to a place comes before the first zone."""
        shares = np.ones(np.broadcast_shapes(eyes_m.shape, places_m.shape)[:-1])
        if self and shares.size:
            from feo_rt.sensing.sight_kernels import fill_clear_shares

            eyes_m, places_m = (np.broadcast_to(each, (*shares.shape, 3)) for each in (eyes_m, places_m))
            per_eye = np.atleast_1d(shares).shape[-1] if shares.ndim and not eyes_m.strides[-2] else 1
            eyes_m = np.array(eyes_m[..., :1, :] if per_eye > 1 else eyes_m, float, order="C").reshape(-1, 3)
            places_m = np.array(places_m, float, order="C").reshape(-1, per_eye, 3)
            fill_clear_shares(self.table, eyes_m, places_m, shares.reshape(-1, per_eye))
        return shares
