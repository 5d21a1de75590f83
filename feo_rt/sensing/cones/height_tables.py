"""The ground in the form that compiled kernels read."""

import math
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.surfaces import Bump, Grid, Hills, Surface, neighbourhood_max
from feo_rt.jit import inlined, short_kernel
from feo_rt.jit.lanes import Lanes, gather, lane, spread

_CELLS_PER_SIGMA = 16  # tabulates a hill to a few millionths of its height
_MOST_CELLS = 2048
_CEILING_CELLS = 200


class HeightTable(NamedTuple):
    """A `Grid`, with the bounds that let a ray take long steps."""

    nodes: FloatArray
    lower_x_m: float
    lower_y_m: float
    cells_per_m_x: float
    cells_per_m_y: float
    rounding: float
    highest_m: float
    steepest: float
    curvature: float  # bounds the height's second derivative along any line


class CompiledSurface:
    """A surface's height and slope, compiled."""

    def __init__(self, surface: Surface) -> None:
        table = None if isinstance(surface, Hills) else height_table(surface)
        hills = _hill_rows(surface.hills if isinstance(surface, Hills) else ())
        # Fills `out` (n, 3) with height, slope along x and slope along y at the first two columns of `xy`.
        self.sample = partial(_sample_hills, hills) if table is None else partial(_sample_table, table)


_LAYERS: WeakKeyDictionary[Surface, list[HeightTable]] = WeakKeyDictionary()


def height_layers(surface: Surface) -> list[HeightTable]:
    """The tables that a ray is cast on in turn, built once. The last is the surface itself.

    A large grid gets a coarse ceiling first: one cliff in it would else force short steps on every ray.
    """
    if surface not in _LAYERS:
        if isinstance(surface, Grid):
            grids = [_ceiling(surface), surface] if max(surface.cells) > 2 * _CEILING_CELLS else [surface]
        else:
            assert isinstance(surface, Hills)
            grids = [_tabulate_hills(surface)]  # cheaper than summing them
        _LAYERS[surface] = [_table(grid) for grid in grids]
    return _LAYERS[surface]


def height_table(surface: Surface) -> HeightTable:
    return height_layers(surface)[-1]


def _table(grid: Grid) -> HeightTable:
    bend = max(grid.largest_derivative(2, 0), grid.largest_derivative(0, 2)) / grid.rounding
    return HeightTable(
        nodes=grid.nodes,
        lower_x_m=grid.lower_m[0],
        lower_y_m=grid.lower_m[1],
        cells_per_m_x=1.0 / grid.cell_m[0],
        cells_per_m_y=1.0 / grid.cell_m[1],
        rounding=grid.rounding,
        highest_m=grid.highest_m,
        steepest=grid.steepest,
        curvature=bend + grid.largest_derivative(1, 1),
    )


