"""A grid over the airspace, for when the straight way is blocked."""

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.geometry.zones import separation
from feo_rt.safety.airspace import Airspace

Mask = NDArray[np.bool_]
Nodes = NDArray[np.intp]

_NODES = 40_000  # a search of all of them takes about a setpoint period
_MOST_ALONG_AXIS = 128
_TERRAIN_PAD_M = 0.05


class Lattice:
    """Nodes are flat indices. The way between two free neighbours keeps the limiter's distances."""

    def __init__(self, airspace: Airspace) -> None:
        extent_m = airspace.upper_m - airspace.lower_m
        cell_m = max((np.prod(extent_m) / _NODES) ** (1 / 3), extent_m.max() / _MOST_ALONG_AXIS, 1e-3)
        counts = np.maximum(np.ceil(extent_m / cell_m), 1).astype(int)
        # One node more at each end makes a border that is never free, so a search needs no bounds checks.
        self._axes = [
            lower + extent * (np.arange(-1, count + 1) + 0.5) / count
            for lower, extent, count in zip(airspace.lower_m, extent_m, counts, strict=True)
        ]
        grid_m = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1)
        self.points_m = grid_m.reshape(-1, 3)
        self._keep_m = max(airspace.margin_m, 0.5 * (airspace.margin_m + cell_m))
        inside = np.pad(np.ones(counts, dtype=bool), 1)
        ground_m = self._highest_ground(airspace, cell_m)[..., None]
        clear = self._clear_of_zones(airspace, grid_m)
        self._free = inside & clear & (grid_m[..., 2] >= ground_m + airspace.clearance_m)
        self._landable = np.logical_and.accumulate(clear, axis=2) & self._clear_below(
            airspace, grid_m, cell_m
        )

    def free(self, traffic_m: FloatArray, semi_axes_m: FloatArray) -> Mask:
        """The nodes clear of zones and terrain, and outside an ellipsoid around each point of the traffic."""
        return (self._free & ~self._near(traffic_m, semi_axes_m)).ravel()

    def landable(self, traffic_m: FloatArray, semi_axes_m: FloatArray) -> Mask:
        """The nodes with neither a zone nor traffic under them."""
        over_traffic = self._near(traffic_m, np.array([*semi_axes_m[:2], np.inf]))
        return (self._landable & ~over_traffic).ravel()

    def nearest(self, point_m: FloatArray, among: Mask, count: int) -> Nodes:
        nodes = np.flatnonzero(among)
        offsets_m = self.points_m[nodes] - point_m
        distances = np.einsum("ij,ij->i", offsets_m, offsets_m)
        few = np.argpartition(distances, count)[:count] if len(nodes) > count else np.arange(len(nodes))
        return nodes[few[np.argsort(distances[few])]]

    def search(self, start: int, free: Mask, goals: Mask) -> tuple[Nodes, int | None]:
        """Breadth first. Returns each node's predecessor (-1: not reached), and the first goal reached."""
        _, rows, levels = self._free.shape
        moves = np.array([1, -1, levels, -levels, rows * levels, -rows * levels])
        came_from = np.full(len(free), -1)
        came_from[start] = start
        frontier = np.array([start])
        while len(frontier):
            if goals[frontier].any():
                return came_from, int(frontier[goals[frontier].argmax()])
            sources, targets = np.repeat(frontier, len(moves)), (frontier[:, None] + moves).ravel()
            is_new = free[targets] & (came_from[targets] < 0)
            sources, targets = sources[is_new], targets[is_new]
            came_from[targets] = sources
            frontier = targets[came_from[targets] == sources]  # one entry for each node
        return came_from, None

    def lengths_m(self, came_from: Nodes) -> FloatArray:
        """Of each node's way in a search, along the axes. 0 for one that was not reached."""
        parents = np.where(came_from < 0, np.arange(len(came_from)), came_from)
        lengths_m = np.abs(self.points_m - self.points_m[parents]).sum(axis=1)
        while (parents != parents[parents]).any():  # each round doubles the stretch that is summed
            lengths_m, parents = lengths_m + lengths_m[parents], parents[parents]
        return lengths_m

    def most_around(self, point_m: FloatArray, values: FloatArray) -> float:
        """Of the values of the nodes within two cells."""
        places = (int(np.searchsorted(axis, at)) for axis, at in zip(self._axes, point_m, strict=True))
        return float(
            values.reshape(self._free.shape)[tuple(slice(max(i - 2, 0), i + 2) for i in places)].max()
        )

    def path_to(self, node: int, came_from: Nodes) -> list[FloatArray]:
        nodes = [node]
        while came_from[nodes[-1]] != nodes[-1]:
            nodes.append(int(came_from[nodes[-1]]))
        return list(self.points_m[nodes[::-1]])

    def _highest_ground(self, airspace: Airspace, cell_m: float) -> FloatArray:
        x, y = self._axes[0][:, None], self._axes[1][None, :]
        shifts_m = (-0.5 * cell_m, 0.0, 0.5 * cell_m)
        heights_m = [airspace.surface.height(x + dx, y + dy) for dx in shifts_m for dy in shifts_m]
        return np.max(heights_m, axis=0) + (0.0 if airspace.surface.is_flat else _TERRAIN_PAD_M)

    def _clear_of_zones(self, airspace: Airspace, grid_m: FloatArray) -> Mask:
        distances_m = airspace.zone_distance(grid_m.reshape(-1, 3), self._keep_m)
        return distances_m.reshape(grid_m.shape[:-1]) >= self._keep_m

    def _clear_below(self, airspace: Airspace, grid_m: FloatArray, cell_m: float) -> Mask:
        """Whether each column is clear of zones between the lowest nodes and the ground."""
        feet_m = grid_m[:, :, 1:2]
        ground_m = airspace.surface.height(feet_m[..., 0], feet_m[..., 1])
        drop_m = np.maximum(feet_m[..., 2] - ground_m, 0.0)
        shares = np.linspace(0.0, 1.0, min(int(drop_m.max() / cell_m) + 2, _MOST_ALONG_AXIS))
        columns_m = feet_m - (drop_m * shares)[..., None] * (0.0, 0.0, 1.0)
        return np.asarray(self._clear_of_zones(airspace, columns_m).all(axis=2, keepdims=True))

    def _near(self, points_m: FloatArray, semi_axes_m: FloatArray) -> Mask:
        near = np.zeros_like(self._free)
        grid_m = self.points_m.reshape(*near.shape, 3)
        for point_m in points_m:
            ends = zip(self._axes, point_m - semi_axes_m, point_m + semi_axes_m, strict=True)
            block = tuple(slice(*np.searchsorted(axis, (lower, upper))) for axis, lower, upper in ends)
            near[block] |= separation(grid_m[block] - point_m, semi_axes_m) < 1.0
        return near
