"""Constraints that are checked at probes: points on the path, some time before each knot.

Each asks for a little more room than the scenario does: enough for the chord between two probes, and for
what the multipliers have not yet removed. The certificate then checks the real limit.
"""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.state_space import StateSpace

SLACK = 0.04  # of the solver's unit of length


class ProbedConstraint(Constraint):
    """A subclass has one value for each probe and gives `measure`, or gives its own `evaluate`."""

    def __init__(
        self,
        rows: int,
        model: StateSpace,
        probes: int,
        per_probe: int,
        lower: float,
        upper: float,
        scale: float,
    ) -> None:
        # Only a double integrator's control is its acceleration. Other models are probed along the chord.
        bends = model.is_linear
        nx = self._state_size = model.state_size * bends
        super().__init__(
            rows, [*range(6), nx, nx + 1, nx + 2], np.full(probes * per_probe, lower), upper, scale
        )
        before_s = model.dt_s * np.arange(probes) / probes
        self._factors = np.column_stack([np.ones(probes), -before_s, bends * before_s**2 / 2])
        self._points, self._found = np.zeros((rows, probes, 3)), np.ones((rows, probes, 4))

    def measure(self, points_m: FloatArray, out: FloatArray) -> None:
        """Fill `out` (n, 4) with the value at each of the points (n, 3), and its gradient."""
        raise NotImplementedError

    def evaluate(self, stages: FloatArray) -> None:
        self.measure(self.probe(stages).reshape(-1, 3), self._found.reshape(-1, 4))
        _chain_probes(self._found, self._factors, self.values, self.jacobian)

    def probe(self, stages: FloatArray) -> FloatArray:
        """(rows, probes, 3)"""
        points_m = self._points[: len(stages)]
        _probe_points(stages, self._state_size, self._factors, points_m)
        return points_m


@short_kernel
def _probe_points(stages: FloatArray, nx: int, factors: FloatArray, out: FloatArray) -> None:
    """`factors` (probes, 3) weigh position, velocity and acceleration. `out` is (rows, probes, 3)."""
    for row in range(len(stages)):
        for probe in range(len(factors)):
            for axis in range(3):
                moved = factors[probe, 1] * stages[row, 3 + axis] + factors[probe, 2] * stages[row, nx + axis]
                out[row, probe, axis] = stages[row, axis] + moved


@short_kernel
def _chain_probes(found: FloatArray, factors: FloatArray, values: FloatArray, jacobian: FloatArray) -> None:
    """From each probe's value and gradient, `found` (rows, probes, 4), to those by the stage."""
    for row in range(len(values)):
        for probe in range(len(factors)):
            values[row, probe] = found[row, probe, 0]
            for order in range(3):
                for axis in range(3):
                    jacobian[row, probe, 3 * order + axis] = (
                        factors[probe, order] * found[row, probe, 1 + axis]
                    )
