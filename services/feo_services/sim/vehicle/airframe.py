"""A Crazyflie 2.1 as a rigid body with lagging rotors, rotor drag and a floor."""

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

LEVER_M = 0.046 / math.sqrt(2)  # of each motor about the roll and pitch axes
YAW_LEVER_M = 0.007  # a rotor's drag torque per thrust
ROLL_SIGNS = (-1.0, -1.0, 1.0, 1.0)
PITCH_SIGNS = (-1.0, 1.0, 1.0, -1.0)
YAW_SIGNS = (-1.0, 1.0, -1.0, 1.0)

_INERTIA_KG_M2 = (16.6e-6, 16.7e-6, 29.3e-6)
_ROTOR_LAG_S = 0.072
_DRAG_NS_PER_M = 0.0026  # of one rotor at top speed: 0.0085 for the vehicle in a hover
_AXIAL_DRAG_SHARE = 0.74
_SETTLE_RATE_PER_S = 30.0  # how fast a tilted vehicle drops onto its legs


@register_jitable
def move(vehicle: Record, dt_s: float) -> None:
    torque_nm, drag_ns_per_m = _spin_rotors(vehicle, dt_s)
    attitude, before_mps = quat(vehicle.attitude), vec(vehicle.velocity_mps)
    body_z = rotate(attitude, UP)
    airspeed_mps = add(before_mps, vec(vehicle.wind_mps), -1.0)
    lift_n = vehicle.thrust_n + (1.0 - _AXIAL_DRAG_SHARE) * drag_ns_per_m * dot(airspeed_mps, body_z)
    force_n = add(add(ZERO, body_z, lift_n), airspeed_mps, -drag_ns_per_m)
    after_mps = add(add(before_mps, force_n, dt_s / vehicle.mass_kg), UP, -GRAVITY_MPS2 * dt_s)
    position_m = add(vec(vehicle.position_m), after_mps, dt_s)
    touching = position_m[2] <= vehicle.rest_height_m
    if vehicle.held:
        position_m, after_mps, rate = vec(vehicle.position_m), ZERO, ZERO
    elif touching:
        if not vehicle.on_ground:
            vehicle.impact_mps = max(vehicle.impact_mps, math.sqrt(dot(after_mps, after_mps)))
        position_m, after_mps = (vehicle.position_m[0], vehicle.position_m[1], vehicle.rest_height_m), ZERO
        settling = math.copysign(_SETTLE_RATE_PER_S, body_z[2])  # past the vertical it ends on its back
        rate = rotate(inverse(attitude), add(ZERO, cross(body_z, UP), settling))
        if vehicle.thrust_n > 0.5 * vehicle.mass_kg * GRAVITY_MPS2:  # light on its legs, it can swivel
            rate = (rate[0], rate[1], _spin_body(vehicle, torque_nm, dt_s)[2])
    else:
        rate = _spin_body(vehicle, torque_nm, dt_s)
    felt_mps2 = add(add(ZERO, UP, GRAVITY_MPS2), add(after_mps, before_mps, -1.0), 1.0 / dt_s)
    vehicle.on_ground = touching
    store(vehicle.specific_force_mps2, rotate(inverse(attitude), felt_mps2))
    store(vehicle.body_acceleration, add(ZERO, add(rate, vec(vehicle.body_rate), -1.0), 1.0 / dt_s))
    store(vehicle.position_m, position_m)
    store(vehicle.velocity_mps, after_mps)
    store(vehicle.body_rate, rate)
    store(vehicle.attitude, compose(attitude, turn(rate, dt_s)))


@register_jitable
def _spin_rotors(vehicle: Record, dt_s: float) -> tuple[Vec3, float]:
    """Sets the thrust. Returns the torque and the drag coefficient."""
    torque_nm, total_n, drag_ns_per_m = ZERO, 0.0, 0.0
    for rotor in range(4):
        wanted = math.sqrt(min(vehicle.motor_commands[rotor], vehicle.battery_thrust_share))
        speed = vehicle.rotor_speeds[rotor] + (wanted - vehicle.rotor_speeds[rotor]) * dt_s / _ROTOR_LAG_S
        vehicle.rotor_speeds[rotor] = speed
        thrust_n = 0.25 * vehicle.max_thrust_n * speed * speed
        lever_m = (LEVER_M * ROLL_SIGNS[rotor], LEVER_M * PITCH_SIGNS[rotor], YAW_LEVER_M * YAW_SIGNS[rotor])
        torque_nm = add(torque_nm, lever_m, thrust_n)
        total_n += thrust_n
        drag_ns_per_m += _DRAG_NS_PER_M * speed
    vehicle.thrust_n = total_n
    return torque_nm, drag_ns_per_m


@register_jitable
def _spin_body(vehicle: Record, torque_nm: Vec3, dt_s: float) -> Vec3:
    """Euler's equations."""
    (x, y, z), (ix, iy, iz) = vec(vehicle.body_rate), _INERTIA_KG_M2
    net_nm = add(torque_nm, cross((x, y, z), (ix * x, iy * y, iz * z)), -1.0)
    return add((x, y, z), (net_nm[0] / ix, net_nm[1] / iy, net_nm[2] / iz), dt_s)
