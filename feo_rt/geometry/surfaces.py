"""The ground as a height field. Plain numpy, because the streamer imports it."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray, Vec2

ROUNDING = 0.25  # share of a cell over which an elevation grid's creases are rounded off
_ROWS_AT_ONCE = 128  # keeps the temporaries of a large grid small


class Surface(ABC):
    """A height in metres for every x and y, with a continuous slope."""

    lowest_m: float  # these three are bounds, not always reached
    highest_m: float
    steepest: float
    detail_m: float  # over a quarter of this distance, the surface is as good as straight

    @property
    def is_flat(self) -> bool:
        """True for the floor at z = 0."""
        return self.lowest_m == self.highest_m == 0.0

    @abstractmethod
    def height(self, x: ArrayLike, y: ArrayLike) -> FloatArray:
        """Heights at arrays of points, which broadcast."""

    @abstractmethod
    def height_at(self, x: float, y: float) -> float:
        """The height at one point, without numpy's overhead."""

    @abstractmethod
    def slope(self, x: ArrayLike, y: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The height's derivatives along x and y."""


class Bump(NamedTuple):
    height: float
    mean: Vec2
    sigma: float


class Hills(Surface):
    """Summed Gaussian bumps. With none, it is the floor. The corners bound the part that is ever seen."""

    def __init__(self, hills: tuple[Bump, ...], lower_m: FloatArray, upper_m: FloatArray) -> None:
        self.hills, self.lower_m, self.upper_m = hills, lower_m, upper_m
        self.lowest_m = math.fsum(min(hill.height, 0.0) for hill in hills)
        self.highest_m = math.fsum(max(hill.height, 0.0) for hill in hills)
        self.steepest = math.fsum(abs(hill.height) / hill.sigma for hill in hills) * math.exp(-0.5)
        self.detail_m = min((hill.sigma / 2 for hill in hills), default=math.inf)

    def height(self, x: ArrayLike, y: ArrayLike) -> FloatArray:
        total = np.zeros(np.broadcast(x, y).shape)
        for hill in self.hills:
            total += _bump(hill, np.subtract(x, hill.mean[0]), np.subtract(y, hill.mean[1]))
        return total

    def height_at(self, x: float, y: float) -> float:
        return math.fsum(_bump(hill, x - hill.mean[0], y - hill.mean[1], math.exp) for hill in self.hills)

    def slope(self, x: ArrayLike, y: ArrayLike) -> tuple[FloatArray, FloatArray]:
        along_x, along_y = np.zeros(np.broadcast(x, y).shape), np.zeros(np.broadcast(x, y).shape)
        for hill in self.hills:
            east, north = np.subtract(x, hill.mean[0]), np.subtract(y, hill.mean[1])
            fall = _bump(hill, east, north) / hill.sigma**2
            along_x -= east * fall
            along_y -= north * fall
        return along_x, along_y


def _bump(hill: Bump, east: Any, north: Any, exp: Any = np.exp) -> Any:
    return hill.height * exp(-0.5 * (east * east + north * north) / hill.sigma**2)


class Grid(Surface):
    """Bilinear interpolation between cell centres, its creases rounded over `rounding` of a cell.

    `nodes` is indexed [x, y] and has a border of one cell around those that tile the rectangle. Outside
    the rectangle, the height at its edge carries on.
    """

    def __init__(self, nodes: FloatArray, lower_m: ArrayLike, upper_m: ArrayLike, rounding: float) -> None:
        self.nodes, self.rounding = nodes, rounding
        self.lower_m: list[float] = np.asarray(lower_m, dtype=float).tolist()
        self.cells = [nodes.shape[0] - 2, nodes.shape[1] - 2]
        self.cell_m: list[float] = (np.subtract(upper_m, lower_m) / self.cells).tolist()
        self.lowest_m, self.highest_m = float(nodes.min()), float(nodes.max())
        self.steepest = math.hypot(self.largest_derivative(1, 0), self.largest_derivative(0, 1))
        self.detail_m = min(self.cell_m)

    def largest_derivative(self, x_order: int, y_order: int) -> float:
        """The largest finite difference of the nodes, of these orders."""
        blocks = (self.nodes[i : i + _ROWS_AT_ONCE + 2] for i in range(0, self.cells[0], _ROWS_AT_ONCE))
        largest = max(np.abs(np.diff(np.diff(block, x_order, 0), y_order, 1)).max() for block in blocks)
        return float(largest) / (self.cell_m[0] ** x_order * self.cell_m[1] ** y_order)

    def height(self, x: ArrayLike, y: ArrayLike) -> FloatArray:
        (i, across, _), (j, along, _) = self._stencil(x, 0), self._stencil(y, 1)
        return self._blend(i, j, across, along)

    def height_at(self, x: float, y: float) -> float:
        if math.isnan(x) or math.isnan(y):
            return math.nan
        (i, across), (j, along) = self._stencil_at(x, 0), self._stencil_at(y, 1)
        rows = self.nodes[i : i + 3, j : j + 3].tolist()
        return sum(
            weight * (along[0] * row[0] + along[1] * row[1] + along[2] * row[2])
            for weight, row in zip(across, rows, strict=True)
        )

    def slope(self, x: ArrayLike, y: ArrayLike) -> tuple[FloatArray, FloatArray]:
        (i, across, across_rate), (j, along, along_rate) = self._stencil(x, 0), self._stencil(y, 1)
        return self._blend(i, j, across_rate, along), self._blend(i, j, across, along_rate)

    def _stencil(self, position_m: ArrayLike, axis: int) -> tuple[Any, Any, Any]:
        """The first of the three nearest nodes, their weights, and the weights' derivatives."""
        unclipped = (np.asarray(position_m, dtype=float) - self.lower_m[axis]) / self.cell_m[axis]
        position = np.minimum(np.maximum(unclipped, 0.0), self.cells[axis])
        first = np.fmin(position, self.cells[axis] - 1).astype(int)  # fmin drops a NaN; the weights keep it
        offset = position - first - 0.5
        turned = np.minimum(np.maximum(offset / self.rounding + 0.5, 0.0), 1.0)
        per_m = (position == unclipped) / self.cell_m[axis]
        rates = ((turned - 1.0) * per_m, (1.0 - 2.0 * turned) * per_m, turned * per_m)
        return first, _weights(offset, turned, self.rounding), rates

    def _stencil_at(self, position_m: float, axis: int) -> tuple[int, Any]:
        position = min(max((position_m - self.lower_m[axis]) / self.cell_m[axis], 0.0), self.cells[axis])
        first = min(int(position), self.cells[axis] - 1)
        offset = position - first - 0.5
        return first, _weights(offset, min(max(offset / self.rounding + 0.5, 0.0), 1.0), self.rounding)

    def _blend(self, i: Any, j: Any, across: Any, along: Any) -> FloatArray:
        rows = (sum(along[b] * self.nodes[i + a, j + b] for b in range(3)) for a in range(3))
        return np.asarray(sum(weight * row for weight, row in zip(across, rows, strict=True)))


def _weights(offset: Any, turned: Any, rounding: float) -> tuple[Any, Any, Any]:
    """`turned` goes from 0 to 1 across the rounded crease at the middle node, `offset` cells away."""
    after = turned * (offset + 0.5 * rounding * (1.0 - turned))
    before = after - offset
    return before, 1.0 - before - after, after


def _raised_nodes(elevation_m: FloatArray) -> FloatArray:
    """Rounding would shave the crests. Raise them by as much, so that clearance is never overstated."""
    nodes = np.empty(np.add(elevation_m.shape, 2))
    shaved = ROUNDING / 8.0  # by rounding a crease whose second difference is 1
    for start in range(0, len(elevation_m), _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, len(elevation_m))
        rows = np.clip(np.arange(start - 2, stop + 2), 0, len(elevation_m) - 1)
        block = np.pad(elevation_m[rows], ((0, 0), (2, 2)), mode="edge")
        # Each axis is rounded in turn, and the loss at a point draws on the second differences beside it.
        loss = shaved * sum(
            neighbourhood_max(np.maximum(-bend, 0.0))
            for bend in (np.diff(block[:, 1:-1], 2, axis=0), np.diff(block[1:-1], 2, axis=1))
        )
        nodes[start + 1 : stop + 1, 1:-1] = elevation_m[start:stop] + loss
    nodes[0], nodes[-1] = nodes[1], nodes[-2]
    nodes[:, 0], nodes[:, -1] = nodes[:, 1], nodes[:, -2]
    return nodes


def neighbourhood_max(values: FloatArray) -> FloatArray:
    """The largest of each 3 x 3 block."""
    rows = np.maximum(np.maximum(values[:-2], values[1:-1]), values[2:])
    return np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])


def surface_over(elevation_m: FloatArray, lower_m: ArrayLike, upper_m: ArrayLike) -> Grid:
    """Of cells that tile the rectangle. It is never below their plain bilinear interpolation."""
    return Grid(_raised_nodes(elevation_m), lower_m, upper_m, ROUNDING)
