"""How far the vehicle's own estimate is from the truth, worked out from the force that its filter ignores.

In flight the firmware uses only the accelerometer's z axis, and takes the sideways force to be the drag that
it was told of, if any. Wind and the rest of the drag go unseen. While poses come it explains them as a tilt;
once they stop, the difference accelerates the vehicle away from the estimate. The reports hold all three
axes, so this runs the filter's error equations beside it, with the filter's own noise figures.
"""

import math
from collections import deque

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.rotations import inverse, rotate
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.checks import GRAVITY_MPS2, REPORT_GAP_S, Onboard

ATTITUDE_DEVIATION = 0.05  # as the firmware is told

# The firmware's process noise, per second: of the velocity, and of the acceleration that a tilt error gives.
_NOISE = np.diag([0.0, 2.5e-4, 1e-5 * GRAVITY_MPS2**2])
_POSITION, _VELOCITY, _TILT = range(3)
_LONGEST_STEP_S = 3.0
_VIBRATION_MPS2 = 0.4  # a sensor this noisy is believed by half: its noise would drift as far as the filter
_AVERAGING = 0.02  # per report


class Drift:
    """Truth minus estimate. `drag_per_s` is what the firmware allows for."""

    def __init__(self) -> None:
        self.drag_per_s = 0.0
        self._time_s = -math.inf
        self._errors = np.zeros((3, 3))  # a row for each of the three states, a column for each axis
        self._covariance = np.diag([7e-6, 2e-4, 6e-4])  # as it settles
        self._forces_mps2: deque[Vec3] = deque(maxlen=3)
        self._noise_m2ps4 = 0.0
        self._poses: deque[tuple[float, float, bool]] = deque(maxlen=500)
        self._position_m = self._velocity_mps = self._acceleration_mps2 = STILL

    def pose_sent(self, time_s: float, deviation_m: float, has_attitude: bool) -> None:
        self._poses.append((time_s, deviation_m, has_attitude))

    def take(self, onboard: Onboard, was_held_up: bool) -> None:
        """`was_held_up`: the report waited for the link, so no pose can have got through meanwhile."""
        forces, force_mps2 = self._forces_mps2, self._unseen_mps2(onboard)
        if forces:
            step_s = min(max(onboard.time_s - self._time_s, 0.0), _LONGEST_STEP_S)
            self._predict(0.5 * np.add(force_mps2, forces[-1]), step_s)
        else:
            self._errors[_TILT, :2] = force_mps2[:2]
        self._time_s = onboard.time_s
        forces.append(force_mps2)
        if len(forces) == 3:
            bend = moved(moved(forces[0], forces[2], 1.0), forces[1], -2.0)
            self._noise_m2ps4 += _AVERAGING * (
                min(bend[0] ** 2 + bend[1] ** 2, 12.0) / 12 - self._noise_m2ps4
            )
        self._correct(was_held_up)
        belief = 1 / (1 + (self._noise_m2ps4 / _VIBRATION_MPS2**2) ** 2)
        position_m, velocity_mps, tilt_mps2 = (belief * self._errors).tolist()
        self._position_m, self._velocity_mps = tuple(position_m), tuple(velocity_mps)
        self._acceleration_mps2 = tuple((belief * np.mean(forces, axis=0) - tilt_mps2).tolist())

    def at(self, time_s: float) -> tuple[Vec3, Vec3, Vec3]:
        """Of the position, the velocity and the acceleration."""
        ahead_s = min(max(time_s - self._time_s, 0.0), REPORT_GAP_S)
        acceleration_mps2 = self._acceleration_mps2
        position_m = moved(self._position_m, self._velocity_mps, ahead_s)
        return position_m, moved(self._velocity_mps, acceleration_mps2, ahead_s), acceleration_mps2

    def _unseen_mps2(self, onboard: Onboard) -> Vec3:
        if not onboard.flying:  # on the ground the filter uses every axis
            return STILL
        body_mps = rotate(inverse(onboard.quaternion), onboard.velocity_mps)
        x, y, _ = moved(onboard.specific_force_mps2, body_mps, self.drag_per_s)
        return rotate(onboard.quaternion, (x, y, 0.0))

    def _predict(self, force_mps2: FloatArray, step_s: float) -> None:
        step = np.array([[1.0, step_s, -0.5 * step_s**2], [0.0, 1.0, -step_s], [0.0, 0.0, 1.0]])
        self._errors = step @ self._errors + np.outer((0.5 * step_s**2, step_s, 0.0), force_mps2)
        self._covariance = step @ (self._covariance + step_s * _NOISE) @ step.T

    def _correct(self, was_held_up: bool) -> None:
        position_weight = tilt_weight = 0.0
        while self._poses and self._poses[0][0] <= self._time_s:
            sent_s, deviation_m, has_attitude = self._poses.popleft()
            if not was_held_up and self._time_s - sent_s < REPORT_GAP_S:
                position_weight += deviation_m**-2
                tilt_weight += has_attitude * (GRAVITY_MPS2 * ATTITUDE_DEVIATION) ** -2
        for state, weight in ((_POSITION, position_weight), (_TILT, tilt_weight)):
            if weight:
                gain = self._covariance[state] / (self._covariance[state, state] + 1 / weight)
                self._errors -= np.outer(gain, self._errors[state])
                self._covariance -= np.outer(gain, self._covariance[state])
                self._errors[:, 2] = 0.0  # a height error is not taken for a tilt, and is soon corrected
