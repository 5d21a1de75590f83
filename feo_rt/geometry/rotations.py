"""Rotations on plain floats."""

import math

from feo_rt.arrays import Quaternion, Vec3

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
Y_UP_TO_Z_UP: Quaternion = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))  # (x, y, z) becomes (x, -z, y)


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def normalised(q: Quaternion) -> Quaternion:
    norm = math.hypot(*q)
    return q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm


def interpolated(a: Quaternion, b: Quaternion, share: float) -> Quaternion:
    """That share of the shorter way from a to b. It is linear, which will do for a small turn."""
    of_b = math.copysign(share, a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])
    x, y, z, w = ((1 - share) * first + of_b * second for first, second in zip(a, b, strict=True))
    return normalised((x, y, z, w))


def rotate(q: Quaternion, vector: Vec3) -> Vec3:
    qx, qy, qz, qw = q
    x, y, z = vector
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return x + qw * tx + qy * tz - qz * ty, y + qw * ty + qz * tx - qx * tz, z + qw * tz + qx * ty - qy * tx


def angle_between(a: Quaternion, b: Quaternion) -> float:
    return 2 * math.acos(min(1.0, abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])))


def yaw_of(q: Quaternion) -> float:
    """The heading of the body's x axis."""
    x, y, z, w = q
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def tilt_of(q: Quaternion) -> float:
    """The angle between the body's z axis and the vertical."""
    return math.acos(max(-1.0, min(1.0, 1 - 2 * (q[0] * q[0] + q[1] * q[1]))))


def up_rotation(up_axis: str) -> Quaternion:
    return Y_UP_TO_Z_UP if up_axis == "y" else IDENTITY
