"""Constraints against the ground, keep-out zones and other vehicles, checked at probes along each step.

Each asks for a little more room than the scenario does: enough for the chord between two probes, and for
what the multipliers have not yet removed. The certificate then checks the real limit.
"""

import math
from functools import partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import (
    ACCELERATION,
)
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.zones import ENDLESS_M
from feo_rt.optimize import obstacle_kernels
from feo_rt.optimize.constraint import CompiledConstraint, Constraint
from feo_rt.optimize.dynamics import Dynamics, NonlinearDynamics
from feo_rt.routines import Routine

_SLACK = 0.04  # of the solver's unit of length


class _Probed(CompiledConstraint):
    def __init__(
        self,
        rows: int,
        dynamics: Dynamics,
        probes: int,
        per_probe: int,
        lower: float,
        upper: float,
        scale: float,
    ) -> None:
        # Only a double integrator's control is its acceleration. Other models are probed along the chord.
        bends = not isinstance(dynamics, NonlinearDynamics)
        nx = self._state_size = dynamics.state_size * bends
        super().__init__(
            rows, [*range(6), nx, nx + 1, nx + 2], np.full(probes * per_probe, lower), upper, scale
        )
        before_s = dynamics.dt_s * np.arange(probes) / probes
        self._factors = np.column_stack([np.ones(probes), -before_s, bends * before_s**2 / 2])
        self._points = np.zeros((rows, probes, 3))
        self._found = np.ones((rows, probes, 4))

    def evaluation(self, stages: FloatArray) -> Routine:
        points = self._points[: len(stages)]
        probe = partial(obstacle_kernels.probe_points, stages, self._state_size, self._factors, points)
        return [probe, *self._measurement(points)]

    def _measurement(self, points: FloatArray) -> Routine:
        """Subclasses put their own work first: filling `_found`, or else `values` and `jacobian`."""
        return [
            partial(obstacle_kernels.chain_probes, self._found, self._factors, self.values, self.jacobian)
        ]


class Clearance(_Probed):
    """Height above the terrain."""

    def __init__(
        self, rows: int, dynamics: Dynamics, envelope: Envelope, obstacles: Obstacles, probes: int
    ) -> None:
        from feo_rt.sensing.cones.height_tables import (
            CompiledSurface,  # a flat floor never pays for loading it
        )

        least_m = obstacles.clearance_m + envelope.margin_m + _SLACK * envelope.detail_m
        super().__init__(rows, dynamics, probes, 1, least_m, np.inf, 0.3 * envelope.detail_m)
        self._ground, self._sampled = CompiledSurface(obstacles.surface), np.zeros((rows * probes, 3))

    def _measurement(self, points: FloatArray) -> Routine:
        flat = points.reshape(-1, 3)
        return [
            partial(self._ground.sample, flat, self._sampled),
            partial(obstacle_kernels.height_above, flat, self._sampled, self._found.reshape(-1, 4)),
            *super()._measurement(points),
        ]


class ZoneDistance(_Probed):
    """Distance from the nearest keep-out zone."""

    def __init__(
        self, rows: int, dynamics: Dynamics, envelope: Envelope, obstacles: Obstacles, probes: int
    ) -> None:
        least_m = zone_berth_m(obstacles, envelope)
        super().__init__(rows, dynamics, probes, 1, least_m, np.inf, min(0.3 * envelope.detail_m, least_m))
        self._boxes, self._cylinders = blocking_zones(obstacles, envelope)

    def _measurement(self, points: FloatArray) -> Routine:
        flat, found = points.reshape(-1, 3), self._found.reshape(-1, 4)
        nearest = partial(obstacle_kernels.nearest_zone, flat, self._boxes, self._cylinders, found)
        return [nearest, *super()._measurement(points)]


