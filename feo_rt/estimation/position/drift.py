"""How far the vehicle's own estimate is from the truth, worked out from the force that its filter ignores.

In flight the firmware uses only the accelerometer's z axis, and takes the sideways force to be the drag that
it was told of, if any. Wind and the rest of the drag go unseen. While poses come it explains them as a tilt;
once they stop, the difference accelerates the vehicle away from the estimate. This runs the filter's error
equations beside it, with the filter's own noise figures, on two forces: the drag that the airframe is known
to have, and what else the reports' accelerometer feels. That one also feels the rotors' vibration, so its
part counts only as far as it stands out from the noise.
"""

import math
from collections import deque

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.config.firmware import ACCELERATION_NOISE_MPS2
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import GRAVITY_MPS2, Onboard
from feo_rt.geometry.rotations import inverse, rotate
from feo_rt.geometry.vectors import STILL, moved

POSE_DEVIATION_M, ATTITUDE_DEVIATION = 0.01, 0.05  # as the firmware is told

# The firmware adds its process noise a thousand times a second.
_NOISE_STEP_S = 1e-3
_TILT_NOISE_M2PS5 = 1e-5 * GRAVITY_MPS2**2  # of the acceleration that a tilt error gives
_CLIMB_NOISE_M2PS3 = 1e-3
_BIAS_PRIOR_S, _BIAS_MEMORY_S = 1.0, 20.0  # a second of flight says as much as is known beforehand
_POSITION, _VELOCITY, _TILT = range(3)
_KNOWN, _FELT, _HEIGHTS = slice(0, 3), slice(3, 6), slice(2, 6, 3)
_LONGEST_STEP_S = 3.0
_OWED_KEPT = 0.9  # per pose
_SIGNIFICANT = 4.0  # in variances; noise alone gives 2, one for each axis
_JOLT_MPS2 = 4.0  # no wind indoors pushes this hard
_AVERAGING = 0.02  # per report
_SETTLED_SCATTER = 0.05  # of the tilt, which averages some twenty reports
_LEAST_WEIGHT = 1e-9
_EYE = np.eye(3)

Memory = tuple[Vec3, Vec3, Vec3, Vec3]


def settling_with_poses_s(period_s: float) -> float:
    """The error in the filter's climb rate, per unit of bias."""
    return math.sqrt(2) * (POSE_DEVIATION_M**2 * period_s / _CLIMB_NOISE_M2PS3) ** 0.25


def settling_at_variance_s(variance_m2: float) -> float:
    """The same, from the variance at which its height has settled."""
    return (2 * variance_m2 / _CLIMB_NOISE_M2PS3) ** (1 / 3)


