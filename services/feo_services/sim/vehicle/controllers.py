"""The onboard controllers. They see only the onboard estimate, and have the stock firmware's gains."""

import math

from numba.extending import register_jitable

from feo_rt.arrays import Vec3
from feo_services.sim.vehicle.airframe import PITCH_SIGNS, ROLL_SIGNS, YAW_SIGNS
from feo_services.sim.vehicle.record import GRAVITY_MPS2, LEVEL_OUT, MOTORS_OFF, Record
from feo_services.sim.vehicle.spatial import (
    UP,
    ZERO,
    add,
    clamp,
    cross,
    dot,
    inverse,
    quat,
    rotate,
    store,
    unit,
    vec,
)

_SIDEWAYS_STIFFNESS_N_PER_M = 0.4
_DAMPING_NS_PER_M = (0.2, 0.2, 0.4)
_INTEGRAL_N_PER_MS = 0.05
_INTEGRAL_LIMIT_MS = (2.0, 2.0, 0.4)

_PID_POSITION_GAIN_PER_S = 2.0
_PID_SPEED_LIMIT_MPS = 1.0
_PID_VELOCITY_GAIN_PER_S = (4.3, 4.3, 7.0)
_PID_INTEGRAL_GAIN_PER_S2 = (0.2, 0.2, 4.0)
_PID_SIDEWAYS_LIMIT_MPS2 = GRAVITY_MPS2 * math.tan(math.radians(20))
_PID_ASSUMED_MASS_KG = 0.029

# In shares of a motor's full command, so stronger motors make a stiffer loop.
_TILT_GAINS = (1.07, 0.153, 1.53e-3)  # per rad, per rad/s and per rad/s²
_YAW_GAINS = (1.83, 0.183)
_TILT_LIMIT, _YAW_LIMIT = 0.244, 0.488


@register_jitable
def control(vehicle: Record, dt_s: float) -> None:
    if vehicle.mode == MOTORS_OFF:
        vehicle.thrust_command = 0.0
        _stop(vehicle)
        return
    force_n = _mellinger_force(vehicle, dt_s) if vehicle.mellinger else _pid_force(vehicle, dt_s)
    if vehicle.mode == LEVEL_OUT:
        force_n = (0.0, 0.0, max(force_n[2], 1e-3))
    body_z = rotate(quat(vehicle.estimated_attitude), UP)
    vehicle.thrust_command = vehicle.command_per_newton * dot(force_n, body_z)
    if vehicle.thrust_command > 0.0:
        _mix(vehicle, _steering(vehicle, unit(force_n)))
    else:
        _stop(vehicle)


@register_jitable
def _stop(vehicle: Record) -> None:
    store(vehicle.integral, ZERO)
    store(vehicle.motor_commands, (0.0, 0.0, 0.0, 0.0))


@register_jitable
def _mellinger_force(vehicle: Record, dt_s: float) -> Vec3:
    return (
        _mellinger_axis(vehicle, 0, dt_s),
        _mellinger_axis(vehicle, 1, dt_s),
        _mellinger_axis(vehicle, 2, dt_s),
    )


@register_jitable
def _mellinger_axis(vehicle: Record, axis: int, dt_s: float) -> float:
    error_m = vehicle.target_position_m[axis] - vehicle.estimated_position_m[axis]
    error_mps = vehicle.target_velocity_mps[axis] - vehicle.estimated_velocity_mps[axis]
    vehicle.integral[axis] = clamp(vehicle.integral[axis] + error_m * dt_s, _INTEGRAL_LIMIT_MS[axis])
    return (
        vehicle.assumed_mass_kg * (vehicle.target_acceleration_mps2[axis] + GRAVITY_MPS2 * UP[axis])
        + (vehicle.height_stiffness_n_per_m if axis == 2 else _SIDEWAYS_STIFFNESS_N_PER_M) * error_m
        + _DAMPING_NS_PER_M[axis] * error_mps
        + _INTEGRAL_N_PER_MS * vehicle.integral[axis]
    )


@register_jitable
def _pid_force(vehicle: Record, dt_s: float) -> Vec3:
    """Like the firmware's, it ignores the setpoint's velocity and acceleration."""
    acceleration_mps2 = (
        clamp(_pid_axis(vehicle, 0, dt_s), _PID_SIDEWAYS_LIMIT_MPS2),
        clamp(_pid_axis(vehicle, 1, dt_s), _PID_SIDEWAYS_LIMIT_MPS2),
        _pid_axis(vehicle, 2, dt_s) + GRAVITY_MPS2,
    )
    return add(ZERO, acceleration_mps2, _PID_ASSUMED_MASS_KG)


@register_jitable
def _pid_axis(vehicle: Record, axis: int, dt_s: float) -> float:
    error_m = vehicle.target_position_m[axis] - vehicle.estimated_position_m[axis]
    wanted_mps = clamp(_PID_POSITION_GAIN_PER_S * error_m, _PID_SPEED_LIMIT_MPS)
    error_mps = wanted_mps - vehicle.estimated_velocity_mps[axis]
    vehicle.integral[axis] = clamp(vehicle.integral[axis] + error_mps * dt_s, 1.0)
    return (
        _PID_VELOCITY_GAIN_PER_S[axis] * error_mps + _PID_INTEGRAL_GAIN_PER_S2[axis] * vehicle.integral[axis]
    )


@register_jitable
def _steering(vehicle: Record, wanted_z: Vec3) -> Vec3:
    """Turn the body's z axis towards `wanted_z`, and its nose towards the target yaw."""
    wanted_y = unit(cross(wanted_z, (math.cos(vehicle.target_yaw), math.sin(vehicle.target_yaw), 0.0)))
    to_body = inverse(quat(vehicle.estimated_attitude))
    y, z = rotate(to_body, wanted_y), rotate(to_body, wanted_z)
    x = cross(y, z)
    error = (0.5 * (y[2] - z[1]), 0.5 * (z[0] - x[2]), 0.5 * (x[1] - y[0]))
    rate, change = vec(vehicle.body_rate), vec(vehicle.body_acceleration)
    return (
        clamp(dot(_TILT_GAINS, (error[0], -rate[0], -change[0])), _TILT_LIMIT),
        clamp(dot(_TILT_GAINS, (error[1], -rate[1], -change[1])), _TILT_LIMIT),
        clamp(_YAW_GAINS[0] * error[2] - _YAW_GAINS[1] * rate[2], _YAW_LIMIT),
    )


@register_jitable
def _mix(vehicle: Record, steering: Vec3) -> None:
    """When a motor saturates all four give way, which keeps the torque and loses thrust."""
    excess = 0.0
    for rotor in range(4):
        signs = (ROLL_SIGNS[rotor], PITCH_SIGNS[rotor], YAW_SIGNS[rotor])
        vehicle.motor_commands[rotor] = vehicle.thrust_command + dot(signs, steering)
        excess = max(excess, vehicle.motor_commands[rotor] - 1.0)
    if not vehicle.newtons_per_command and vehicle.volts_by_command[1]:
        excess = 0.0  # old firmware caps after its curve, which peaks below full power
    for rotor in range(4):
        command = vehicle.motor_commands[rotor] - excess
        vehicle.motor_commands[rotor] = command if command > 0.0 else 0.0  # NaN gives 0 too
