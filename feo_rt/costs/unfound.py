"""Where the target may still be."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.ergodic.maps import grid_image
from feo_rt.geometry.columns import POSITION

_UNIFORM_SHARE = 1e-9  # once all else is searched, ground that the map rules out is worth a look


class UnfoundMemory:
    """All that a search for a target remembers, as two arrays on its grid.

    `prior` is the map in force. `missed` is the chance that all looks have missed a target in each cell.
    """

    def __init__(self, grid: SearchGrid, vehicles: int) -> None:
        self.grid, self._vehicles, scene = grid, vehicles, grid.scene
        self.prior = self._prior(scene.map.image(grid.shape))
        self.missed = np.ones_like(self.prior)
        self._dt_s, self._latest = scene.obstacles.step_s, np.zeros((0, 3))
        self._looks = grid.looks_per_step(self._dt_s)

    @property
    def exposure(self) -> FloatArray:
        """Minus the log of `missed`, in the grid's shape. Unlike that, it keeps well in a few bits."""
        return np.abs(np.log(self.missed[:, : self.grid.shape[1]] + 1e-200))

    def unfound(self) -> FloatArray:
        """The chance of each cell, given that nothing has been found. A new array."""
        unfound = self.prior * self.missed + 1e-200
        return unfound * (1.0 / unfound.sum())

    def add(self, poses: FloatArray) -> None:
        """One measured pose for each planner step and vehicle, in time order."""
        self.take_looks(self.missed, poses if self._looks == 1 else self._between(poses), self._looks)

    def take_looks(self, chances: FloatArray, poses: FloatArray, per_step: int = 1) -> None:
        """Multiply `chances` by those of a miss from each pose."""
        self.grid.gains(chances, poses, self._dt_s / per_step, deplete=True)

    def retarget(self, image: FloatArray, keep: float) -> None:
        """To a searchable density of the grid's shape. Past looks keep the share `keep` of their effect."""
        self.prior, self.missed = self._prior(image), self.missed**keep

    def restore(self, image: FloatArray, exposure: FloatArray) -> None:
        """From a map and an `exposure` that tile the workspace, at any resolution."""
        missed, shape = np.exp(-exposure), self.grid.shape
        if missed.shape != shape:
            missed = grid_image(missed, shape) * missed.mean()
        self.prior, self.missed = self._prior(grid_image(image, shape)), self.grid.padded(missed)

    def _prior(self, image: FloatArray) -> FloatArray:
        seeable = self.grid.seeable
        prior = self.grid.padded(image / (image.sum() or 1.0)) * (seeable > 1e-9)
        prior += _UNIFORM_SHARE / prior.size * seeable
        return prior / (prior.sum() or 1.0)

    def _between(self, poses: FloatArray) -> FloatArray:
        """Looks on the way to each pose, from the nearest of the last few: that is the same vehicle's."""
        scene, shares, looks = self.grid.scene, np.arange(self._looks)[:, None] / self._looks, []
        for pose in poses:
            apart_m = np.linalg.norm(self._latest[:, POSITION] - pose[POSITION], axis=1)
            is_joined = apart_m.min(initial=np.inf) < 1.5 * scene.envelope.speed_mps * self._dt_s
            looks.append(pose + shares * (self._latest[apart_m.argmin()] - pose if is_joined else 0.0 * pose))
            self._latest = np.vstack([*self._latest, pose])[-self._vehicles :]
        return np.vstack(looks)
