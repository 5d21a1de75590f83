"""A constant-velocity Kalman filter on plain floats. The three axes share one 2 x 2 covariance."""

import math

from feo_rt.arrays import Vec3

_ACCELERATION_DENSITY = 0.15  # m²/s³: lower lags behind a touchdown, higher lets more noise into the velocity
_UNKNOWN_SPEED_MPS = 1.5
_REACH_M = 0.05  # several times the worst glitch of good tracking, and less than a marker swap
_REACH_MPS2 = 10.0  # free fall
_CRUISE_MPS2 = 2.0
_LARGEST_SURPRISE_M = 0.015
_LONGEST_STEP_S = 10.0


class Track:
    """One body's position and velocity as of `time_s`, the arrival of the last pose it took."""

    def __init__(self, time_s: float, position_m: Vec3, variance_m2: float) -> None:
        self.time_s, self.position_m = time_s, position_m
        self.velocity_mps: Vec3 = (0.0, 0.0, 0.0)
        self.measured_m = position_m
        self.poses = 1
        self._pp, self._pv, self._vv = variance_m2, 0.0, _UNKNOWN_SPEED_MPS**2

    def age_s(self, time_s: float) -> float:
        return min(max(time_s - self.time_s, 0.0), _LONGEST_STEP_S)

    def predict(self, ahead_s: float) -> Vec3:
        (x, y, z), (vx, vy, vz) = self.position_m, self.velocity_mps
        return x + ahead_s * vx, y + ahead_s * vy, z + ahead_s * vz

    def deviation_m(self, time_s: float) -> float:
        """Of the position on one axis, predicted to that time."""
        age_s = self.age_s(time_s)
        return math.sqrt(self._pp + age_s * (2 * self._pv + age_s * self._vv))

    def can_reach(self, time_s: float, position_m: Vec3, backlog_s: float) -> bool:
        """Whether the body can have got there.

        A pose may be older than its arrival says, or may make up for `backlog_s` of earlier delay. Either
        moves it along the path, so the gate is a tube around the path ahead rather than a ball.
        """
        age_s = self.age_s(time_s)
        (x, y, z), (x0, y0, z0), (vx, vy, vz) = position_m, self.measured_m, self.velocity_mps
        dx, dy, dz = x - x0, y - y0, z - z0
        along_s = (dx * vx + dy * vy + dz * vz) / (vx * vx + vy * vy + vz * vz + 1e-12)
        along_s = min(max(along_s, 0.0), age_s + backlog_s)
        miss_m = math.hypot(dx - along_s * vx, dy - along_s * vy, dz - along_s * vz)
        drift_m = 3 * math.sqrt(self._vv) * age_s + 0.5 * (
            _REACH_MPS2 * age_s**2 + _CRUISE_MPS2 * backlog_s**2
        )
        return miss_m <= _REACH_M + 6 * math.sqrt(self._pp) + drift_m

    def update(self, time_s: float, position_m: Vec3, variance_m2: float, timing_s2: float) -> None:
        """`timing_s2` is the variance of the pose's time stamp, which motion turns into position noise."""
        dt_s = self.age_s(time_s)
        growth = _ACCELERATION_DENSITY * dt_s
        pp = self._pp + dt_s * (2 * self._pv + dt_s * (self._vv + growth / 3))
        pv = self._pv + dt_s * (self._vv + growth / 2)
        vv = self._vv + growth
        (px, py, pz), (vx, vy, vz) = self.predict(dt_s), self.velocity_mps
        ex, ey, ez = position_m[0] - px, position_m[1] - py, position_m[2] - pz
        noise = variance_m2 + timing_s2 * (vx * vx + vy * vy + vz * vz + vv)
        # What neither motion nor noise explains is a step in position, and must not kick the velocity.
        pp += max(0.0, math.hypot(ex, ey, ez) - _LARGEST_SURPRISE_M - 3 * math.sqrt(pp + noise)) ** 2
        gain_p, gain_v = pp / (pp + noise), pv / (pp + noise)
        self.position_m = px + gain_p * ex, py + gain_p * ey, pz + gain_p * ez
        self.velocity_mps = vx + gain_v * ex, vy + gain_v * ey, vz + gain_v * ez
        self._pp, self._pv, self._vv = gain_p * noise, gain_v * noise, max(vv - gain_v * pv, 0.0)
        self.time_s, self.measured_m = time_s, position_m
        self.poses += 1
