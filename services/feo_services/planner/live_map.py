"""The map in force during a flight, and the updates that change it."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.map_checks import check_gaussians, check_map_grid
from feo_rt.ergodic.basis import Cells
from feo_rt.ergodic.maps import InformationMap, grid_image
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.log.earlier import image_of
from feo_services.messages.planner import MapState, MapUpdate

_IMAGE_CELLS = 64


class LiveMap:
    def __init__(self, scenario: Scenario, density_shape: Cells = _IMAGE_CELLS) -> None:
        """`density` is the map as the planner wants it, beside `target`."""
        self.density = scenario.map.image(density_shape)
        self._workspace, self._basis = scenario.spec.workspace, scenario.basis
        self._searchable = scenario.searchable
        self.version, self.target = 0, scenario.map.coefficients()
        self._image, self._keep_coverage = scenario.map.image(_IMAGE_CELLS), 1.0

    def apply(self, update: MapUpdate) -> None:
        """Raises InputError, and changes nothing, if the update is not a usable map."""
        share = update.share if update.action == "add" else 1.0
        if not 0.0 < share <= 1.0:
            raise InputError(f"share is {share:g}", "Give a number above 0 and at most 1.")
        if not 0.0 <= update.keep_coverage <= 1.0:
            raise InputError(f"keep_coverage is {update.keep_coverage:g}", "Give a number from 0 to 1.")
        added = self._searchable(self._read(update))
        target, image = added.coefficients(), added.image(_IMAGE_CELLS)
        self.target = (1.0 - share) * self.target + share * target
        self._image = (1.0 - share) * self._image + share * image
        rows, columns = self.density.shape
        self.density = (1.0 - share) * self.density + share * added.image((rows, columns))
        self.version, self._keep_coverage = self.version + 1, update.keep_coverage

    def restore(self, version: int, target: FloatArray) -> None:
        """After a restart only the coefficients are left, so the picture is drawn from those."""
        if version != self.version:
            self.version, self.target = version, target.reshape(self.target.shape)
            self._image = np.maximum(self._basis.image(self.target, _IMAGE_CELLS), 0.0)

    def carry_on(self, state: MapState) -> None:
        """From an earlier flight's last map."""
        self.version, self._image = state.map_version, image_of(state)
        self.target = np.frombuffer(state.target, "<f8").reshape(self.target.shape)
        rows, columns = self.density.shape
        self.density = grid_image(self._image, (rows, columns))

    def state(self) -> MapState:
        return MapState(
            map_version=self.version,
            target=self.target.astype("<f8").tobytes(),
            image=self._image.astype("<f4").tobytes(),
            keep_coverage=self._keep_coverage,
        )

    def _read(self, update: MapUpdate) -> InformationMap:
        if bool(update.gaussians) == bool(update.grid):
            raise InputError("a map is either gaussians or a grid", "Send exactly one of them.")
        if update.gaussians:
            check_gaussians(update.gaussians, self._workspace)
            return InformationMap(self._basis, update.gaussians, None, None)
        if update.columns < 1 or len(update.grid) % (4 * update.columns):
            cause = f"{len(update.grid)} bytes are not whole rows of {update.columns} float32 values"
            raise InputError(cause, "Set columns to the length of a row.")
        with np.errstate(invalid="ignore"):  # a signalling NaN is refused below, like any other
            grid = np.frombuffer(update.grid, "<f4").reshape(-1, update.columns)[::-1].T.astype(float)
        check_map_grid(grid)
        return InformationMap(self._basis, (), grid, None)
