"""The Lighthouse deck as the firmware uses it, with base stations of version 2.

Each turn of a station's rotor sweeps two tilted planes of light over the deck's four sensors. The angles go
into the onboard filter one by one, behind an outlier filter, and the yaw is taken from all of them together.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba.extending import register_jitable

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import kernel
from feo_services.sim.vehicle.estimator import ATTITUDE, POSITION, apply_correction, observe
from feo_services.sim.vehicle.record import Record, Records
from feo_services.sim.vehicle.spatial import UP, ZERO, add, cross, dot, inverse, quat, rotate, unit, vec

SENSORS_M = ((-0.015, 0.0075, 0.0), (-0.015, -0.0075, 0.0), (0.015, 0.0075, 0.0), (0.015, -0.0075, 0.0))
PLANE_SLOPES = (-math.tan(math.pi / 6), math.tan(math.pi / 6))

_NOT_RECEIVING, _MISSING_DATA, _TO_ESTIMATOR = range(3)
_STATUS_PERIOD_S, _SYNC_PERIOD_S = 0.2, 0.5
_THROTTLE_PERIOD_S, _MOST_TURNS_HZ = 0.1, 50.0
_SWEEP_DEVIATION, _YAW_DEVIATION = 0.001, 0.01
# The outlier filter is shut for a window after each angle. Good angles widen that, and bad ones narrow it.
_OUTLIER_M = 0.05
_WINDOW_MS, _WIDENING_MS, _NARROWING_MS = (-16, 40), 4, 8
_SINGULAR_M2 = 1e-4


class LighthouseDeck:
    """A station's pose is its position and then its attitude, with x along its axis and z along the rotor."""

    def __init__(
        self, records: Records, stored_poses: Sequence[FloatArray], random: np.random.Generator
    ) -> None:
        self._records, self._poses, self._random = records, stored_poses, random
        self.calibrated = self.surveyed = 2 ** len(stored_poses) - 1  # bit maps of what is stored
        self._received = self._active = 0  # since the status was last latched
        self._latched, self._latch_due_s, self._frame_s = (0, 0), 0.0, 0.0
        self._kept_share, self._turns, self._throttled_s = 1.0, 0, 0.0
        # Compile now, on a copy, so that no flight waits for it.
        _fuse_sweeps(records.copy(), stored_poses[0], np.zeros((len(SENSORS_M), 2)), 0.0)

    def log_values(self) -> dict[str, float]:
        received, active = self._latched
        return {
            "lighthouse.status": _TO_ESTIMATOR if active else _MISSING_DATA if received else _NOT_RECEIVING,
            "lighthouse.bsReceive": received,
            "lighthouse.bsActive": active,
            "lighthouse.bsGeoVal": self.surveyed,
            "lighthouse.bsCalVal": self.calibrated,
            "outlierf.lhWin": int(self._records[0]["outlier_window_ms"]),
        }

    def reset(self) -> None:
        """With the onboard filter."""
        self._records[0]["outlier_window_ms"], self._records[0]["outlier_opens_s"] = _WINDOW_MS[0], 0.0

    def refresh_status(self, now_s: float, is_lit: bool) -> None:
        """The firmware does so only when the deck sends a frame. In the dark those are rare."""
        if is_lit or now_s >= self._frame_s + _SYNC_PERIOD_S:
            self._frame_s = now_s
            if now_s > self._latch_due_s:
                self._latched, self._latch_due_s = (self._received, self._active), now_s + _STATUS_PERIOD_S
                self._received = self._active = 0

    def take_sweeps(self, station: int, angles: FloatArray, now_s: float) -> None:
        """`angles` has a row for each sensor, and a column for each plane."""
        bit = 1 << station
        self._received |= bit
        if not bit & self.calibrated & self.surveyed:
            return
        self._active |= bit
        if self._passes_throttle(now_s):
            _fuse_sweeps(self._records, self._poses[station], angles, now_s)

    def _passes_throttle(self, now_s: float) -> bool:
        self._turns += 1
        if now_s > self._throttled_s + _THROTTLE_PERIOD_S:
            self._kept_share = _MOST_TURNS_HZ * (now_s - self._throttled_s) / self._turns
            self._turns, self._throttled_s = 0, now_s
        return self._random.random() < self._kept_share


