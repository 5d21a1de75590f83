"""The vehicle's recent motion by its accelerometer alone, which no late or wrong pose can sway."""

from collections import deque
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Quaternion, Vec3
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import GRAVITY_MPS2, Onboard
from feo_rt.geometry.rotations import interpolated, inverse, multiply, rotate
from feo_rt.geometry.vectors import STILL, moved

_REPORTS = 44  # 2.2 s


class _Knot(NamedTuple):
    time_s: float
    position_m: Vec3  # integrated from rest, so right but for a constant velocity
    velocity_mps: Vec3
    acceleration_mps2: Vec3
    attitude: Quaternion


class Inertial:
    def __init__(self) -> None:
        self._knots: deque[_Knot] = deque(maxlen=_REPORTS)
        self._last: Onboard | None = None

    def take(self, onboard: Onboard) -> None:
        """The sample is put at its own time. A path that is 0.05 s late may best match an earlier move."""
        last, self._last, knots = self._last or onboard, onboard, self._knots
        time_s, attitude = onboard.imu_time_s, onboard.quaternion
        if (since_s := onboard.time_s - last.time_s) > 0:
            if onboard.repeats_imu(last):  # it stands in, since the thrust changes less than the attitude
                time_s = knots[-1].time_s + since_s
            attitude = interpolated(attitude, last.quaternion, min((onboard.time_s - time_s) / since_s, 1.0))
        x, y, z = rotate(attitude, onboard.specific_force_mps2)
        acceleration_mps2 = x, y, z - GRAVITY_MPS2
        position_m = velocity_mps = STILL
        if knots and 0 < (step_s := time_s - knots[-1].time_s) <= THRESHOLDS.report_gap_s:
            knot = knots[-1]
            mean_mps2 = moved(moved(STILL, knot.acceleration_mps2, 0.5), acceleration_mps2, 0.5)
            position_m = moved(moved(knot.position_m, knot.velocity_mps, step_s), mean_mps2, 0.5 * step_s**2)
            velocity_mps = moved(knot.velocity_mps, mean_mps2, step_s)
        else:
            knots.clear()
        knots.append(_Knot(time_s, position_m, velocity_mps, acceleration_mps2, attitude))

    def clear(self) -> None:
        self._knots.clear()
        self._last = None

    def path(self) -> tuple[FloatArray, FloatArray]:
        """Times and positions (n, 3), without a break."""
        return np.array([k.time_s for k in self._knots]), np.array([k.position_m for k in self._knots])

    def advance(self, position_m: Vec3, velocity_mps: Vec3, from_s: float, to_s: float) -> tuple[Vec3, Vec3]:
        """Carry a position and a velocity to another time. Without reports, at a constant velocity."""
        position_m = moved(position_m, velocity_mps, to_s - from_s)
        if from_s == to_s or not self._covers(from_s, to_s):
            return position_m, velocity_mps
        (from_m, from_mps), (to_m, to_mps) = self._state(from_s), self._state(to_s)
        bend_m = moved(moved(to_m, from_m, -1.0), from_mps, from_s - to_s)
        return moved(position_m, bend_m, 1.0), moved(velocity_mps, moved(to_mps, from_mps, -1.0), 1.0)

    def turn(self, attitude: Quaternion, from_s: float, to_s: float) -> Quaternion:
        """Carry an attitude forward in time."""
        if not self._covers(from_s, to_s):
            return attitude
        before, after = self._knot(from_s).attitude, self._knot(to_s).attitude
        return multiply(attitude, multiply(inverse(before), after))

    def _covers(self, from_s: float, to_s: float) -> bool:
        knots = self._knots
        return (
            bool(knots)
            and knots[0].time_s <= min(from_s, to_s)
            and to_s <= knots[-1].time_s + THRESHOLDS.report_gap_s
        )

    def _knot(self, time_s: float) -> _Knot:
        index = -1
        while self._knots[index].time_s > time_s:
            index -= 1
        return self._knots[index]

    def _state(self, time_s: float) -> tuple[Vec3, Vec3]:
        knot_s, position_m, velocity_mps, acceleration_mps2, _ = self._knot(time_s)
        held_s = time_s - knot_s
        position_m = moved(moved(position_m, velocity_mps, held_s), acceleration_mps2, 0.5 * held_s**2)
        return position_m, moved(velocity_mps, acceleration_mps2, held_s)
