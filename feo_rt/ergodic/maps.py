"""Information maps, as coefficients for the planner and as pictures for people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Gaussian
from feo_rt.ergodic.basis import Cells, CosineBasis, shape_of

_QUADRATURE_CELLS = 1000
_TAIL_SIGMAS = 8.0


@dataclass(frozen=True, eq=False)
class InformationMap:
    """One of: Gaussians, a grid indexed [x, y], or points (n, 4) of x, y, z and weight."""

    basis: CosineBasis
    gaussians: Sequence[Gaussian]
    grid: FloatArray | None
    points: FloatArray | None

    def coefficients(self) -> FloatArray:
        """A copy, which the caller may change."""
        return self._coefficients.copy()

    def image(self, cells: Cells) -> FloatArray:
        """The density on a grid indexed [x, y], with mean 1."""
        if self.grid is not None:
            return grid_image(self.grid, cells)
        if self.points is not None:
            return point_image(self.basis, self.points[:, :2], cells, self.points[:, 3])
        return gaussian_image(self.basis, self.gaussians, cells)

    @cached_property
    def _coefficients(self) -> FloatArray:
        if self.grid is not None:
            return self.basis.grid_coefficients(self.grid)
        if self.points is not None:
            weights = self.points[:, 3]
            return self.basis.point_sum(self.points[:, :2], weights / weights.sum())
        total = gaussian_integrals(self.basis, self.gaussians)
        return total / total[0, 0]


def gaussian_integrals(basis: CosineBasis, gaussians: Sequence[Gaussian]) -> FloatArray:
    """The basis integrated against Gaussians cut to the workspace. Entry [0, 0] is the weight left inside."""
    total = np.zeros((basis.modes, basis.modes))
    steps = (np.arange(_QUADRATURE_CELLS) + 0.5) / _QUADRATURE_CELLS
    for gaussian in gaussians:
        factors = []
        for mean, sigma in zip(
            basis.to_unit(np.array(gaussian.mean)), gaussian.sigma / basis.size_m, strict=True
        ):
            # Integrating over the bell's own span keeps a peak exact however narrow it is.
            reach = np.hypot(_TAIL_SIGMAS * sigma, max(-mean, mean - 1.0, 0.0))
            first, last = np.clip([mean - reach, mean + reach], 0.0, 1.0)
            unit = first + (last - first) * steps
            density = np.exp(-0.5 * ((unit - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
            factors.append(density @ basis.cosines(unit) * (last - first) / _QUADRATURE_CELLS)
        total += gaussian.weight * np.outer(*factors)
    return total


def gaussian_image(basis: CosineBasis, gaussians: Sequence[Gaussian], cells: Cells) -> FloatArray:
    along_x, along_y = (np.empty((len(gaussians), count)) for count in shape_of(cells))
    for row, gaussian in enumerate(gaussians):
        sigmas_m = np.maximum(gaussian.sigma, 0.4 * basis.size_m / cells)  # else a peak falls between cells
        bells = [
            np.exp(-0.5 * ((centres_m - mean_m) / sigma_m) ** 2) / sigma_m
            for centres_m, mean_m, sigma_m in zip(
                basis.cell_centres_m(cells), gaussian.mean, sigmas_m, strict=True
            )
        ]
        along_x[row], along_y[row] = gaussian.weight * bells[0], bells[1]
    mean = along_x.mean(axis=1) @ along_y.mean(axis=1)
    return np.einsum("gi,gj", along_x / (mean or 1.0), along_y)


def grid_image(grid: FloatArray, cells: Cells) -> FloatArray:
    """Resample by area, so that a single bright cell of a fine grid still shows."""
    for axis, (new, old) in enumerate(zip(shape_of(cells), grid.shape, strict=True)):
        if new % old == 0:
            grid = np.repeat(grid, new // old, axis)
        else:
            grid = grid @ _overlaps(new, old).T if axis else _overlaps(new, old) @ grid
    return _with_unit_mean(grid)


def point_image(
    basis: CosineBasis, points_m: FloatArray, cells: Cells, weights: FloatArray | None = None
) -> FloatArray:
    unit = basis.to_unit(points_m.reshape(-1, 2))
    image, _, _ = np.histogram2d(unit[:, 0], unit[:, 1], cells, [[0, 1], [0, 1]], weights=weights)
    return _with_unit_mean(image)


def _overlaps(new_cells: int, old_cells: int) -> FloatArray:
    """(new, old): the share of each old cell that lies in each new one."""
    edges = np.linspace(0, old_cells, new_cells + 1)[:, None]
    return np.diff(np.clip(edges - np.arange(old_cells), 0.0, 1.0), axis=0)


def _with_unit_mean(image: FloatArray) -> FloatArray:
    return image / (image.mean() or 1.0)