def _ceiling(grid: Grid) -> Grid:
    """A smooth surface above the grid. Each node is the top of its own block of cells and of those around."""
    block, tops_m = -(-max(grid.cells) // _CEILING_CELLS), grid.nodes[1:-1, 1:-1]
    for axis in (1, 0):
        tops_m = np.maximum.reduceat(tops_m, np.arange(0, grid.cells[axis], block), axis)
    size_m = block * np.multiply(grid.cell_m, tops_m.shape)
    # A point's height also draws on a cell of the next block, so the spline's nodes look two blocks out.
    nodes = neighbourhood_max(neighbourhood_max(np.pad(tops_m, 3, mode="edge"))) + 1e-4 * size_m.max()
    return Grid(nodes, grid.lower_m, grid.lower_m + size_m, rounding=1.0)


def _hill_rows(hills: tuple[Bump, ...]) -> FloatArray:
    """(hills, 4): height, x, y and sigma."""
    return np.array([(hill.height, *hill.mean, hill.sigma) for hill in hills], dtype=float).reshape(-1, 4)


def _tabulate_hills(surface: Hills) -> Grid:
    """A quadratic spline over the part that is ever seen."""
    lower_m, upper_m = surface.lower_m, surface.upper_m
    heights_m, *means_m, sigmas_m = _hill_rows(surface.hills).T
    narrowest_m = sigmas_m.min(initial=math.inf)
    cells = np.clip(np.ceil((upper_m - lower_m) * _CELLS_PER_SIGMA / narrowest_m), 1, _MOST_CELLS).astype(int)
    cell_m = (upper_m - lower_m) / cells

    def profiles(axis: int) -> FloatArray:
        # The spline blurs by a variance of a quarter cell squared, so sample hills that much sharper.
        variances = np.maximum(sigmas_m**2 - cell_m[axis] ** 2 / 4, sigmas_m**2 / 2)
        centres_m = lower_m[axis] + (np.arange(-1, cells[axis] + 1) + 0.5) * cell_m[axis]
        bells = np.exp(-0.5 * (centres_m[:, None] - means_m[axis]) ** 2 / variances)
        return sigmas_m / np.sqrt(variances) * bells

    nodes = (heights_m * profiles(0)) @ profiles(1).T
    return Grid(nodes, lower_m, upper_m, rounding=1.0)


@inlined
def look_up(table: HeightTable, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Height, slope along x and slope along y. Any position is safe, NaN too."""
    nodes, columns = table.nodes, table.nodes.shape[1]
    i, across, per_m_x = _stencil(x - table.lower_x_m, table.cells_per_m_x, len(nodes) - 2, table.rounding)
    j, along, per_m_y = _stencil(y - table.lower_y_m, table.cells_per_m_y, columns - 2, table.rounding)
    corner = i * columns + j
    west, west_rise = _blend_row(nodes, corner, 0, along)
    middle, middle_rise = _blend_row(nodes, corner, columns, along)
    east, east_rise = _blend_row(nodes, corner, 2 * columns, along)
    height, rise_x = _blend(west, middle, east, across)
    rise_y, _ = _blend(west_rise, middle_rise, east_rise, across)
    return height, rise_x * per_m_x, rise_y * per_m_y


@inlined
def _stencil(
    distance_m: Lanes, cells_per_m: float, cells: int, rounding: float
) -> tuple[Lanes, Lanes, Lanes]:
    """As `Grid._stencil`: the first of three nodes, how to blend them, and the slope of one rise a cell."""
    unclipped = distance_m * cells_per_m
    position = min(max(unclipped, 0.0), cells)
    first = min(np.floor(position), cells - 1)
    offset = position - first - 0.5
    turned = min(max(offset * (1.0 / rounding) + 0.5, 0.0), 1.0)
    after = turned * (offset + 0.5 * rounding * (1.0 - turned))
    return first, (after - offset, after, turned), np.where(position == unclipped, cells_per_m, 0.0)


@inlined
def _blend_row(nodes: FloatArray, corner: Lanes, row: int, weights: Lanes) -> tuple[Lanes, Lanes]:
    return _blend(
        gather(nodes, corner, row), gather(nodes, corner, row + 1), gather(nodes, corner, row + 2), weights
    )


@inlined
def _blend(low: Lanes, middle: Lanes, high: Lanes, weights: Lanes) -> tuple[Lanes, Lanes]:
    before, after, turned = weights
    down, up = middle - low, high - middle
    return middle - before * down + after * up, down + turned * (up - down)


@short_kernel
def _sample_table(table: HeightTable, xy: FloatArray, out: FloatArray) -> None:
    for i in range(len(xy)):
        height, slope_x, slope_y = look_up(table, spread(xy[i, 0]), spread(xy[i, 1]))
        out[i, 0], out[i, 1], out[i, 2] = lane(height, 0), lane(slope_x, 0), lane(slope_y, 0)


@short_kernel
def _sample_hills(hills: FloatArray, xy: FloatArray, out: FloatArray) -> None:
    for i in range(len(xy)):
        height = slope_x = slope_y = 0.0
        for hill in range(len(hills)):
            east, north, variance = xy[i, 0] - hills[hill, 1], xy[i, 1] - hills[hill, 2], hills[hill, 3] ** 2
            bump = hills[hill, 0] * math.exp(-0.5 * (east * east + north * north) / variance)
            height += bump
            slope_x -= east * bump / variance
            slope_y -= north * bump / variance
        out[i, 0], out[i, 1], out[i, 2] = height, slope_x, slope_y
