"""The onboard estimate: an error-state Kalman filter with the blind spots of the firmware's.

In flight it feels no sideways force but the drag that it was told of, so any other shows as an error of
velocity and tilt. It has no bias states. A pose is taken to be from this instant and meets no outlier check.

It was compared with the real firmware, built for a PC and told no drag, under flight code that made no
allowance for that. In 30 dashes in `lab` that lost mocap, its median error at touchdown was 0.89 m against
the firmware's 0.77 m, and its worst 1.49 m against 1.74 m.
"""

import math

from numba.extending import register_jitable

from feo_rt.arrays import Quaternion, Vec3
from feo_services.sim.vehicle.record import GRAVITY_MPS2, Record
from feo_services.sim.vehicle.spatial import (
    UP,
    ZERO,
    add,
    compose,
    cross,
    dot,
    inverse,
    quat,
    rotate,
    store,
    turn,
    vec,
)

PREDICTION_PERIOD_S = 0.01
POSITION, VELOCITY, ATTITUDE, STATES = 0, 3, 6, 9  # where each part of the error begins, and its length
RESET_VARIANCES = (100.0, 100.0, 1.0, *(1e-4,) * 6)

_LEAST_VARIANCE, _MOST_VARIANCE = 1e-6, 100.0  # with millimetre poses, the position's sits on the floor
_RESTING_PULL = 0.001  # towards the attitude of its last reset, at each prediction on the ground
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def process_noise(sideways_mps2: float) -> tuple[float, ...]:
    """Each state's variance per second. The firmware adds that of a millisecond's acceleration each time."""
    sideways_m2ps3 = 1e-3 * sideways_mps2**2
    return 0.0, 0.0, 0.0, sideways_m2ps3, sideways_m2ps3, 1e-3, 1e-5, 1e-5, 1e-5


@register_jitable
def sense(vehicle: Record, dt_s: float) -> None:
    """Sample the inertial sensors, and predict from their mean when that is due."""
    if not vehicle.kalman:  # the other estimator knows its attitude, and no position
        store(vehicle.estimated_attitude, quat(vehicle.attitude))
        return
    for axis in range(3):
        error_mps2 = vehicle.accelerometer_bias_mps2[axis] + vehicle.accelerometer_noise_mps2[axis]
        vehicle.sampled_mps[axis] += dt_s * (vehicle.specific_force_mps2[axis] + error_mps2)
        rate = vehicle.body_rate[axis] + vehicle.gyro_bias[axis] + vehicle.gyro_noise[axis]
        vehicle.sampled_angles[axis] += dt_s * rate
    vehicle.sampled_s += dt_s
    vehicle.prediction_due_s -= dt_s
    if vehicle.prediction_due_s <= 0.0:
        vehicle.prediction_due_s += PREDICTION_PERIOD_S
        spread(vehicle)
        predict(vehicle)
        store(vehicle.sampled_mps, ZERO)
        store(vehicle.sampled_angles, ZERO)
        vehicle.sampled_s = 0.0


@register_jitable
def predict(vehicle: Record) -> None:
    dt_s, angles = vehicle.sampled_s, vec(vehicle.sampled_angles)
    attitude, velocity_mps = quat(vehicle.estimated_attitude), vec(vehicle.estimated_body_velocity_mps)
    gained_mps = vec(vehicle.sampled_mps)
    if vehicle.believes_flying:
        (vx, vy, vz), (dx, dy, dz) = velocity_mps, vec(vehicle.assumed_drag_per_s)
        gained_mps = add((0.0, 0.0, gained_mps[2]), (dx * vx, dy * vy, dz * vz), -dt_s)
    gained_mps = add(gained_mps, rotate(inverse(attitude), UP), -GRAVITY_MPS2 * dt_s)
    mean_mps = rotate(attitude, add(velocity_mps, gained_mps, 0.5))
    store(vehicle.estimated_position_m, add(vec(vehicle.estimated_position_m), mean_mps, dt_s))
    velocity_mps = add(add(velocity_mps, gained_mps, 1.0), cross(angles, velocity_mps), -1.0)
    attitude = compose(attitude, turn(angles, 1.0))
    if not (vehicle.believes_flying or vehicle.trusts_measured_yaw):
        x, y, z, w = compose(inverse(attitude), quat(vehicle.resting_attitude))
        attitude = compose(attitude, turn((x, y, z), math.copysign(2.0 * _RESTING_PULL, w)))
    _publish(vehicle, velocity_mps, attitude)


