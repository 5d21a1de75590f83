"""The distances between vehicles."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.probes import ProbedConstraint
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.jit import bare_kernel
from feo_rt.optimize.state_space import StateSpace

_RANGE_SHARE = 0.94


class PairDistance(ProbedConstraint):
    """Distance between vehicles in units of an ellipsoid: at least so far apart, or at most."""

    def __init__(
        self,
        rows: int,
        model: StateSpace,
        probes: int,
        vehicles: int,
        parked_m: FloatArray,
        semi_axes_m: FloatArray,
        bounds: tuple[float, float],
    ) -> None:
        # Fast vehicles are kept many ellipsoids apart. On a finer scale, that would swamp the other limits.
        scale = 0.3 + max(bounds[0] - 2.0, 0.0)
        super().__init__(rows, model, probes, vehicles + len(parked_m), *bounds, scale)
        self._arguments = (vehicles, parked_m, semi_axes_m, self.bounds, self._factors)

    def evaluate(self, stages: FloatArray) -> None:
        _pair_distances(self.probe(stages), *self._arguments, self.values, self.jacobian)


def pair_constraints(
    rows: int,
    model: StateSpace,
    envelope: Envelope,
    obstacles: Obstacles,
    vehicles: int,
    parked_m: FloatArray,
) -> list[PairDistance]:
    """`parked_m` (n, 3) are airborne vehicles that are not being planned; it may be updated in place."""
    probes, constraints = round(model.dt_s / obstacles.step_s), []
    if vehicles + len(parked_m) > 1:
        closing = envelope.speed_mps * obstacles.step_s / min(obstacles.separation_m)
        extra = min(math.ceil(closing / 0.5), 4)
        apart = 1.1 * math.hypot(least_separation(obstacles, envelope), closing / extra), np.inf
        semi_axes_m = np.array(obstacles.separation_m, dtype=float)
        constraints.append(PairDistance(rows, model, probes * extra, vehicles, parked_m, semi_axes_m, apart))
    if vehicles > 1 and obstacles.communication_range_m is not None:
        sphere_m, near = np.full(3, float(obstacles.communication_range_m)), (-np.inf, _RANGE_SHARE)
        constraints.append(PairDistance(rows, model, probes, vehicles, np.zeros((0, 3)), sphere_m, near))
    return constraints


def least_separation(obstacles: Obstacles, envelope: Envelope) -> float:
    """What a plan must keep between vehicles, in units of the team's ellipsoid."""
    return 1.0 + envelope.margin_m / min(obstacles.separation_m)


@bare_kernel
def _pair_distances(
    points: FloatArray,
    vehicles: int,
    parked: FloatArray,
    semi_axes: FloatArray,
    bounds: FloatArray,
    factors: FloatArray,
    values: FloatArray,
    jacobian: FloatArray,
) -> None:
    """Each probe's distance from each other vehicle in ellipsoids, or one fixed number far from a bound.

    A moving pair appears in both vehicles' rows, so each row carries the derivative of both copies. A parked
    vehicle may land at any time, so it blocks the whole column beneath it.
    """
    others, lower, upper = vehicles + len(parked), bounds[0, 0], bounds[1, 0]
    far = bounds[2, 0] / 0.3  # from a bound: too far for any multiplier
    least_square, most_square = (lower + far) * abs(lower + far), max(upper - far, 0.0) ** 2
    per_east, per_north, per_up = 1.0 / semi_axes[0], 1.0 / semi_axes[1], 1.0 / semi_axes[2]
    for row in range(len(points)):
        own = row % vehicles
        for probe in range(len(factors)):
            x, y, z = points[row, probe, 0], points[row, probe, 1], points[row, probe, 2]
            for other in range(others):
                slot, mate, moving = probe * others + other, row - own + other, other < vehicles
                if moving:
                    east, north, up = (
                        x - points[mate, probe, 0],
                        y - points[mate, probe, 1],
                        z - points[mate, probe, 2],
                    )
                else:
                    east, north = x - parked[other - vehicles, 0], y - parked[other - vehicles, 1]
                    up = max(z - parked[other - vehicles, 2], 0.0)
                east, north, up = east * per_east, north * per_north, up * per_up
                square = east**2 + north**2 + up**2
                if other == own or least_square < square < most_square:
                    values[row, slot] = max(lower + far, 0.0)
                    continue
                values[row, slot] = apart = math.sqrt(square)
                copies = (2.0 if moving else 1.0) / (apart + 1e-12)
                for order in range(3):
                    jacobian[row, slot, 3 * order] = factors[probe, order] * copies * east * per_east
                    jacobian[row, slot, 3 * order + 1] = factors[probe, order] * copies * north * per_north
                    jacobian[row, slot, 3 * order + 2] = factors[probe, order] * copies * up * per_up
