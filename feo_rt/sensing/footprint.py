"""What the ergodic cost needs of a sensor footprint."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray


class Pull(NamedTuple):
    """A cost's gradient by each pose's coefficients, and where its gradient by the pose is to be added."""

    by_mode: FloatArray  # (modes²,)
    columns: NDArray[np.intp]  # of `gradient`, for each coordinate; the position comes first
    gradient: FloatArray


class Footprint(ABC):
    """A pose is x, y, z in metres, then tilt and yaw with a gimbal. Arrays are C-contiguous float64.

    The coefficient of mode (kx, ky), at flat index kx * modes + ky, is the footprint's mean of the
    orthonormal cosine on the workspace scaled to the unit square. An instance may keep scratch arrays, so
    each thread needs its own.

    `overhang` (n, 4) is how far each footprint reaches past the workspace's lower x, upper x, lower y and
    upper y edge, as a share of the workspace's size along that axis; negative when it is inside.
    """

    can_sum = False  # the plain metric needs only sums, which some footprints give more cheaply than rows

    @abstractmethod
    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        """Fill each pose's `coefficients` (n, modes²) and `overhang` (n, 4)."""

    @abstractmethod
    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        """Fill each pose's derivatives: `jacobian` (n, pose, modes²) and `overhang_jacobian` (n, 4, pose)."""

    def sum(self, poses: FloatArray, total: FloatArray, overhang: FloatArray) -> None:
        """If it `can_sum`: as `evaluate`, with the coefficients added up into `total` (modes²,)."""
        raise NotImplementedError

    def pull_back(
        self, poses: FloatArray, pull: Pull, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> None:
        """If it `can_sum`: as `linearize`, and carry the `pull` of every mode back to the poses.

        A Jacobian with only m² columns is filled for the lowest m x m modes. It may have none.
        """
        raise NotImplementedError