class Drift:
    """Truth minus estimate. Drag is per mass: the airframe's, and what the firmware allows for."""

    def __init__(
        self, drag_per_s: float, assumed_drag_per_s: float = 0.0, noise_mps2: float = ACCELERATION_NOISE_MPS2
    ) -> None:
        self._process_noise = np.diag([0.0, _NOISE_STEP_S * noise_mps2**2, _TILT_NOISE_M2PS5])
        self.drag_per_s, self.assumed_drag_per_s = drag_per_s, assumed_drag_per_s
        self._time_s = -math.inf
        self.bias_mps2 = 0.0  # of the accelerometer's z axis: it acts on the height as a tilt does sideways
        self._bias_weight_s = _BIAS_PRIOR_S
        self._owed_s = 0.0  # of travel, by which late frames have fallen short
        self._errors = np.zeros((3, 6))  # a row for each state; a column for each force and axis
        self._covariance = np.diag([7e-6, 2e-4, 6e-4])  # the filter's, as it settles
        self._scatter = np.zeros((3, 3))  # what an accelerometer noise of 1 m/s² does to the errors
        self._forces_mps2: deque[FloatArray] = deque(maxlen=3)
        self._noise_m2ps4 = 0.2**2
        self._inherited: Memory | None = None
        self._poses: deque[tuple[float, float, bool]] = deque(maxlen=500)
        self._position_m = self._velocity_mps = self._acceleration_mps2 = STILL

    def pose_sent(self, time_s: float, deviation_m: float, has_attitude: bool) -> None:
        self._poses.append((time_s, deviation_m, has_attitude))

    def take_move(self, move_m: Vec3, velocity_mps: Vec3, gap_s: float, step_m: float) -> None:
        """From one pose that was sent to the next. The filter takes some of a step for a speed and a tilt."""
        along_m2ps = sum(part * speed for part, speed in zip(move_m, velocity_mps, strict=True))
        along_s = min(max(along_m2ps / (math.hypot(*velocity_mps) ** 2 + 1e-12), 0.0), gap_s + self._owed_s)
        self._owed_s = min(max(_OWED_KEPT * self._owed_s + gap_s - along_s, 0.0), THRESHOLDS.pose_gap_s)
        if math.hypot(*moved(move_m, velocity_mps, -along_s)) > step_m:
            self._errors[_POSITION, _KNOWN] += moved(move_m, velocity_mps, -gap_s)

    def take(
        self, onboard: Onboard, was_held_up: bool, may_touch: bool = False, held_m2: float = 0.0
    ) -> None:
        """`was_held_up`: the report waited for the link, so no pose can have got through meanwhile.

        `may_touch`: it may have met the ground, and the jolt must not be taken for wind.
        `held_m2`: the variance to which a deck has held the filter's position, if one has.
        """
        forces, force_mps2 = self._forces_mps2, self._unseen_mps2(onboard)
        step_s = min(max(onboard.time_s - self._time_s, 0.0), _LONGEST_STEP_S)
        if forces and onboard.flying and (may_touch or math.hypot(*force_mps2[_FELT]) > _JOLT_MPS2):
            force_mps2[_FELT] = self._lasting_mps2()[_FELT]
        if (
            forces and step_s > THRESHOLDS.report_gap_s
        ):  # two shaken reports say nothing of a gap between them
            before_mps2 = self._lasting_mps2()
            self._predict(before_mps2, np.append(force_mps2[_KNOWN], before_mps2[_FELT]), step_s)
        elif forces:
            self._predict(forces[-1], force_mps2, step_s)
        else:
            self._begin(force_mps2, step_s)
        self._time_s = onboard.time_s
        forces.append(force_mps2)
        if len(forces) == 3 and onboard.flying:
            x, y, _ = (forces[0] - 2 * forces[1] + forces[2])[_FELT].tolist()
            self._noise_m2ps4 += _AVERAGING * (min(x * x + y * y, 24.0) / 12 - self._noise_m2ps4)
        self._correct(was_held_up, held_m2)
        rates = np.array([*self._errors[:_TILT], sum(forces) / len(forces) - self._errors[_TILT]])
        drift = (rates[:, _KNOWN] + self.belief() * rates[:, _FELT]).tolist()
        self._position_m, self._velocity_mps, self._acceleration_mps2 = map(tuple, drift)

    def learn_bias(self, before: Onboard, after: Onboard, settling_s: float, most_m: float) -> None:
        """From two reports in a row, between which measurements held the height.

        The filter has no state for a bias, so its climb rate stays wrong in proportion, and poses keep
        putting the height back. That shows the bias far more exactly than the shaken accelerometer does.
        More than `most_m` from one report to the next is a step in the measurements.
        """
        step_s = after.time_s - before.time_s
        climbed_m = 0.5 * step_s * (before.velocity_mps[2] + after.velocity_mps[2])
        put_back_m = climbed_m - (after.position_m[2] - before.position_m[2])
        if abs(put_back_m) > most_m:
            return
        modelled_mps2 = float(self._forces_mps2[-1][_HEIGHTS].sum()) - self.bias_mps2
        self._bias_weight_s = min(self._bias_weight_s + step_s, _BIAS_MEMORY_S)
        self.bias_mps2 += (put_back_m / settling_s + modelled_mps2 * step_s) / self._bias_weight_s

    def at(self, time_s: float) -> tuple[Vec3, Vec3, Vec3]:
        """Of the position, the velocity and the acceleration."""
        ahead_s = min(max(time_s - self._time_s, 0.0), THRESHOLDS.report_gap_s)
        acceleration_mps2 = self._acceleration_mps2
        position_m = moved(self._position_m, self._velocity_mps, ahead_s)
        return position_m, moved(self._velocity_mps, acceleration_mps2, ahead_s), acceleration_mps2

    @property
    def wind_mps2(self) -> float:
        """The steady push that the filter has taken for a tilt."""
        return math.hypot(*self._errors[_TILT, _FELT].tolist())

    def parts_m(self) -> tuple[Vec3, Vec3]:
        """Of the position at the last report: by the known force, and by all of the felt one."""
        x, y, z, felt_x, felt_y, felt_z = self._errors[_POSITION].tolist()
        return (x, y, z), (felt_x, felt_y, felt_z)

    def despite_poses(self) -> tuple[Vec3, Vec3, Vec3]:
        """As `at`, but only what the known drag does. Its false tilt would push the vehicle off course."""
        errors, spread = self._errors[:, _KNOWN], self._covariance[_POSITION]
        if self._poses and spread[_POSITION] > (pose_m2 := self._poses[-1][1] ** 2):
            # After a gap the filter jumps to the first pose at once, well before a report says so.
            errors = errors - np.outer(spread / (spread[_POSITION] + pose_m2), errors[_POSITION])
        position_m, velocity_mps, (x, y, _) = map(tuple, errors.tolist())
        return position_m, velocity_mps, (-x, -y, 0.0)

    def memory(self) -> Memory:
        """For a streamer that takes over: the errors of the position and velocity, and both of the tilt."""
        known_x, known_y, bias, felt_x, felt_y, _ = self._errors[_TILT].tolist()
        return self._position_m, self._velocity_mps, (known_x, known_y, bias), (felt_x, felt_y, 0.0)

    def inherit(self, memory: Memory, time_s: float) -> None:
        self._inherited, self._time_s, self.bias_mps2 = memory, time_s, memory[2][2]

    def turn(self, angle: float) -> None:
        """The reports are in a frame that is turned by this from now on."""
        cos, sin = math.cos(angle), math.sin(angle)
        rotation = np.kron(np.eye(2), [[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        self._errors = self._errors @ rotation
        self._forces_mps2 = deque((force @ rotation for force in self._forces_mps2), maxlen=3)

    def _begin(self, force_mps2: FloatArray, step_s: float) -> None:
        """Unless a streamer before knew better, the filter is taken to have settled on this force."""
        self._errors[_TILT], self._scatter[_TILT, _TILT] = force_mps2, 1.0
        if self._inherited is not None:
            memory = self._inherited
            self._errors[:, _KNOWN], self._errors[_TILT, _FELT] = memory[:3], memory[3]
            self._scatter[_TILT, _TILT] = _SETTLED_SCATTER
            settled_mps2 = self._errors[_TILT].copy()  # one report says nothing of the gap before it
            self._predict(settled_mps2, settled_mps2, step_s)

    def _lasting_mps2(self) -> FloatArray:
        """The recent forces, with only as much wind as has stood out from the noise."""
        force_mps2, settled_mps2 = np.mean(self._forces_mps2, axis=0), self._errors[_TILT, _FELT]
        force_mps2[_FELT] = settled_mps2 + self.belief() * (force_mps2[_FELT] - settled_mps2)
        return force_mps2

    def belief(self) -> float:
        """The share of the felt force's drift that counts."""
        x, y, _ = self._errors[_VELOCITY, _FELT].tolist()
        noise_m2ps2 = _SIGNIFICANT * self._noise_m2ps4 * float(self._scatter[_VELOCITY, _VELOCITY])
        return max(1.0 - noise_m2ps2 / (x * x + y * y + 1e-12), 0.0)

    def _unseen_mps2(self, onboard: Onboard) -> FloatArray:
        if not onboard.flying:  # on the ground the filter uses every axis
            return np.zeros(6)
        attitude, (dx, dy, _) = onboard.quaternion, self._errors[_VELOCITY, _KNOWN].tolist()
        estimated_mps = rotate(inverse(attitude), onboard.velocity_mps)
        true_mps = moved(estimated_mps, rotate(inverse(attitude), (dx, dy, 0.0)), 1.0)
        known = moved(moved(STILL, true_mps, -self.drag_per_s), estimated_mps, self.assumed_drag_per_s)
        felt = moved(onboard.specific_force_mps2, true_mps, self.drag_per_s)
        return np.array([*rotate(attitude, (*known[:2], 0.0)), *rotate(attitude, (*felt[:2], 0.0))])

    def _predict(self, before_mps2: FloatArray, after_mps2: FloatArray, step_s: float) -> None:
        step = np.array([[1.0, step_s, -0.5 * step_s**2], [0.0, 1.0, -step_s], [0.0, 0.0, 1.0]])
        push = np.array([[0.5 * step_s**2], [step_s], [0.0]])
        self._errors = step @ self._errors + push * (0.5 * (before_mps2 + after_mps2))
        self._covariance = step @ (self._covariance + step_s * self._process_noise) @ step.T
        self._scatter = step @ self._scatter @ step.T + push * push.T

    def _correct(self, was_held_up: bool, held_m2: float) -> None:
        position_weight = tilt_weight = 0.0
        if held_m2:  # whatever the deck measured, it had the weight that leaves this variance
            position_weight = max(1 / held_m2 - 1 / self._covariance[_POSITION, _POSITION], _LEAST_WEIGHT)
        while self._poses and self._poses[0][0] <= self._time_s:
            sent_s, deviation_m, has_attitude = self._poses.popleft()
            if not was_held_up and self._time_s - sent_s < THRESHOLDS.report_gap_s:
                position_weight += deviation_m**-2
                tilt_weight += has_attitude * (GRAVITY_MPS2 * ATTITUDE_DEVIATION) ** -2
        for state, weight in ((_POSITION, position_weight), (_TILT, tilt_weight)):
            if weight:
                gain = self._covariance[state] / (self._covariance[state, state] + 1 / weight)
                kept = _EYE - gain[:, None] * _EYE[state]
                self._errors, self._covariance = kept @ self._errors, kept @ self._covariance
                self._scatter = kept @ self._scatter @ kept.T
                self._errors[:, _HEIGHTS] = 0.0  # a height error is not taken for a tilt, and is soon mended
        self._errors[_TILT, _HEIGHTS] = self.bias_mps2, 0.0
