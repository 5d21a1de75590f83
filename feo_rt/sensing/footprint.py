"""What the solver needs of a sensor footprint."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.routines import Routine, run


class Footprint(Protocol):
    """A pose is x, y, z in metres, then tilt and yaw with a gimbal. Arrays are C-contiguous float64.

    The coefficient of mode (kx, ky), at flat index kx * modes + ky, is the footprint's mean of the
    orthonormal cosine on the workspace scaled to the unit square. An instance may keep scratch arrays, so
    each thread needs its own.

    `overhang` (n, 4) is how far each footprint reaches past the workspace's lower x, upper x, lower y and
    upper y edge, as a share of the workspace's size along that axis; negative when it is inside.
    """

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        """Fill each pose's `coefficients` (n, modes²) and `overhang` (n, 4)."""

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        """Fill each pose's derivatives: `jacobian` (n, pose, modes²) and `overhang_jacobian` (n, 4, pose)."""


class CompiledFootprint:
    """A `Footprint` that gives its work as routines, so that the solver can run it without Python."""

    def evaluation(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> Routine:
        raise NotImplementedError

    def linearization(
        self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> Routine:
        """It may reuse what the `evaluation` of the same poses has found."""
        raise NotImplementedError

    def preparation(self, poses: FloatArray) -> Routine:
        """The part of an evaluation that is reused."""
        return []

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        run(self.evaluation(poses, coefficients, overhang))

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        run(self.preparation(poses) + self.linearization(poses, jacobian, overhang_jacobian))


class Pull(NamedTuple):
    """A cost's gradient by each pose's coefficients, and where its gradient by the pose is to be added."""

    by_mode: FloatArray  # (modes²,)
    columns: NDArray[np.intp]  # of `gradient`, for each coordinate; the position comes first
    gradient: FloatArray


class SummingFootprint(CompiledFootprint):
    """The plain metric needs only sums, and storing each pose's row costs more.

    A Jacobian with only m² columns is filled for the lowest m x m modes. It may have none.
    """

    def summation(self, poses: FloatArray, total: FloatArray, overhang: FloatArray) -> Routine:
        """As `evaluation`, with the coefficients added up into `total` (modes²,)."""
        raise NotImplementedError

    def pulling_back(
        self, poses: FloatArray, pull: Pull, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> Routine:
        """As `linearization`, and it carries the `pull` of every mode back to the poses."""
        raise NotImplementedError


def as_routines(footprint: Footprint) -> CompiledFootprint:
    """Of any footprint. The routines of one that is written in Python call it."""
    return footprint if isinstance(footprint, CompiledFootprint) else _InPython(footprint)


class _InPython(CompiledFootprint):
    def __init__(self, footprint: Footprint) -> None:
        self._footprint = footprint

    def evaluation(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> Routine:
        return [partial(self._footprint.evaluate, poses, coefficients, overhang)]

    def linearization(
        self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> Routine:
        return [partial(self._footprint.linearize, poses, jacobian, overhang_jacobian)]
