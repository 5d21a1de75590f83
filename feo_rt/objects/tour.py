"""A first guess at a path around an object: a tour of viewpoints, joined through the free space."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray
from feo_rt.objects.mesh import MeshSurface
from feo_rt.sensing.samples import cone_pattern

_PACE = 0.6  # of the speed limit, which leaves the solver room to stretch the path
_MOST_NODES = 40_000
_MOST_STOPS = 150
_LEAST_SKY = 0.2  # a place that sees less is inside: a scan with a hole must not be entered


def object_tour(
    surface: MeshSurface,
    area_shares: FloatArray,
    density: FloatArray,
    nearest_m: float,
    step_m: float,
    steps: int,
) -> FloatArray:
    """(steps + 1, 3) knots from above the object, `nearest_m` from every vertex and under `step_m` apart.

    Time that is not needed for travel is spent where the `density`, given at the vertices, is high.
    """
    nodes_m, graph = _free_space(surface, nearest_m)
    viewpoints = KDTree(nodes_m).query(surface.mesh.vertices_m)[1]
    vertices_m, mass = surface.mesh.vertices_m, area_shares * density / (area_shares @ density)
    evenness = float(area_shares @ density / (mass @ density))  # 1 for an even density
    length_m = _PACE * step_m * steps * max(evenness, 0.3)
    stops = viewpoints[_spread_out(vertices_m, density * (area_shares > 0.0))]
    way_m = nodes_m[_tour(graph, stops, length_m)]

    least_steps = np.linalg.norm(np.diff(way_m, axis=0), axis=1) / (_PACE * step_m)
    passing = KDTree(way_m[1:]).query(vertices_m)[1]
    lingering = max(steps - least_steps.sum(), 0.0) * np.bincount(passing, mass, len(least_steps))
    arrivals = np.r_[0.0, np.cumsum(least_steps + lingering)]
    return np.column_stack([np.interp(np.arange(steps + 1), arrivals, axis) for axis in way_m.T])


def _free_space(surface: MeshSurface, nearest_m: float) -> tuple[FloatArray, csr_array]:
    """The nodes of a grid that lie outside the object, and the edges to their 26 neighbours."""
    extent_m, cell_m = np.ptp(surface.obstacle_points_m, axis=0), 0.5 * nearest_m
    while True:
        height_m = np.hypot(1.05 * nearest_m, 0.87 * cell_m)  # a diagonal edge then keeps `nearest_m` too
        counts = np.ceil((extent_m + 2.0 * height_m) / cell_m).astype(int) + 3
        if counts.prod(dtype=float) <= _MOST_NODES:
            break
        cell_m *= 1.1
    middle_m = surface.obstacle_points_m.min(axis=0) + extent_m / 2
    nodes_m = middle_m + cell_m * (np.indices(tuple(counts)).reshape(3, -1).T - (counts - 1) / 2)
    free = np.linalg.norm(surface.from_nearest_vertex_m(nodes_m), axis=1) >= height_m
    sky = cone_pattern(150.0, rings=4, spokes=6)
    free[free] = (
        np.mean(
            [surface.first_faces(nodes_m[free], np.tile(ray, (free.sum(), 1))) < 0 for ray in sky], axis=0
        )
        >= _LEAST_SKY
    )

    index = np.pad(np.where(free, np.arange(len(free)), -1).reshape(counts), 1, constant_values=-1)
    shifts = [shift for shift in itertools.product((-1, 0, 1), repeat=3) if any(shift)]
    pairs = np.hstack([[index.ravel(), np.roll(index, shift, (0, 1, 2)).ravel()] for shift in shifts])
    first, second = pairs[:, (pairs >= 0).all(axis=0)]
    lengths_m = np.linalg.norm(nodes_m[first] - nodes_m[second], axis=1)
    graph = coo_array((lengths_m, (first, second)), shape=(len(free), len(free))).tocsr()
    part = connected_components(graph, directed=False)[1]
    outside = np.flatnonzero(part == part[0])  # node 0 is a corner
    return nodes_m[outside], graph[outside][:, outside]


def _spread_out(vertices_m: FloatArray, density: FloatArray) -> list[int]:
    """The top vertex, then others such that however many are taken, they are spread as the density is."""
    chosen, squares_m2 = [int(vertices_m[:, 2].argmax())], np.full(len(vertices_m), np.inf)
    for _ in range(_MOST_STOPS):
        squares_m2 = np.minimum(squares_m2, ((vertices_m - vertices_m[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int((density * squares_m2).argmax()))
    return chosen


def _tour(graph: csr_array, stops: NDArray[np.intp], length_m: float) -> list[int]:
    """Nodes along a way from the first stop, with as many others as fit, each where it adds the least."""
    order, total_m = [int(stops[0])], 0.0
    routes = {order[0]: dijkstra(graph, indices=order[0], return_predecessors=True)}
    for stop in stops.tolist():
        if stop in routes:
            continue
        routes[stop] = dijkstra(graph, indices=stop, return_predecessors=True)
        added_m = routes[stop][0][order]
        added_m[:-1] += added_m[1:] - [routes[a][0][b] for a, b in itertools.pairwise(order)]
        total_m += added_m.min()
        if total_m > length_m and len(order) > 1:
            break
        order.insert(int(added_m.argmin()) + 1, stop)
    way = order[:1]
    for stop in order[1:]:
        while way[-1] != stop:
            way.append(int(routes[stop][1][way[-1]]))
    return way if len(way) > 1 else way * 2
