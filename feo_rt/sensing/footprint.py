"""What the solver needs of a sensor footprint."""

from typing import Protocol, runtime_checkable

from feo_rt.arrays import FloatArray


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


@runtime_checkable
class SummingFootprint(Footprint, Protocol):
    """An optional shortcut. The plain metric needs only sums, and storing each pose's row costs more."""

    def evaluate_sum(self, poses: FloatArray, total: FloatArray, overhang: FloatArray) -> None:
        """As `evaluate`, with the coefficients added up into `total` (modes²,)."""

    def pull_back(
        self, poses: FloatArray, pull: FloatArray, gradient: FloatArray, overhang_jacobian: FloatArray
    ) -> None:
        """As `linearize`, with `gradient` (n, pose) = jacobian @ `pull`."""
