"""The workspace as fine cells: where a target may lie, and where it can be seen."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.maps import InformationMap
from feo_rt.sensing.sight import Sight

_FEWEST_CELLS, _MOST_CELLS = 360, 1024  # along the longer axis: a path gains nothing by following centres
_LEAST_SOUGHT = 0.01  # with less of the map in sight, its tail is no guide, and all in sight is searched


class Ground:
    """Arrays are indexed [x, y]. A grid map's cells are split evenly, so that none is blurred."""

    def __init__(
        self, written: InformationMap, sight: Sight, seeable: Callable[["Ground"], np.ndarray]
    ) -> None:
        self.written, self.sight, self._seeable = written, sight, seeable
        shape = np.array((1, 1) if written.grid is None else written.grid.shape)
        shape = np.minimum(shape * -(-_FEWEST_CELLS // shape.max()), _MOST_CELLS)
        shape *= -(-_FEWEST_CELLS // 4 // shape)  # of a map with very few rows
        self.shape = int(shape[0]), int(shape[1])
        self.lower_m, self.cell_m = written.basis.lower_m, written.basis.size_m / shape
        self.x_m, self.y_m = written.basis.cell_centres_m(self.shape)

    @cached_property
    def terrain_m(self) -> FloatArray:
        return self.sight.surface.height(self.x_m[:, None], self.y_m)

    @cached_property
    def height_m(self) -> FloatArray:
        """At which the map lies: the terrain, or a table's top. It is infinite in a wall."""
        return self.sight.top_m(self.x_m[:, None], self.y_m) if self.sight else self.terrain_m

    @cached_property
    def can_see(self) -> np.ndarray:
        """From some pose that can be reached from a start."""
        return self._seeable(self)

    @cached_property
    def prior(self) -> FloatArray:
        """The chance that a target lies in each cell."""
        return self.prior_of(self.written)

    @cached_property
    def sought(self) -> FloatArray:
        """The same for the cells that can be seen, scaled to a sum of 1."""
        return self._sought(self.prior)

    def prior_of(self, information: InformationMap) -> FloatArray:
        """Without the map inside walls. It sums to 1, or to 0 if the whole map is there."""
        image = information.image(self.shape)
        if self.sight:
            image *= np.isfinite(self.height_m)
        total = image.sum()
        return np.divide(image, total, out=image) if total > 1e-9 * image.size else np.zeros(self.shape)

    def searchable(self, information: InformationMap) -> InformationMap:
        """A map without what the zones put out of sight."""
        if not self.sight or self.can_see.all() or not self.can_see.any():
            return information
        return replace(information, gaussians=(), grid=self._sought(self.prior_of(information)), points=None)

    def cells_at(self, places_m: FloatArray) -> tuple[np.ndarray, np.ndarray]:
        """Of places (..., 2): an index into this grid's arrays."""
        cells = np.clip((places_m - self.lower_m) // self.cell_m, 0, np.subtract(self.shape, 1)).astype(int)
        return cells[..., 0], cells[..., 1]

    def _sought(self, prior: FloatArray) -> FloatArray:
        in_sight = prior * self.can_see
        if in_sight.sum() < _LEAST_SOUGHT:
            in_sight = self.can_see + 1e-30
        return in_sight / in_sight.sum()