class PairDistance(_Probed):
    """Distance between vehicles in units of an ellipsoid: at least so far apart, or at most."""

    def __init__(
        self,
        rows: int,
        dynamics: Dynamics,
        probes: int,
        vehicles: int,
        parked_m: FloatArray,
        semi_axes_m: FloatArray,
        bounds: tuple[float, float],
    ) -> None:
        super().__init__(rows, dynamics, probes, vehicles + len(parked_m), *bounds, 0.3)
        self._arguments = (vehicles, parked_m, semi_axes_m, self.bounds, self._factors)

    def _measurement(self, points: FloatArray) -> Routine:
        return [
            partial(obstacle_kernels.pair_distances, points, *self._arguments, self.values, self.jacobian)
        ]


def obstacle_constraints(
    obstacles: Obstacles,
    dynamics: Dynamics,
    envelope: Envelope,
    steps: int,
    vehicles: int,
    parked_m: FloatArray,
) -> list[Constraint]:
    """`parked_m` (n, 3) are airborne vehicles that are not being planned; it may be updated in place."""
    rows = steps * vehicles
    probes = round(dynamics.dt_s / obstacles.step_s)
    constraints: list[Constraint] = []
    if not obstacles.surface.is_flat:
        constraints.append(Clearance(rows, dynamics, envelope, obstacles, max(probes, 2)))
    if obstacles.zones:
        constraints.append(
            ZoneDistance(rows, dynamics, envelope, obstacles, probes * _zone_probes(obstacles, envelope))
        )
    if vehicles + len(parked_m) > 1:
        closing = envelope.speed_mps * obstacles.step_s / min(obstacles.separation_m)
        extra = min(math.ceil(closing / 0.5), 4)
        least = 1.1 * math.hypot(least_separation(obstacles, envelope), closing / extra)
        semi_axes_m = np.array(obstacles.separation_m, dtype=float)
        constraints.append(
            PairDistance(rows, dynamics, probes * extra, vehicles, parked_m, semi_axes_m, (least, np.inf))
        )
    if vehicles > 1 and obstacles.communication_range_m is not None:
        sphere_m = np.full(3, float(obstacles.communication_range_m))
        constraints.append(
            PairDistance(rows, dynamics, probes, vehicles, parked_m[:0], sphere_m, (-np.inf, 0.94))
        )
    return constraints


def least_separation(obstacles: Obstacles, envelope: Envelope) -> float:
    """What a plan must keep between vehicles, in units of the team's ellipsoid."""
    return 1.0 + envelope.margin_m / min(obstacles.separation_m)


def zone_berth_m(obstacles: Obstacles, envelope: Envelope) -> float:
    """The distance from zones at which the chord between two probes still keeps the scenario's margin."""
    spacing_s = obstacles.step_s / _zone_probes(obstacles, envelope)
    margin_m, bow_m = (
        max(obstacles.zones.margin_m, envelope.margin_m),
        envelope.control[ACCELERATION].max() * spacing_s**2 / 8,
    )
    slack_m = min(_SLACK * envelope.detail_m, 0.3 * margin_m)
    return math.hypot(margin_m, envelope.speed_mps * spacing_s / 2) + bow_m + slack_m


def blocking_zones(obstacles: Obstacles, envelope: Envelope) -> tuple[FloatArray, FloatArray]:
    """Boxes and cylinders, with every side that leaves no way round made endless: none is pushed that way."""
    berth_m = obstacles.zones.margin_m
    lower_m, upper_m = envelope.lower_m + berth_m, envelope.upper_m - berth_m
    boxes, cylinders = obstacles.zones.boxes_m.astype(float), obstacles.zones.cylinders_m.astype(float)
    boxes[:, :3][boxes[:, :3] < lower_m] = cylinders[cylinders[:, 3] < lower_m[2], 3] = -ENDLESS_M
    boxes[:, 3:][boxes[:, 3:] > upper_m] = cylinders[cylinders[:, 4] > upper_m[2], 4] = ENDLESS_M
    return boxes, cylinders


def _zone_probes(obstacles: Obstacles, envelope: Envelope) -> int:
    """Per planner step: about one for each two margins flown."""
    stride_m = envelope.speed_mps * obstacles.step_s
    return math.ceil(stride_m / max(2 * obstacles.zones.margin_m, stride_m / 4))
