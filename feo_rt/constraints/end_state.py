"""Being at rest at a given place."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import MOTION
from feo_rt.geometry.envelope import Envelope
from feo_rt.optimize.constraint import Constraint


class RestAtEnd(Constraint):
    """For the first vehicles, one for each of `ends_m`, from the knot `arrival` on."""

    def __init__(
        self, steps: int, vehicles: int, arrival: int, ends_m: FloatArray, envelope: Envelope
    ) -> None:
        scale = np.repeat([envelope.detail_m, 0.3 * envelope.speed_mps], 3)
        super().__init__(steps * vehicles, range(6), np.zeros(6), 0.0, scale)
        self._rows = vehicles * np.arange(arrival - 1, steps)[:, None] + np.arange(len(ends_m))
        self._ends = np.pad(ends_m, ((0, 0), (0, 3)))
        self.jacobian[self._rows] = np.eye(6)

    def evaluate(self, stages: FloatArray) -> None:
        self.values[self._rows] = stages[self._rows, MOTION] - self._ends
