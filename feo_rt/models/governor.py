"""Turns a reference into a double integrator's controls that keep its limits, and can always still stop.

Solver iterates are only nearly feasible. Passing them through here costs a few microseconds and leaves a
feasible iterate as it is.
"""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ACCELERATION
from feo_rt.geometry.envelope import Envelope
from feo_rt.jit import inlined, short_kernel

_TRACKING_PER_STEP = 0.3  # natural frequency of the pull back to the reference, in radians per step


def follow(envelope: Envelope, dt_s: float, state: FloatArray, stages: FloatArray) -> FloatArray:
    """Controls that track `stages`: for each step, the state to reach and the control to get there."""
    return _governed(envelope, dt_s, state, stages, braking_steps=0)


def follow_then_brake(envelope: Envelope, dt_s: float, state: FloatArray, stages: FloatArray) -> FloatArray:
    """As `follow`, then as many further steps as it takes to come to rest."""
    braking_steps = math.ceil(envelope.speed_mps / (dt_s * min(envelope.control[ACCELERATION].tolist()))) + 1
    return _governed(envelope, dt_s, state, stages, braking_steps)


def _governed(
    envelope: Envelope, dt_s: float, state: FloatArray, stages: FloatArray, braking_steps: int
) -> FloatArray:
    controls = np.zeros((len(stages) + braking_steps, len(envelope.control)))
    box = (envelope.lower_m, envelope.upper_m, envelope.control, envelope.speed_mps, float(envelope.tilt_rad))
    used = _govern(
        *box,
        *envelope.vertical_mps,
        float(dt_s),
        np.array(state, float),
        np.ascontiguousarray(stages),
        np.empty((2, 3)),
        controls,
    )
    return controls[:used]


@inlined
def _fastest_towards(room_m: float, acceleration: float, dt_s: float) -> float:
    """The highest speed from which whole steps of braking stop within `room_m`."""
    room = max(room_m, 0.0) / (acceleration * dt_s**2)
    steps = math.floor(0.5 * (math.sqrt(1.0 + 8.0 * room) - 1.0))
    return acceleration * dt_s * (room / (steps + 1) + 0.5 * steps)


@short_kernel
def _govern(
    lower_m: FloatArray,
    upper_m: FloatArray,
    limit: FloatArray,
    speed_mps: float,
    tilt_rad: float,
    climb_mps: float,
    descent_mps: float,
    dt_s: float,
    state: FloatArray,
    stages: FloatArray,
    scratch: FloatArray,
    out: FloatArray,
) -> int:
    nx, braked, wanted = len(state), scratch[0], scratch[1]
    for step in range(len(out)):
        tracking = step < len(stages)
        if not tracking and abs(state[3]) + abs(state[4]) + abs(state[5]) < 1e-12:
            return step
        for axis in range(3):
            position, velocity, change = state[axis], state[3 + axis], limit[axis] * dt_s
            braked[axis] = wanted[axis] = velocity - min(max(velocity, -change), change)
            if tracking:
                nominal = velocity + dt_s * stages[step, nx + axis]
                behind_m = stages[step, axis] - position - 0.5 * dt_s * (velocity + nominal)
                pull = _TRACKING_PER_STEP * behind_m / dt_s + 2.0 * (stages[step, 3 + axis] - nominal)
                corner_m = position + 0.5 * dt_s * velocity  # the B-spline control point: see MotionLimits
                top = min(velocity + change, _fastest_towards(upper_m[axis] - corner_m, limit[axis], dt_s))
                bottom = max(
                    velocity - change, -_fastest_towards(corner_m - lower_m[axis], limit[axis], dt_s)
                )
                if axis == 2:
                    top, bottom = min(top, climb_mps), max(bottom, -descent_mps)
                top, bottom = max(top, braked[axis]), min(bottom, braked[axis])
                wanted[axis] = min(max(nominal + _TRACKING_PER_STEP * pull, bottom), top)
        share = _share_within_speed(braked, wanted, speed_mps)
        for axis in range(3):
            velocity = braked[axis] + share * (wanted[axis] - braked[axis])
            out[step, axis] = (velocity - state[3 + axis]) / dt_s
            state[axis] += 0.5 * dt_s * (state[3 + axis] + velocity)
            state[3 + axis] = velocity
        for j in range(3, len(limit) if tracking else 3):
            angle = min(max(stages[step, 6], -tilt_rad), tilt_rad) if j == 3 else stages[step, 7]
            out[step, j] = min(max((angle - state[3 + j]) / dt_s, -limit[j]), limit[j])
            state[3 + j] += dt_s * out[step, j]
    return len(out)


@inlined
def _share_within_speed(braked: FloatArray, wanted: FloatArray, speed_mps: float) -> float:
    """How far one may go from `braked` towards `wanted`. Both keep the other limits, so all between does."""
    a, b, c = 0.0, 0.0, -(speed_mps**2)
    for axis in range(3):
        a += (wanted[axis] - braked[axis]) ** 2
        b += (wanted[axis] - braked[axis]) * braked[axis]
        c += braked[axis] ** 2
    if a + 2.0 * b + c <= 0.0:
        return 1.0
    return 0.0 if c >= 0.0 else (math.sqrt(b * b - a * c) - b) / a