@register_jitable
def spread(vehicle: Record) -> None:
    """Carry the covariance through the coming prediction, to first order in its length."""
    dt_s, angles, transition = vehicle.sampled_s, vec(vehicle.sampled_angles), vehicle.transition
    attitude, velocity_mps = quat(vehicle.estimated_attitude), vec(vehicle.estimated_body_velocity_mps)
    up = rotate(inverse(attitude), UP)
    for column in range(3):
        axis = _AXES[column]
        turned = add(axis, cross(angles, axis), -1.0)
        along, swung = rotate(attitude, axis), rotate(attitude, cross(axis, velocity_mps))
        leaning = cross(axis, up)
        for row in range(3):
            transition[POSITION + row, POSITION + column] = axis[row]
            transition[POSITION + row, VELOCITY + column] = dt_s * along[row]
            transition[POSITION + row, ATTITUDE + column] = dt_s * swung[row]
            transition[VELOCITY + row, VELOCITY + column] = turned[row]
            transition[VELOCITY + row, ATTITUDE + column] = dt_s * GRAVITY_MPS2 * leaning[row]
            transition[ATTITUDE + row, ATTITUDE + column] = turned[row]
        if vehicle.believes_flying:
            transition[VELOCITY + column, VELOCITY + column] -= dt_s * vehicle.assumed_drag_per_s[column]
    for left, right in ((vehicle.covariance, vehicle.product), (vehicle.product, vehicle.covariance)):
        for row in range(STATES):  # twice "transition times the transpose" gives F P F'
            for column in range(STATES):
                total = 0.0
                for inner in range(STATES):
                    total += transition[row, inner] * left[column, inner]
                right[row, column] = total
    for state in range(STATES):
        vehicle.covariance[state, state] += dt_s * vehicle.process_noise[state]
    _bound(vehicle)


@register_jitable
def fuse(
    vehicle: Record, position_m: Vec3, deviation_m: float, attitude: Quaternion, angle_deviation: float
) -> None:
    """An infinite `angle_deviation` leaves the attitude out."""
    estimate, correction = quat(vehicle.estimated_attitude), vehicle.correction
    for axis in range(3):
        error_m = position_m[axis] - vehicle.estimated_position_m[axis]
        observe(vehicle, POSITION, _AXES[axis], error_m - correction[POSITION + axis], deviation_m)
    if not math.isinf(angle_deviation):
        if vehicle.mixes_up_frames:
            residual = compose(attitude, inverse(estimate))
        else:
            residual = compose(inverse(estimate), attitude)
        for axis in range(3):  # twice the tangent of half the angle, which blows up near a half turn
            error = 2.0 * residual[axis] / residual[3]
            observe(vehicle, ATTITUDE, _AXES[axis], error - correction[ATTITUDE + axis], angle_deviation)
    apply_correction(vehicle)


@register_jitable
def observe(vehicle: Record, part: int, gradient: Vec3, surprise: float, deviation: float) -> None:
    """One number that depends on one part of the state. `surprise` allows for the correction so far."""
    covariance, shared = vehicle.covariance, vehicle.product[0]
    for row in range(STATES):
        shared[row] = dot(vec(covariance[row, part:]), gradient)
    variance = dot(vec(shared[part:]), gradient) + deviation * deviation
    for row in range(STATES):
        vehicle.correction[row] += shared[row] / variance * surprise
        for column in range(STATES):
            covariance[row, column] -= shared[row] * shared[column] / variance
    _bound(vehicle)


@register_jitable
def apply_correction(vehicle: Record) -> None:
    """Move the estimate by what has been observed since the last call."""
    correction = vehicle.correction
    store(vehicle.estimated_position_m, add(vec(vehicle.estimated_position_m), vec(correction), 1.0))
    velocity_mps = add(vec(vehicle.estimated_body_velocity_mps), vec(correction[VELOCITY:]), 1.0)
    turned = turn(vec(correction[ATTITUDE:]), 1.0)
    _publish(vehicle, velocity_mps, compose(quat(vehicle.estimated_attitude), turned))
    for state in range(STATES):
        correction[state] = 0.0


@register_jitable
def _bound(vehicle: Record) -> None:
    covariance = vehicle.covariance
    for row in range(STATES):
        for column in range(row + 1):
            value = min(0.5 * (covariance[row, column] + covariance[column, row]), _MOST_VARIANCE)
            covariance[row, column] = covariance[column, row] = value
        covariance[row, row] = max(covariance[row, row], _LEAST_VARIANCE)


@register_jitable
def _publish(vehicle: Record, body_velocity_mps: Vec3, attitude: Quaternion) -> None:
    store(vehicle.estimated_body_velocity_mps, body_velocity_mps)
    store(vehicle.estimated_velocity_mps, rotate(attitude, body_velocity_mps))
    store(vehicle.estimated_attitude, attitude)
