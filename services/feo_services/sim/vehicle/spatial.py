"""Vectors and quaternions as tuples, for Python and for kernels.

The simulator shares none of this with the flight code, so that a wrong convention there cannot cancel out.
"""

import math

from numba.extending import register_jitable

from feo_rt.arrays import FloatArray, Quaternion, Vec3

UP = (0.0, 0.0, 1.0)
ZERO = (0.0, 0.0, 0.0)


@register_jitable
def vec(array: FloatArray) -> Vec3:
    return array[0], array[1], array[2]


@register_jitable
def quat(array: FloatArray) -> Quaternion:
    return array[0], array[1], array[2], array[3]


@register_jitable
def store(array: FloatArray, values: tuple[float, ...]) -> None:
    for index in range(len(values)):
        array[index] = values[index]


@register_jitable
def add(a: Vec3, b: Vec3, factor: float) -> Vec3:
    """a + factor * b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@register_jitable
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@register_jitable
def unit(a: Vec3) -> Vec3:
    return add(ZERO, a, 1.0 / math.sqrt(dot(a, a) + 1e-18))


@register_jitable
def clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@register_jitable
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@register_jitable
def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a, normalised."""
    u, v = (a[0], a[1], a[2]), (b[0], b[1], b[2])
    axis, w = add(add(cross(u, v), u, b[3]), v, a[3]), a[3] * b[3] - dot(u, v)
    scale = 1.0 / math.sqrt(dot(axis, axis) + w * w + 1e-300)
    return scale * axis[0], scale * axis[1], scale * axis[2], scale * w


@register_jitable
def rotate(q: Quaternion, v: Vec3) -> Vec3:
    axis = (q[0], q[1], q[2])
    swing = cross(axis, v)
    return add(add(v, swing, 2.0 * q[3]), cross(axis, swing), 2.0)


@register_jitable
def turn(rate: Vec3, duration_s: float) -> Quaternion:
    """The rotation that a constant angular rate makes."""
    speed = math.sqrt(dot(rate, rate)) + 1e-12
    scale = math.sin(0.5 * speed * duration_s) / speed
    return scale * rate[0], scale * rate[1], scale * rate[2], math.cos(0.5 * speed * duration_s)


def roll_pitch_yaw(q: Quaternion) -> Vec3:
    x, y, z, w = q
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(clamp(2 * (w * y - z * x), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def rotation_vector(q: Quaternion) -> Vec3:
    """The inverse of `turn`, by the shorter way round."""
    x, y, z, w = q
    sine = math.hypot(x, y, z) + 1e-12
    return add(ZERO, (x, y, z), math.copysign(2 * math.atan2(sine, abs(w)), w) / sine)
