"""First guesses for even coverage: random tours of the map."""

import itertools
import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.sensing.scene import Scene

_CELLS = 32
_STOPS = (4, 13)  # in one lap of one vehicle, drawn from this range
_RADIUS_SHARES = (0.1, 0.4)  # a footprint's radius over the size of the region around it
_RIPPLE = 0.06  # of the peak density: what a cut-off cosine series shows where there is nothing
_TILT_RAD, _YAW_RAD = 0.3, 1.5  # at nadir, yaw has no gradient


class MapTours:
    def __init__(self, scene: Scene, envelope: Envelope) -> None:
        obstacles, basis = scene.obstacles, scene.basis
        self._envelope, self._basis = envelope, basis
        self._cosines = basis.cosines((np.arange(_CELLS) + 0.5) / _CELLS)[:, : _CELLS // 2]
        places_m = np.stack(np.meshgrid(*basis.cell_centres_m(_CELLS), indexing="ij"), axis=-1).reshape(-1, 2)
        places_m = np.clip(places_m, envelope.lower_m[:2], envelope.upper_m[:2])
        ground_m = obstacles.surface.height(*places_m.T)
        floor_m = np.maximum(envelope.lower_m[2], ground_m + obstacles.clearance_m)
        self._places_m = np.column_stack([places_m, floor_m])  # each as low as is allowed
        self._acceleration = float(envelope.control[:2].min())
        self._base_m, spread = ground_m, max(scene.camera.radius_per_height, 1e-9)
        self._all_seeing_height_m = math.sqrt(basis.size_m.prod()) / spread
        self._roadmap = None
        if obstacles.zones:
            from feo_rt.initial_guess.roadmap import Roadmap  # scipy's graphs are slow to import

            self._roadmap = Roadmap(obstacles, envelope)

    def paths(
        self,
        wanted: FloatArray,
        starts: FloatArray,
        duration_s: float,
        rng: np.random.Generator,
        roundabout: bool = False,
    ) -> list[GeometricPath]:
        """One lap over the map whose coefficients are `wanted`, from each double integrator's state.

        A lap takes the shortest way, unless it is `roundabout`: it then ends at a random stop and takes in
        fainter regions. The best single lap is often not the shortest.
        """
        ripple = _RIPPLE * (rng.random() if roundabout else 1.0)
        stops_m = self._stops(
            wanted.reshape(self._basis.weights.shape), len(starts) * int(rng.integers(*_STOPS)), ripple, rng
        )
        # A team cuts the map into strips, across the line along which its vehicles are spread.
        across = starts[-1, :2] - starts[0, :2] + 0.2 * self._basis.size_m * rng.normal(size=2)
        strips_m = stops_m[(stops_m[:, :2] @ across).argsort()].reshape(len(starts), -1, 3)
        paths = {}
        for strip_m, vehicle in zip(strips_m, (starts[:, :2] @ across).argsort().tolist(), strict=True):
            state, angles_rad = starts[vehicle], None
            times_s, points_m = self._timed_tour(state[POSITION], strip_m, duration_s, rng, roundabout)
            if self._envelope.gimbal:
                angles_rad = rng.uniform(-_TILT_RAD, _TILT_RAD), state[7] + rng.uniform(-_YAW_RAD, _YAW_RAD)
            paths[vehicle] = GeometricPath(np.array(points_m), np.array(times_s), angles_rad=angles_rad)
        return [paths[vehicle] for vehicle in range(len(starts))]

    def _stops(self, wanted: FloatArray, count: int, ripple: float, rng: np.random.Generator) -> FloatArray:
        """Places drawn evenly from the map, low over its peaks and high where it is diffuse."""
        modes = self._cosines.shape[1]
        density = (self._cosines @ wanted[:modes, :modes] @ self._cosines.T).ravel()
        density = np.maximum(density - ripple * density.max(), 0.0) + 1e-12
        cumulative = density.cumsum()
        picks = cumulative.searchsorted((rng.random() + np.arange(count)) * (cumulative[-1] / count))
        sparseness = np.sqrt(cumulative[-1] / len(density) / density[picks])
        stops_m = self._places_m[picks]
        heights_m = (
            self._base_m[picks] + rng.uniform(*_RADIUS_SHARES) * self._all_seeing_height_m * sparseness
        )
        stops_m[:, 2] = np.minimum(np.maximum(heights_m, stops_m[:, 2]), self._envelope.upper_m[2])
        return stops_m

    def _timed_tour(
        self,
        start_m: FloatArray,
        stops_m: FloatArray,
        duration_s: float,
        rng: np.random.Generator,
        roundabout: bool,
    ) -> tuple[list[float], list[list[float]]]:
        """Times and points of a polyline through the stops, with spare time shared out between them.

        These are lists, since numpy takes several times as long for so few points.
        """
        points_m = [start_m.tolist(), *stops_m.tolist()]
        acceleration, speed_mps = self._acceleration, self._envelope.speed_mps
        if self._roadmap is None:
            lengths_m = [[math.hypot(x - a, y - b) for a, b, _ in points_m] for x, y, _ in points_m]
            pairs = itertools.pairwise(_short_order(lengths_m, rng, roundabout))
            legs_m = [[points_m[a], points_m[b]] for a, b in pairs]
        else:
            routes = self._roadmap.routes(start_m, stops_m)
            pairs = itertools.pairwise(_short_order(routes.lengths_m.tolist(), rng, roundabout))
            legs_m = [routes.between(a, b, (points_m[a][2], points_m[b][2])).tolist() for a, b in pairs]
            legs_m = legs_m or [points_m[:1]]
            speed_mps = min(speed_mps, math.sqrt(3.0 * acceleration * self._roadmap.berth_m))  # for corners
        strides_s = []
        for leg_m in legs_m:
            strides_m = list(map(math.dist, leg_m, leg_m[1:]))
            per_m = max(1.0 / speed_mps, 2.0 / math.sqrt(acceleration * sum(strides_m) + 1e-12))
            strides_s.append([per_m * stride_m for stride_m in strides_m])
        dwell_s = max(duration_s - sum(map(sum, strides_s)), 0.0) / len(legs_m)
        times_s = list(
            itertools.accumulate((gap for leg in strides_s for gap in (*leg, dwell_s)), initial=0.0)
        )
        if self._roadmap is None:  # hurrying cuts corners, which is harmless without walls
            times_s = [time_s * duration_s / times_s[-1] for time_s in times_s]
        return times_s, [*itertools.chain(*legs_m), legs_m[-1][-1]]


def _short_order(length_m: list[list[float]], rng: np.random.Generator, ends_anywhere: bool) -> list[int]:
    """An open tour from point 0: a random first stop and perhaps last, nearest neighbours, then 2-opt."""
    count = len(length_m)
    order, left = [0], list(range(1, count))
    ending = [left.pop(rng.integers(len(left)))] if ends_anywhere and left else []
    while left:
        order.append(
            min(left, key=length_m[order[-1]].__getitem__)
            if len(order) > 1
            else left[rng.integers(len(left))]
        )
        left.remove(order[-1])
    order, improved = order + ending, True
    while improved:
        improved = False
        for i, j in itertools.combinations(range(1, count - len(ending)), 2):
            before, first, last = order[i - 1], order[i], order[j]
            saved_m = length_m[before][first] - length_m[before][last]
            if j + 1 < count:
                saved_m += length_m[last][order[j + 1]] - length_m[first][order[j + 1]]
            if saved_m > 1e-9 * length_m[before][first] + 1e-12:
                order[i : j + 1], improved = order[j : i - 1 : -1], True
    return order
