"""A quadrotor as a rigid body with lagging rotors, rotor drag, ground effect, a floor and a hand."""

import math

from numba.extending import register_jitable

from feo_rt.arrays import Vec3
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

ROLL_SIGNS = (-1.0, -1.0, 1.0, 1.0)
PITCH_SIGNS = (-1.0, 1.0, 1.0, -1.0)
YAW_SIGNS = (-1.0, 1.0, -1.0, 1.0)

_SETTLE_RATE_PER_S = 30.0  # how fast a tilted vehicle drops onto its legs
_FLOOR_FRICTION = 0.6
_ROTOR_HEIGHT_M = 0.035  # at rest
_WAKE_RADIUS_M = 0.046  # near the floor the four wakes act as one
_ACCELEROMETER_LAG_S = 0.007


@register_jitable
def move(vehicle: Record, dt_s: float) -> None:
    torque_nm = _spin_rotors(vehicle, dt_s)
    attitude, before_mps = quat(vehicle.attitude), vec(vehicle.velocity_mps)
    if vehicle.held:
        after_mps, rate = _follow_hand(vehicle, dt_s)
    else:
        after_mps, rate = _move_freely(vehicle, torque_nm, dt_s)
    felt_mps2 = add(add(ZERO, UP, GRAVITY_MPS2), add(after_mps, before_mps, -1.0), 1.0 / dt_s)
    filtered_mps2 = vec(vehicle.specific_force_mps2)
    change_mps2 = add(rotate(inverse(attitude), felt_mps2), filtered_mps2, -1.0)
    store(vehicle.specific_force_mps2, add(filtered_mps2, change_mps2, dt_s / _ACCELEROMETER_LAG_S))
    store(vehicle.body_acceleration, add(ZERO, add(rate, vec(vehicle.body_rate), -1.0), 1.0 / dt_s))
    x, y, z = add(vec(vehicle.position_m), after_mps, dt_s)
    if vehicle.on_ground and not vehicle.held:
        z = vehicle.rest_height_m
    vehicle.highest_m = max(vehicle.highest_m, z - vehicle.rest_height_m)
    store(vehicle.position_m, (x, y, z))
    store(vehicle.velocity_mps, after_mps)
    store(vehicle.body_rate, rate)
    store(vehicle.attitude, compose(attitude, turn(rate, dt_s)))


@register_jitable
def _follow_hand(vehicle: Record, dt_s: float) -> tuple[Vec3, Vec3]:
    """The velocity and the body rate of a move with the least jerk, which is how people move."""
    before = _smooth_step(vehicle.hand_elapsed_s / vehicle.hand_duration_s)
    vehicle.hand_elapsed_s += dt_s
    share_per_s = (_smooth_step(vehicle.hand_elapsed_s / vehicle.hand_duration_s) - before) / dt_s
    vehicle.on_ground = vehicle.position_m[2] <= vehicle.rest_height_m
    return add(ZERO, vec(vehicle.hand_shift_m), share_per_s), add(ZERO, vec(vehicle.hand_turn), share_per_s)


@register_jitable
def _smooth_step(share: float) -> float:
    share = min(share, 1.0)
    return share * share * share * (10.0 + share * (6.0 * share - 15.0))


@register_jitable
def _move_freely(vehicle: Record, torque_nm: Vec3, dt_s: float) -> tuple[Vec3, Vec3]:
    """The velocity and the body rate after this step."""
    attitude, velocity_mps = quat(vehicle.attitude), vec(vehicle.velocity_mps)
    body_z, weight_n = rotate(attitude, UP), vehicle.mass_kg * GRAVITY_MPS2
    height_m = vehicle.position_m[2] - vehicle.rest_height_m
    cushion = 0.25 * _WAKE_RADIUS_M / (max(height_m, 0.0) + _ROTOR_HEIGHT_M)
    lift_n = vehicle.thrust_n / (1.0 - cushion * cushion)  # Cheeseman and Bennett's ground effect
    airspeed_mps = add(velocity_mps, vec(vehicle.wind_mps), -1.0)
    spin = math.sqrt(vehicle.thrust_n / weight_n)  # drag grows with the rotors' speed
    axial_n = spin * (vehicle.drag_ns_per_m - vehicle.axial_drag_ns_per_m) * dot(airspeed_mps, body_z)
    force_n = add(add(ZERO, body_z, lift_n + axial_n), airspeed_mps, -spin * vehicle.drag_ns_per_m)
    vx, vy, vz = add(add(velocity_mps, force_n, dt_s / vehicle.mass_kg), UP, -GRAVITY_MPS2 * dt_s)
    was_on_ground, vehicle.on_ground = vehicle.on_ground, height_m + vz * dt_s <= 0.0
    if not vehicle.on_ground:
        return (vx, vy, vz), _spin_body(vehicle, torque_nm, dt_s)
    if not was_on_ground:
        vehicle.impact_mps = max(vehicle.impact_mps, math.sqrt(vx * vx + vy * vy + vz * vz))
    sliding = max(1.0 - _FLOOR_FRICTION * abs(vz) / (math.hypot(vx, vy) + 1e-12), 0.0)
    return (sliding * vx, sliding * vy, 0.0), _spin_on_legs(vehicle, torque_nm, weight_n - lift_n, dt_s)


