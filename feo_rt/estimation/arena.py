"""The way from a streamed pose to a vehicle's pose in the arena."""

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.geometry.rotations import inverse, multiply, normalised, rotate, up_rotation


class ArenaTransform:
    """Applies a rig's units, up axis, arena calibration and marker offset.

    A Y-up system's bodies are Y-up too, so a level vehicle streams the identity and stays level here.
    """

    def __init__(self, mocap: Mocap, vehicle: Crazyflie) -> None:
        up = up_rotation(mocap.up_axis)
        self._scale, self._translation_m = mocap.scale, mocap.translation_m
        self._offset_m = vehicle.marker_offset_m
        self._to_arena = multiply(normalised(mocap.rotation), up)
        self._from_body = inverse(multiply(normalised(vehicle.marker_rotation), up))

    def attitude(self, streamed: Quaternion) -> Quaternion:
        return multiply(multiply(self._to_arena, normalised(streamed)), self._from_body)

    def position(self, streamed: Vec3, attitude: Quaternion) -> Vec3:
        x, y, z = rotate(self._to_arena, streamed)
        ox, oy, oz = rotate(attitude, self._offset_m)
        tx, ty, tz = self._translation_m
        return self._scale * x + tx - ox, self._scale * y + ty - oy, self._scale * z + tz - oz
