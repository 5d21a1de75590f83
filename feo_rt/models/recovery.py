"""The way back for a vehicle that is outside its limits, or can no longer stay inside them."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.separation import least_separation
from feo_rt.constraints.zones import blocking_zones, zone_berth_m
from feo_rt.geometry.columns import ACCELERATION, POSITION, VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.zones import separation

_PASSES = 6  # a push clear of one thing may be a push into another
_MOST_STEPS = 400
_SPEED_PER_STEP = 0.25  # the share of the top speed that one step of braking may take off
_BRAKING_SHARE = 0.5  # of the acceleration, so that it does not overshoot


def refuges_m(obstacles: Obstacles, envelope: Envelope, positions_m: FloatArray) -> FloatArray:
    """For each vehicle, a place nearby that is inside the fence and clear of ground, zones and the others."""
    places_m = positions_m.copy()
    zones, berth_m = blocking_zones(obstacles, envelope), zone_berth_m(obstacles, envelope)
    wanted, found = 1.2 * least_separation(obstacles, envelope), np.empty((len(places_m), 4))
    for _ in range(_PASSES):
        for first, second in zip(*np.triu_indices(len(places_m), 1), strict=True):
            offset_m = places_m[second] - places_m[first] + [1e-6, 0.0, 0.0]
            stretch = max(wanted / float(separation(offset_m, obstacles.separation_m)), 1.0)
            if obstacles.communication_range_m is not None:
                stretch = min(stretch, 0.9 * obstacles.communication_range_m / math.hypot(*offset_m))
            places_m[[first, second]] += np.outer([-0.5, 0.5], (stretch - 1.0) * offset_m)
        if obstacles.zones:
            zones(places_m, found)
            places_m += np.maximum(berth_m - found[:, :1], 0.0) * found[:, 1:]
        ground_m = obstacles.surface.height(places_m[:, 0], places_m[:, 1])
        band_m = obstacles.clearance_m + envelope.margin_m, obstacles.ceiling_m - 2.0 * envelope.margin_m
        places_m[:, 2] = np.maximum(np.minimum(places_m[:, 2], ground_m + band_m[1]), ground_m + band_m[0])
        places_m = np.clip(places_m, envelope.lower_m, envelope.upper_m)
    return places_m


def braking_step_s(envelope: Envelope, dt_s: float) -> float:
    """An even part of a planner step. Braking for a whole long one would carry a vehicle far past a limit."""
    longest_s = _SPEED_PER_STEP * envelope.speed_mps / envelope.control[ACCELERATION].max()
    return dt_s / math.ceil(dt_s / longest_s)


def controls_to(envelope: Envelope, dt_s: float, state: FloatArray, place_m: FloatArray) -> FloatArray:
    """A double integrator's: to rest at a place, or on the way there if that is very far."""
    limit, controls = envelope.control[ACCELERATION], np.zeros((_MOST_STEPS, len(envelope.control)))
    offset_m, velocity = place_m - state[POSITION], state[VELOCITY].copy()
    for step in range(_MOST_STEPS):
        distance_m = math.hypot(*offset_m)
        has_arrived = distance_m < 1e-3 * envelope.detail_m
        if has_arrived and step and math.hypot(*velocity) < 1e-12:
            return controls[:step]
        stoppable_mps = math.sqrt(2.0 * _BRAKING_SHARE * limit.min() * distance_m)
        speed_mps = min(0.9 * envelope.speed_mps, stoppable_mps, 0.4 * distance_m / dt_s)
        if offset_m[2]:  # along the same line, as slowly as its slope needs
            vertical_mps = envelope.vertical_mps[int(offset_m[2] < 0.0)]
            speed_mps = min(speed_mps, 0.9 * vertical_mps * distance_m / abs(offset_m[2]))
        wanted = 0.0 if has_arrived else speed_mps / distance_m * offset_m
        push = controls[step, ACCELERATION] = np.clip((wanted - velocity) / dt_s, -limit, limit)
        offset_m, velocity = offset_m - dt_s * (velocity + dt_s / 2 * push), velocity + dt_s * push
    return controls
