"""The onboard estimate: dead reckoning on biased inertial sensors, corrected only by forwarded poses.

As in the firmware, a pose is taken to be from this instant and meets no outlier check.
"""

import math

from numba.extending import register_jitable

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.compiled import kernel
from feo_services.sim.vehicle.record import GRAVITY_MPS2, Record, Records
from feo_services.sim.vehicle.spatial import UP, add, compose, inverse, quat, rotate, store, turn, vec

_PROCESS_NOISE_M2_PER_S3 = 2.5e-3
_ATTITUDE_WANDER = 1.5e-3  # between two poses; against their deviation, it sets how far one is believed

# A full filter learns its tilt from how the position moves, and its yaw too while it accelerates sideways.
# These shares of the true error, taken off at each position, stand in for that.
_TILT_SHARE = 0.01
_YAW_SHARE_PER_TILT = 0.01
_RESTING_TILT_RATE_PER_S = 1.0  # on the ground, gravity shows the tilt


@register_jitable
def predict(vehicle: Record, dt_s: float) -> None:
    attitude = quat(vehicle.estimated_attitude)
    rate = add(vec(vehicle.body_rate), vec(vehicle.gyro_bias), 1.0)
    store(vehicle.estimated_attitude, compose(attitude, turn(rate, dt_s)))
    if vehicle.on_ground or not vehicle.kalman:
        _turn_towards(vehicle, quat(vehicle.attitude), _RESTING_TILT_RATE_PER_S * dt_s, 0.0)
    if not vehicle.kalman:
        return
    felt_mps2 = add(vec(vehicle.specific_force_mps2), vec(vehicle.accelerometer_bias_mps2), 1.0)
    acceleration_mps2 = add(rotate(attitude, felt_mps2), UP, -GRAVITY_MPS2)
    velocity_mps = add(vec(vehicle.estimated_velocity_mps), acceleration_mps2, dt_s)
    store(vehicle.estimated_velocity_mps, velocity_mps)
    store(vehicle.estimated_position_m, add(vec(vehicle.estimated_position_m), velocity_mps, dt_s))
    pp, pv, vv = vec(vehicle.covariance)
    grown = (pp + dt_s * (2.0 * pv + dt_s * vv), pv + dt_s * vv, vv + dt_s * _PROCESS_NOISE_M2_PER_S3)
    store(vehicle.covariance, grown)


@kernel
def fuse(
    records: Records, position_m: Vec3, deviation_m: float, attitude: Quaternion, angle_deviation: float
) -> None:
    """An infinite `angle_deviation` leaves the attitude out."""
    vehicle = records[0]
    pp, pv, vv = vec(vehicle.covariance)
    spread = pp + deviation_m * deviation_m
    surprise_m = add(position_m, vec(vehicle.estimated_position_m), -1.0)
    store(vehicle.estimated_position_m, add(vec(vehicle.estimated_position_m), surprise_m, pp / spread))
    store(vehicle.estimated_velocity_mps, add(vec(vehicle.estimated_velocity_mps), surprise_m, pv / spread))
    store(vehicle.covariance, (pp - pp * pp / spread, pv - pp * pv / spread, vv - pv * pv / spread))
    body_z = rotate(quat(vehicle.attitude), UP)
    yaw_share = _YAW_SHARE_PER_TILT * math.hypot(body_z[0], body_z[1])
    _turn_towards(vehicle, quat(vehicle.attitude), _TILT_SHARE, yaw_share)
    share = _ATTITUDE_WANDER / (_ATTITUDE_WANDER + abs(angle_deviation))
    _turn_towards(vehicle, attitude, share, share)


@register_jitable
def _turn_towards(vehicle: Record, target: Quaternion, tilt_share: float, yaw_share: float) -> None:
    attitude = quat(vehicle.estimated_attitude)
    x, y, z, w = compose(target, inverse(attitude))
    correction = turn((tilt_share * x, tilt_share * y, yaw_share * z), math.copysign(2.0, w))
    store(vehicle.estimated_attitude, compose(correction, attitude))
