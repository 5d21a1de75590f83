"""Where no attitude is tracked, the vehicle's filter starts from a guess of its heading, and may be wrong."""

import math
from typing import NamedTuple

from feo_rt.arrays import Vec3


class Turn(NamedTuple):
    """From the vehicle's own frame to the arena's: about the vertical through its pad.

    Speaking to the vehicle in its own frame mends a wrong heading without resetting its filter in mid-air.
    """

    angle: float = 0.0
    x_m: float = 0.0
    y_m: float = 0.0

    def undone(self) -> "Turn":
        return self._replace(angle=-self.angle)

    def vector(self, vector: Vec3) -> Vec3:
        if not self.angle:
            return vector
        (x, y, z), cos, sin = vector, math.cos(self.angle), math.sin(self.angle)
        return cos * x - sin * y, sin * x + cos * y, z

    def point(self, point_m: Vec3) -> Vec3:
        if not self.angle:
            return point_m
        x, y, z = self.vector((point_m[0] - self.x_m, point_m[1] - self.y_m, point_m[2]))
        return x + self.x_m, y + self.y_m, z

    def yaw(self, yaw: float) -> float:
        return (yaw + self.angle + math.pi) % math.tau - math.pi if self.angle else yaw