@register_jitable
def sweep_angle(point_m: Vec3, slope: float) -> float:
    """How far the rotor has turned when a plane passes a point, which is given in the station's frame."""
    x, y, z = point_m
    return math.atan2(y, x) + math.asin(min(max(z * slope / (math.hypot(x, y) + 1e-12), -1.0), 1.0))


@register_jitable
def sweep_gradient(point_m: Vec3, slope: float) -> Vec3:
    """Of `sweep_angle`; zero where that is singular."""
    x, y, z = point_m
    radius_m2 = x * x + y * y
    if radius_m2 - (z * slope) ** 2 <= _SINGULAR_M2:
        return ZERO
    upward = slope / math.sqrt(radius_m2 - (z * slope) ** 2)
    return (-y - x * z * upward) / radius_m2, (x - y * z * upward) / radius_m2, upward


@register_jitable
def in_station_frame(pose: FloatArray, point_m: Vec3) -> Vec3:
    return rotate(inverse(quat(pose[3:])), add(point_m, vec(pose), -1.0))


@register_jitable
def ray_of(pose: FloatArray, first: float, second: float) -> Vec3:
    """The direction of the line that the two planes share, in the world frame."""
    one = math.sin(first), -math.cos(first), -PLANE_SLOPES[0]
    other = math.sin(second), -math.cos(second), -PLANE_SLOPES[1]
    return rotate(quat(pose[3:]), unit(cross(one, other)))


@kernel
def _fuse_sweeps(records: Records, pose: FloatArray, angles: FloatArray, now_s: float) -> None:
    vehicle = records[0]
    attitude, yaw_error = quat(vehicle.estimated_attitude), _yaw_error(vehicle, pose, angles)
    for sensor in range(len(SENSORS_M)):
        sensor_m = add(vec(vehicle.estimated_position_m), rotate(attitude, SENSORS_M[sensor]), 1.0)
        for plane in range(2):
            point_m = in_station_frame(pose, add(sensor_m, vec(vehicle.correction), 1.0))
            error = angles[sensor, plane] - sweep_angle(point_m, PLANE_SLOPES[plane])
            if _is_admitted(vehicle, error * math.hypot(point_m[0], point_m[1]), now_s):
                gradient = rotate(quat(pose[3:]), sweep_gradient(point_m, PLANE_SLOPES[plane]))
                observe(vehicle, POSITION, gradient, error, _SWEEP_DEVIATION)
    observe(vehicle, ATTITUDE, UP, yaw_error, _YAW_DEVIATION)
    apply_correction(vehicle)


@register_jitable
def _is_admitted(vehicle: Record, error_m: float, now_s: float) -> bool:
    is_good = abs(error_m) < _OUTLIER_M
    window_ms = vehicle.outlier_window_ms + (_WIDENING_MS if is_good else -_NARROWING_MS)
    vehicle.outlier_window_ms = min(max(window_ms, _WINDOW_MS[0]), _WINDOW_MS[1])
    is_open = now_s >= vehicle.outlier_opens_s
    vehicle.outlier_opens_s = now_s + 1e-3 * vehicle.outlier_window_ms
    return bool(is_good or is_open)


@register_jitable
def _yaw_error(vehicle: Record, pose: FloatArray, angles: FloatArray) -> float:
    """How far the deck's diagonals are turned from the estimate's, where the rays meet its plane."""
    attitude = quat(vehicle.estimated_attitude)
    normal = rotate(attitude, UP)
    height_m, total = dot(normal, add(vec(vehicle.estimated_position_m), vec(pose), -1.0)), 0.0
    for near, far in ((0, 3), (1, 2)):
        seen_m = ZERO
        for sensor, sign in ((near, -1.0), (far, 1.0)):
            ray = ray_of(pose, angles[sensor, 0], angles[sensor, 1])
            seen_m = add(seen_m, ray, sign * height_m / (dot(normal, ray) + 1e-12))
        believed_m = rotate(attitude, add(SENSORS_M[far], SENSORS_M[near], -1.0))
        total += math.atan2(dot(normal, cross(believed_m, seen_m)), dot(believed_m, seen_m))
    return total / 2
