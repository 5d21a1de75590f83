"""The way from a streamed pose to a vehicle's pose in the arena."""

import math

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.rig import Crazyflie, EulerOrder, Mocap
from feo_rt.geometry.rotations import IDENTITY, inverse, multiply, normalised, rotate, up_rotation
from feo_rt.geometry.vectors import moved


class ArenaTransform:
    """Applies a rig's units, up axis, Euler order, arena calibration and marker offset.

    A Y-up system's bodies are Y-up too, so a level vehicle streams the identity and stays level here.
    """

    def __init__(self, mocap: Mocap, vehicle: Crazyflie) -> None:
        up = up_rotation(mocap.up_axis)
        self._scale, self._translation_m = mocap.scale, mocap.translation_m
        self._offset_m, self._euler_order = vehicle.marker_offset_m, mocap.euler_order
        self._to_arena = multiply(normalised(mocap.rotation), up)
        self._from_body = inverse(multiply(normalised(vehicle.marker_rotation), up))

    def attitude(self, streamed: Quaternion) -> Quaternion:
        tracked = _reordered(normalised(streamed), self._euler_order)
        return multiply(multiply(self._to_arena, tracked), self._from_body)

    def marker_position(self, streamed: Vec3) -> Vec3:
        return moved(self._translation_m, rotate(self._to_arena, streamed), self._scale)

    def position(self, streamed: Vec3, attitude: Quaternion) -> Vec3:
        return moved(self.marker_position(streamed), rotate(attitude, self._offset_m), -1.0)


def _reordered(streamed: Quaternion, order: EulerOrder) -> Quaternion:
    """The Qualisys client turns about x, y and z by the three angles that it gets, whatever they mean."""
    if order == "xyz":
        return streamed
    x, y, z, w = streamed
    angles = (
        math.atan2(2 * (w * x - y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (x * z + w * y)))),
        math.atan2(2 * (w * z - x * y), 1 - 2 * (y * y + z * z)),
    )
    attitude = IDENTITY
    for axis, angle in zip(order, angles, strict=True):
        x, y, z = (math.sin(angle / 2) * (axis == each) for each in "xyz")
        attitude = multiply(attitude, (x, y, z, math.cos(angle / 2)))
    return attitude
