"""Orthonormal cosines on the workspace scaled to the unit square."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Workspace

Cells = int | tuple[int, int]  # of a grid that tiles the workspace: along both axes, or along x and y

_MANY = 5000  # coordinates


class CosineBasis:
    """F_k(w) = cos(pi kx u) cos(pi ky v) / h_k. Coefficient arrays are (modes, modes), indexed [kx, ky]."""

    def __init__(self, workspace: Workspace) -> None:
        self.modes = workspace.modes
        self.lower_m = np.array(workspace.lower, dtype=float)
        self.size_m = np.array(workspace.upper, dtype=float) - self.lower_m
        self.orders = np.arange(self.modes, dtype=float)
        self.gain = np.where(self.orders == 0, 1.0, np.sqrt(2.0))  # 1 / h_k along one axis
        self.weights = (1.0 + self.orders[:, None] ** 2 + self.orders**2) ** -1.5

    def cosines(self, unit: FloatArray) -> FloatArray:
        """(..., modes): one axis's normalised cosines at coordinates between 0 and 1."""
        if unit.size < _MANY or self.modes < 3:
            return self.gain * np.cos(np.pi * unit[..., None] * self.orders)
        waves = np.empty((self.modes, *unit.shape))  # by Chebyshev's recurrence, which is five times as quick
        waves[0], waves[1] = 1.0 + 0.0 * unit, np.cos(np.pi * unit)
        twice = 2.0 * waves[1]
        for order in range(2, self.modes):
            np.multiply(twice, waves[order - 1], out=waves[order])
            waves[order] -= waves[order - 2]
        waves[:] *= self.gain.reshape(-1, *[1] * unit.ndim)
        return np.moveaxis(waves, 0, -1)

    def to_unit(self, points_m: FloatArray) -> FloatArray:
        return (points_m - self.lower_m) / self.size_m

    def cell_centres_m(self, cells: Cells) -> tuple[FloatArray, FloatArray]:
        """The x and the y coordinates of a grid that tiles the workspace."""
        x_m, y_m = (
            self.lower_m[axis] + self.size_m[axis] * _centres(count)
            for axis, count in enumerate(shape_of(cells))
        )
        return x_m, y_m

    def point_sum(self, points_m: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """The basis summed over points (..., 2). A point with a NaN, a ray that missed, adds nothing."""
        unit = self.to_unit(points_m.reshape(-1, 2))
        seen = np.isfinite(unit).all(axis=1)
        along_x = self.cosines(unit[seen, 0])
        if weights is not None:
            along_x *= weights.reshape(-1, 1)[seen]
        return along_x.T @ self.cosines(unit[seen, 1])

    def cell_means(self, cells: int) -> FloatArray:
        """(cells, modes): each cosine's exact mean over each of the equal cells of one axis."""
        return self.cosines(_centres(cells)) * np.sinc(self.orders / (2 * cells))

    def grid_coefficients(self, grid: FloatArray) -> FloatArray:
        """Coefficients of the density that is constant on each cell of a grid indexed [x, y]."""
        total = self.cell_means(grid.shape[0]).T @ grid @ self.cell_means(grid.shape[1])
        return total / total[0, 0]

    def image(self, coefficients: FloatArray, cells: int) -> FloatArray:
        """The density that the coefficients describe, indexed [x, y]. It rings, so it may go below zero."""
        along = self.cosines(_centres(cells))
        return along @ coefficients @ along.T

    def distance(self, first: FloatArray, second: FloatArray) -> float:
        """The ergodic metric between two sets of coefficients."""
        return float(np.vdot(self.weights, (first - second) ** 2))


def shape_of(cells: Cells) -> tuple[int, int]:
    return cells if isinstance(cells, tuple) else (cells, cells)


def _centres(cells: int) -> FloatArray:
    return (np.arange(cells) + 0.5) / cells
