"""The limiter: the last thing that a setpoint passes on its way to the radio, in every phase.

It keeps no state and trusts nothing before it. Its bounds are the scenario's limits, widened by what the
shaping may add in the present state of trust.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from feo_rt.arrays import Vec3
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.airspace import SINK_MPS, Airspace

RELIEF_MPS2 = 7.0  # the most of the controller's pull on the height that is offset after an outage
PACKET_RANGE = 32.0  # each part of a setpoint travels as 16-bit thousandths


class Setpoint(NamedTuple):
    position_m: Vec3
    velocity_mps: Vec3 = STILL
    acceleration_mps2: Vec3 = STILL
    gimbal: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)  # tilt, yaw, and their rates


class Envelope(NamedTuple):
    """How far a setpoint may go beyond the scenario's limits."""

    position_m: float  # outside the fence, or beyond a vehicle that is outside already
    speed_mps: float
    acceleration_mps2: float  # on each axis


def limit(
    shaped: Setpoint,
    reference: Setpoint,
    airspace: Airspace,
    envelope: Envelope,
    vehicle_m: Sequence[Vec3],
    is_landing: bool,
    is_recovering: bool,
) -> Setpoint:
    """If the `shaped` setpoint is not finite, the `reference` takes its place, or else a stop.

    `vehicle_m`: where the vehicle was last reported and last measured, as far as it has been.
    """
    stops = (Setpoint(each_m) for each_m in (*vehicle_m, airspace.limits.lower))
    position_m, velocity_mps, acceleration_mps2, gimbal = next(
        each for each in chain((shaped, reference), stops) if math.isfinite(sum(map(sum, each[:3])))
    )
    limits = airspace.limits
    floor_m = -math.inf if is_landing else airspace.ground_at(position_m)
    corners_m = (*limits.lower[:2], floor_m), limits.upper, *vehicle_m
    x, y, z = (
        _clamp(at, min(along) - envelope.position_m, max(along) + envelope.position_m)
        for at, along in zip(position_m, zip(*corners_m, strict=True), strict=True)
    )
    most_mps = min(max(airspace.speed_mps, SINK_MPS * is_landing) + envelope.speed_mps, PACKET_RANGE)
    if (speed_mps := math.hypot(*velocity_mps)) > most_mps:
        velocity_mps = moved(STILL, velocity_mps, most_mps / speed_mps)
    vertical_mps2 = (
        airspace.sink_mps2 if is_landing else limits.acceleration[2]
    ) + RELIEF_MPS2 * is_recovering
    ax, ay, az = (
        _clamp(value, -most - envelope.acceleration_mps2, most + envelope.acceleration_mps2)
        for value, most in zip(acceleration_mps2, (*limits.acceleration[:2], vertical_mps2), strict=True)
    )
    return Setpoint((x, y, z), velocity_mps, (ax, ay, az), gimbal)


def _clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least, -PACKET_RANGE), most, PACKET_RANGE)
