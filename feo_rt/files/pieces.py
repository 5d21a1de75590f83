"""The piecewise polynomials that Crazyswarm2 and cflib upload to a Crazyflie."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from feo_rt.arrays import FloatArray

MAX_PIECES = 31  # of 132 bytes each, in the vehicle's 4,096
DEGREE = 7


@dataclass(frozen=True, eq=False)
class Pieces:
    """Coefficients are (pieces, axis, power), in seconds since the start of each piece."""

    piece_s: float
    coefficients: FloatArray

    @property
    def duration_s(self) -> float:
        return self.piece_s * len(self.coefficients)

    def evaluate(self, times_s: FloatArray, order: int = 0) -> FloatArray:
        """Position, or that derivative of it: (times, 3)."""
        times_s = np.minimum(times_s, self.duration_s)
        index = np.minimum(times_s // self.piece_s, len(self.coefficients) - 1).astype(int)
        powers_first = np.moveaxis(polynomial.polyder(self.coefficients, order, axis=2)[index], 2, 0)
        return polynomial.polyval((times_s - index * self.piece_s)[:, None], powers_first, tensor=False)

    def csv(self) -> str:
        """The vehicle's yaw is held at zero; a gimbal's angles have no place in this format."""
        names = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(DEGREE + 1)]
        rows = [[self.piece_s, *piece.ravel(), *[0.0] * (DEGREE + 1)] for piece in self.coefficients]
        lines = [",".join(["duration", *names]), *(",".join(f"{value:.9g}" for value in row) for row in rows)]
        return "\n".join(lines) + "\n"
