"""Finds ways around zones, terrain and other vehicles. It only proposes: the limiter judges each one."""

import math
from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.zones import separation
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.lattice import Lattice, Mask

_WIDE_BERTH = 1.2  # times the team's separation, to allow for tracking error
_ENTRIES = 32  # nearby nodes to try as the way onto the lattice, or off it
_SLACK = 1e-4
_SHIFTS = np.array([(x, y, 0.0) for x in np.linspace(-1, 1, 7) for y in np.linspace(-1, 1, 7)])
_COLUMN = np.linspace(0.0, 1.0, 4)
_COST_OF_SHIFTING = 0.1  # in room, per distance
_TRIES = 6


class Router:
    """`traffic_m` is (n, 3): the points that other vehicles occupy, or soon will."""

    def __init__(self, airspace: Airspace, semi_axes_m: FloatArray, is_team: bool) -> None:
        self._airspace, self._semi_axes_m = airspace, semi_axes_m
        self.is_team = is_team
        has_obstacles = is_team or airspace.has_zones or not airspace.surface.is_flat
        self._lattice = Lattice(airspace) if has_obstacles else None  # too slow to build in flight

    def towards(self, from_m: FloatArray, goal_m: FloatArray, traffic_m: FloatArray) -> list[FloatArray]:
        """Waypoints to the goal or, if it cannot be reached now, to the nearest point that can."""
        lattice = self._lattice
        if lattice is None or self._is_clear(from_m, goal_m, traffic_m):
            return [goal_m]
        free = lattice.free(traffic_m, _WIDE_BERTH * self._semi_axes_m)
        entry = self._entry(lattice, from_m, free, traffic_m)
        if entry is None:
            return []
        came_from, _ = lattice.search(entry, free, np.zeros_like(free))
        exits = lattice.nearest(goal_m, came_from >= 0, _ENTRIES)
        for node in exits:
            if self._is_clear(lattice.points_m[node], goal_m, traffic_m):
                return self._shortened([from_m, *lattice.path_to(node, came_from), goal_m], traffic_m)
        if math.dist(lattice.points_m[exits[0]], goal_m) > math.dist(from_m, goal_m) - 0.05:
            return []
        return self._shortened([from_m, *lattice.path_to(exits[0], came_from)], traffic_m)

    def lengths_to(self, goal_m: FloatArray) -> Callable[[FloatArray], float]:
        """A quick function that bounds the length of the way from a point, other vehicles aside."""
        lattice, nobody = self._lattice, np.empty((0, 3))
        if lattice is None:
            return lambda from_m: math.dist(from_m, goal_m)
        free = lattice.free(nobody, self._semi_axes_m)
        entry = self._entry(lattice, goal_m, free, nobody)
        if entry is None:
            return lambda from_m: math.dist(from_m, goal_m)
        lengths_m = lattice.lengths_m(lattice.search(entry, free, np.zeros_like(free))[0])
        # In a gap too narrow for any node, the longest way of all stands in.
        longest_m = float(lengths_m.max())
        return lambda from_m: max(
            lattice.most_around(from_m, lengths_m) or longest_m, math.dist(from_m, goal_m)
        )

    def to_landing(self, from_m: FloatArray, traffic_m: FloatArray) -> list[FloatArray] | None:
        """Waypoints to the nearest point with a clear way straight down. None if none can be reached now."""
        lattice = self._lattice
        if lattice is None or self.is_clear_below(from_m, traffic_m):
            return []
        berth_m = _WIDE_BERTH * self._semi_axes_m
        free = lattice.free(traffic_m, berth_m)
        entry = self._entry(lattice, from_m, free, traffic_m)
        if entry is None:
            return None
        came_from, spot = lattice.search(entry, free, lattice.landable(traffic_m, berth_m))
        return (
            None if spot is None else self._shortened([from_m, *lattice.path_to(spot, came_from)], traffic_m)
        )

    def is_clear_below(self, point_m: FloatArray, traffic_m: FloatArray) -> bool:
        x, y, z = point_m.tolist()
        return self._is_clear(
            point_m, np.array([x, y, self._airspace.ground_at((x, y, z))]), traffic_m, low=True
        )

    def room_m(self, points_m: FloatArray, traffic_m: FloatArray, reach_m: float) -> FloatArray:
        """From the columns under points (n, 3) to the walls, zones and other vehicles, up to `reach_m`."""
        airspace = self._airspace
        walls_m = np.minimum(points_m - airspace.lower_m, airspace.upper_m - points_m)[:, :2].min(axis=1)
        columns_m = np.repeat(points_m[None], len(_COLUMN), axis=0)
        heights_m = points_m[:, 2] - airspace.surface.height(points_m[:, 0], points_m[:, 1])
        columns_m[..., 2] -= np.outer(_COLUMN, heights_m)
        zones_m = (
            airspace.zone_distance(columns_m.reshape(-1, 3), reach_m).reshape(len(_COLUMN), -1).min(axis=0)
        )
        apart_m = np.linalg.norm(points_m[:, None, :2] - traffic_m[:, :2], axis=2).min(axis=1, initial=np.inf)
        return np.min([walls_m, zones_m, apart_m - self._semi_axes_m[:2].max()], axis=0).clip(max=reach_m)

    def roomiest(self, point_m: FloatArray, reach_m: float, traffic_m: FloatArray) -> FloatArray:
        """The point at that height, and within `reach_m` along each axis, that has the most room."""
        spots_m = point_m + reach_m * _SHIFTS
        costs_m = _COST_OF_SHIFTING * reach_m * np.linalg.norm(_SHIFTS, axis=1)
        best = np.argsort(costs_m - self.room_m(spots_m, traffic_m, reach_m))[:_TRIES]
        reachable_m = (
            spot for spot in spots_m[best] if self._is_clear(point_m, spot, traffic_m[:0], low=True)
        )
        return next(reachable_m, point_m)

    def nearest_free(self, point_m: FloatArray, traffic_m: FloatArray) -> list[FloatArray]:
        """The nearest point that keeps every distance, if there is one."""
        lattice = self._lattice
        if lattice is None:
            return []
        free = lattice.free(traffic_m, _WIDE_BERTH * self._semi_axes_m)
        return list(lattice.points_m[lattice.nearest(point_m, free, 1)])

    def _entry(self, lattice: Lattice, from_m: FloatArray, free: Mask, traffic_m: FloatArray) -> int | None:
        for node in lattice.nearest(from_m, free, _ENTRIES):
            if self._is_clear(from_m, lattice.points_m[node], traffic_m, low=True, tight=True):
                return int(node)
        return None

    def _shortened(self, path_m: list[FloatArray], traffic_m: FloatArray) -> list[FloatArray]:
        """Skip every node that can be skipped. Leaves out the path's first point."""
        waypoints_m, here = [], 0
        while here < len(path_m) - 1:
            reached, blocked = here + 1, len(path_m)
            trial = blocked - 1
            while trial > reached:
                if self._is_clear(path_m[here], path_m[trial], traffic_m):
                    reached = trial
                else:
                    blocked = trial
                trial = (reached + blocked) // 2
            waypoints_m.append(path_m[reached])
            here = reached
        return waypoints_m

    def _is_clear(
        self,
        from_m: FloatArray,
        to_m: FloatArray,
        traffic_m: FloatArray,
        low: bool = False,
        tight: bool = False,
    ) -> bool:
        """Whether a straight leg keeps its distances, or at least comes no nearer than its ends are."""
        airspace = self._airspace
        points_m = np.linspace(from_m, to_m, math.ceil(math.dist(from_m, to_m) / airspace.spacing_m) + 2)
        if (
            not low
            and airspace.height_over_clearance(points_m).min() < min(0.0, self._height(from_m)) - _SLACK
        ):
            return False
        least_m = 0.55 * airspace.margin_m
        zone_m = airspace.zone_distance(points_m, airspace.margin_m)
        if not _keeps(zone_m, least_m if tight else airspace.margin_m, least_m):
            return False
        apart = separation(points_m[:, None] - traffic_m, self._semi_axes_m)
        return _keeps(apart, 1.0 if tight else _WIDE_BERTH, 1.0)

    def _height(self, point_m: FloatArray) -> float:
        return float(self._airspace.height_over_clearance(point_m[None])[0])


def _keeps(distances: FloatArray, wanted: float, least: float) -> bool:
    """`distances` runs along a leg, with a column for each obstacle."""
    needed = np.minimum(np.minimum(distances[0], wanted), np.maximum(distances[-1], least))
    return bool((distances >= needed - _SLACK).all())
