"""Position and velocity from mocap poses."""

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.estimation.frames import IDENTITY


class PoseFilter:
    def __init__(self) -> None:
        self.last_measured_s: float | None = None
        self.position_m: Vec3 = (0.0, 0.0, 0.0)
        self.velocity_mps: Vec3 = (0.0, 0.0, 0.0)
        self.quaternion = IDENTITY

    def update(self, time_s: float, position_m: Vec3, quaternion: Quaternion) -> None:
        if self.last_measured_s is not None:
            dt_s = max(time_s - self.last_measured_s, 0.005)
            x, y, z = (
                0.6 * v + 0.4 * (new - old) / dt_s
                for v, new, old in zip(self.velocity_mps, position_m, self.position_m, strict=True)
            )
            self.velocity_mps = x, y, z
        self.last_measured_s, self.position_m, self.quaternion = time_s, position_m, quaternion