@register_jitable
def _spin_on_legs(vehicle: Record, torque_nm: Vec3, load_n: float, dt_s: float) -> Vec3:
    """The legs hold it level for as long as the load on them outweighs the motors' torque."""
    attitude, held_nm = quat(vehicle.attitude), max(load_n, 0.0) * vehicle.lever_m
    tipping_nm = math.hypot(torque_nm[0], torque_nm[1])
    if tipping_nm > held_nm:
        return _spin_body(vehicle, add(ZERO, torque_nm, 1.0 - held_nm / tipping_nm), dt_s)
    body_z = rotate(attitude, UP)
    settling = math.copysign(_SETTLE_RATE_PER_S, body_z[2])  # past the vertical it ends on its back
    x, y, z = rotate(inverse(attitude), add(ZERO, cross(body_z, UP), settling))
    swivels = abs(torque_nm[2]) > _FLOOR_FRICTION * held_nm
    return x, y, _spin_body(vehicle, torque_nm, dt_s)[2] if swivels else z


@register_jitable
def _spin_rotors(vehicle: Record, dt_s: float) -> Vec3:
    """Sets the thrust, and returns the torque."""
    roll_n = pitch_n = yaw_n = total_n = 0.0
    for rotor in range(4):
        wanted, speed = math.sqrt(_settled_thrust_n(vehicle, rotor)), vehicle.rotor_speeds[rotor]
        speed += (wanted - speed) * dt_s / vehicle.rotor_lag_s
        vehicle.rotor_speeds[rotor], thrust_n = speed, speed * speed
        roll_n += ROLL_SIGNS[rotor] * thrust_n
        pitch_n += PITCH_SIGNS[rotor] * thrust_n
        yaw_n += YAW_SIGNS[rotor] * thrust_n
        total_n += thrust_n
    vehicle.thrust_n = total_n
    return vehicle.lever_m * roll_n, vehicle.lever_m * pitch_n, vehicle.yaw_lever_m * yaw_n


@register_jitable
def _settled_thrust_n(vehicle: Record, rotor: int) -> float:
    command = vehicle.motor_commands[rotor]
    if vehicle.newtons_per_command:
        volts = _assumed_volts(vehicle, command * vehicle.newtons_per_command)
    else:
        volts = command * (vehicle.volts_by_command[0] + command * vehicle.volts_by_command[1])
    thrust_n = _thrust_at(vehicle, min(volts, vehicle.battery_v)) if command else 0.0
    return thrust_n if thrust_n > vehicle.least_thrust_n else vehicle.idle_thrust_n


@register_jitable
def _assumed_volts(vehicle: Record, thrust_n: float) -> float:
    """The inverse of the firmware's own curve, by Newton's method."""
    (a, b, c, d), volts = quat(vehicle.assumed_thrust_by_volts), 2.5
    for _ in range(5):
        volts -= (a - thrust_n + volts * (b + volts * (c + volts * d))) / (
            b + volts * (2 * c + 3 * volts * d)
        )
    return volts


@register_jitable
def _thrust_at(vehicle: Record, volts: float) -> float:
    a, b, c, d = quat(vehicle.thrust_by_volts)
    return a + volts * (b + volts * (c + volts * d))


@register_jitable
def _spin_body(vehicle: Record, torque_nm: Vec3, dt_s: float) -> Vec3:
    """Euler's equations."""
    (x, y, z), (ix, iy, iz) = vec(vehicle.body_rate), vec(vehicle.inertia_kg_m2)
    net_nm = add(torque_nm, cross((x, y, z), (ix * x, iy * y, iz * z)), -1.0)
    return add((x, y, z), (net_nm[0] / ix, net_nm[1] / iy, net_nm[2] / iz), dt_s)
