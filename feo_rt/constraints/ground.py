"""The height above the terrain."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.probes import SLACK, ProbedConstraint
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.jit import short_kernel
from feo_rt.optimize.state_space import StateSpace
from feo_rt.sensing.cones.height_tables import CompiledSurface

_MOST_PROBES = 8  # in a planner step


class Clearance(ProbedConstraint):
    """And the ceiling, if there is one."""

    def __init__(self, rows: int, model: StateSpace, envelope: Envelope, obstacles: Obstacles) -> None:
        unit_m = min(envelope.detail_m, (obstacles.ceiling_m - obstacles.clearance_m) / 2)
        inset_m, steps = envelope.margin_m + SLACK * unit_m, round(model.dt_s / obstacles.step_s)
        probes = max(steps, 2)
        if obstacles.ceiling_m < np.inf:  # The path then follows the ground closely, bump by bump.
            cells = envelope.speed_mps * obstacles.step_s / obstacles.surface.detail_m
            probes = max(probes, steps * min(math.ceil(cells), _MOST_PROBES))
        band_m = obstacles.clearance_m + inset_m, obstacles.ceiling_m - inset_m
        super().__init__(rows, model, probes, 1, *band_m, 0.3 * unit_m)
        self._ground, self._sampled = CompiledSurface(obstacles.surface), np.zeros((rows * probes, 3))

    def measure(self, points_m: FloatArray, out: FloatArray) -> None:
        self._ground.sample(points_m, self._sampled)
        _height_above(points_m, self._sampled, out)


@short_kernel
def _height_above(points: FloatArray, ground: FloatArray, out: FloatArray) -> None:
    """From the `ground`'s height and slopes to `out` (n, 4): the height above it, and its gradient."""
    for i in range(len(points)):
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = (
            points[i, 2] - ground[i, 0],
            -ground[i, 1],
            -ground[i, 2],
            1.0,
        )
