"""How far the vehicle's own estimate is from the truth, worked out from the force that its filter ignores.

In flight the firmware uses only the accelerometer's z axis, and takes the sideways force to be the drag that
it was told of, if any. Wind and the rest of the drag go unseen. While poses come it explains them as a tilt;
once they stop, the difference accelerates the vehicle away from the estimate. This runs the filter's error
equations beside it, with the gains that the filter's own noise figures give. The reports hold two
measurements of those errors: the sideways accelerometer, and how far poses put the estimate back.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.firmware import ACCELERATION_NOISE_MPS2
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.level_errors import (
    BIAS,
    DRAG,
    DRAUGHT,
    MARKERS,
    POSITION,
    TILT,
    TRAVEL,
    VELOCITY,
    WIND,
    ComplexArray,
    LevelErrors,
    unit,
)
from feo_rt.estimation.position.values import GRAVITY_MPS2, Onboard
from feo_rt.geometry.rotations import inverse, rotate
from feo_rt.geometry.vectors import STILL, moved

POSE_DEVIATION_M, ATTITUDE_DEVIATION = 0.01, 0.05  # as the firmware is told

# The firmware adds its process noise a thousand times a second.
_NOISE_STEP_S = 1e-3
_TILT_NOISE_M2PS5 = 1e-5 * GRAVITY_MPS2**2  # of the acceleration that a tilt error gives
_CLIMB_NOISE_M2PS3 = 1e-3
_BIAS_PRIOR_S, _BIAS_MEMORY_S = 1.0, 20.0  # a second of flight says as much as is known beforehand
_LONGEST_STEP_S, _LONGEST_GAP_S = 0.07, 3.0
_UNTIMED_SHARE = 0.25  # of a change in the drag over a gap, as one deviation
_TRANSIT_S = 0.02  # of a pose to the vehicle, and of a report's time stamp back
_OWED_KEPT = 0.9  # per pose
_JOLT_MPS2 = 4.0  # no wind indoors pushes this hard
_AVERAGING, _PUSH_AVERAGING = 0.02, 0.15  # per report
_QUIETEST_M2PS4, _LOUDEST_M2PS4 = 0.05**2, 2.0  # of the vibration; real recordings have at least the first
_PATH_NOISE_M, _PATH_JITTER_S = 0.002, 0.008  # of the estimate about a smooth path, in real recordings
_LEAST_WEIGHT, _UNKNOWN_M = 1e-9, 1.0
_MISLED_MPS, _MISLED_MPS2 = 0.15, 0.07  # by a queue; with more, a gust would pass for these errors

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
        self._level = LevelErrors(drag_per_s)
        self._height_m = self._climb_mps = self._lift_mps2 = 0.0
        self._covariance = np.diag([7e-6, 2e-4, 6e-4])  # the onboard filter's, as it settles
        self._last: Onboard | None = None
        self._edgewise_mps = 0j
        self._put_back_m = 0j  # in all
        self._felt_mps2: deque[complex] = deque(maxlen=3)
        self._push_mps2 = 0j  # the recent mean of what is felt beyond the drag
        self._noise_m2ps4 = 0.2**2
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
            jump_m = moved(move_m, velocity_mps, -gap_s)
            self._level.shift(_level(jump_m) * (unit(POSITION) + unit(TRAVEL)))
            self._height_m += jump_m[2]

    def take(
        self, onboard: Onboard, was_held_up: bool, may_touch: bool = False, held_m2: float = 0.0
    ) -> None:
        """`was_held_up`: the report waited for the link, so no pose can have got through meanwhile.

        `may_touch`: it may have met the ground, and the jolt must not be taken for wind.
        `held_m2`: the variance to which a deck has held the filter's position, if one has.
        """
        level, last, velocity_mps = self._level, self._last, _edgewise_mps(onboard)
        if self._time_s == -math.inf:  # the filter is taken to have settled on the drag
            level.shift(self._force(onboard, velocity_mps)[1] * unit(TILT))
        else:
            level.turn(slice(BIAS, DRAG), onboard.yaw - (last or onboard).yaw)  # these turn with the body
            self._predict(onboard, velocity_mps)
        self._last, self._time_s, self._edgewise_mps = onboard, onboard.time_s, velocity_mps
        if onboard.flying and not may_touch and not onboard.repeats_imu(last):
            self._feel(onboard, velocity_mps)
        # The first pose after a gap may still be on its way. Then the estimate has not yet jumped to it.
        put_back_m = _put_back_m(last, onboard)
        is_awaited = (
            put_back_m is not None and abs(level.best[POSITION]) > 2 * abs(put_back_m) + THRESHOLDS.step_m
        )
        has_poses = self._correct(self._time_s - _TRANSIT_S * is_awaited, was_held_up, held_m2)
        self._follow_put_back(put_back_m, _level(onboard.velocity_mps), has_poses)
        row, known_mps2 = self._force(onboard, velocity_mps)
        force_mps2 = complex(row @ level.best) + known_mps2
        # The force lies in the rotors' plane, so it lifts a vehicle that leans.
        up = rotate(onboard.quaternion, (0.0, 0.0, 1.0))
        self._lift_mps2 = -(force_mps2 * _level(up).conjugate()).real / max(up[2], 0.5)
        self._position_m = _vector(level.best[POSITION], self._height_m)
        self._velocity_mps = _vector(level.best[VELOCITY], self._climb_mps)
        self._acceleration_mps2 = _vector(force_mps2 - level.best[TILT], self._lift_mps2 - self.bias_mps2)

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
        modelled_mps2 = self._lift_mps2 - self.bias_mps2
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
        """The push of a lasting wind."""
        return float(abs(self._level.best[WIND]))

    @property
    def revised_m(self) -> Vec3:
        """The sum of the steps by which measurements have changed the position's drift."""
        return _vector(self._level.revised_m, 0.0)

    def despite_poses(self) -> tuple[Vec3, Vec3, Vec3]:
        """As `at`, but only what the known drag does. Its false tilt would push the vehicle off course."""
        known, spread = self._level.known, self._covariance[POSITION]
        errors = np.column_stack([known[:3].real, known[:3].imag, (self._height_m, self._climb_mps, 0.0)])
        if self._poses and spread[POSITION] > POSE_DEVIATION_M**2:
            # After a gap the filter jumps to the first poses at once, well before a report says so.
            pose_m2 = 1 / sum(deviation_m**-2 for _, deviation_m, _ in self._poses)
            errors = errors - np.outer(spread / (spread[POSITION] + pose_m2), errors[POSITION])
        position_m, velocity_mps, (x, y, _) = map(tuple, errors.tolist())
        return position_m, velocity_mps, (-x, -y, 0.0)

    def memory(self) -> Memory:
        """For a streamer that takes over: the errors of the position and velocity, and two of the tilt.

        The first is by the known drag, with the bias for its height. The second is the rest.
        """
        known, best = self._level.known[TILT], self._level.best[TILT]
        return (
            self._position_m,
            self._velocity_mps,
            _vector(known, self.bias_mps2),
            _vector(best - known, 0.0),
        )

    def level_states(self) -> tuple[Vec3, ...]:
        return self._level.states()

    def inherit(self, memory: Memory, states: Sequence[Vec3], time_s: float, flown_mps: Vec3 = STILL) -> None:
        self._time_s, self._edgewise_mps = time_s, _level(flown_mps)
        self._height_m, self._climb_mps, self.bias_mps2, _ = (each[2] for each in memory)
        self._level.known[:3] = [_level(each) for each in memory[:3]]
        self._level.inherit(states)
        self._push_mps2 = complex(self._level.best[WIND])

    def distrust(self) -> None:
        """The last poses were late, so the onboard filter has learned a wrong velocity from them.

        They have misled this filter too. A blind vehicle would fly away if it leant against a false wind, or
        did not lean against a true one. Only a true one is felt, so the accelerometer decides.
        """
        is_felt = abs(self._push_mps2 - self._level.best[WIND]) < abs(self._push_mps2)
        self._level.best[[DRAUGHT, BIAS, MARKERS, DRAG, *([] if is_felt else [WIND])]] = 0.0
        self._level.doubt(VELOCITY, _MISLED_MPS)
        self._level.doubt(TILT, _MISLED_MPS2)

    def turn(self, angle: float) -> None:
        """The reports are in a frame that is turned by this from now on."""
        self._level.turn(slice(DRAG), angle)
        self._last, self._edgewise_mps = None, self._edgewise_mps * cmath.rect(1.0, angle)
        self._felt_mps2.clear()
        self._push_mps2 = 0j

    def _force(self, onboard: Onboard, velocity_mps: complex) -> tuple[ComplexArray, complex]:
        """What the filter misses: a row for the states, and a part that is known."""
        if not onboard.flying:  # on the ground it uses every axis, bias and all
            return -unit(BIAS), 0j
        return self._level.air_force(velocity_mps), (self.assumed_drag_per_s - self.drag_per_s) * velocity_mps

    def _predict(self, onboard: Onboard, to_mps: complex) -> None:
        gap_s = min(max(onboard.time_s - self._time_s, 0.0), _LONGEST_GAP_S)
        steps = max(math.ceil(gap_s / _LONGEST_STEP_S), 1)
        step_s, from_mps = gap_s / steps, self._edgewise_mps
        step = np.array([[1.0, step_s, -0.5 * step_s**2], [0.0, 1.0, -step_s], [0.0, 0.0, 1.0]])
        for index in range(steps):
            if index == steps - 1:  # a jolt after a gap must not pass for a gust all through it
                self._level.mark_onset()
            velocity_mps = from_mps + (to_mps - from_mps) * (index + 0.5) / steps
            self._level.predict(*self._force(onboard, velocity_mps), step_s)
            self._covariance = step @ (self._covariance + step_s * self._process_noise) @ step.T
        # Nothing says when in the gap its speed changed, and with it the drag.
        unseen_mps2 = abs(self._force(onboard, to_mps - from_mps)[1])
        self._level.doubt(VELOCITY, _UNTIMED_SHARE * unseen_mps2 * (gap_s - step_s))
        gained_mps = gap_s * (self._lift_mps2 - self.bias_mps2)
        self._height_m += gap_s * (self._climb_mps + 0.5 * gained_mps)
        self._climb_mps += gained_mps

    def _feel(self, onboard: Onboard, velocity_mps: complex) -> None:
        felt, felt_mps2 = self._felt_mps2, _in_rotor_plane(onboard.quaternion, onboard.specific_force_mps2)
        if abs(beyond_drag_mps2 := felt_mps2 + self.drag_per_s * velocity_mps) > _JOLT_MPS2:
            return
        felt.append(felt_mps2)
        self._push_mps2 += _PUSH_AVERAGING * (beyond_drag_mps2 - self._push_mps2)
        if len(felt) == 3:  # a second difference has six times the variance, on each of two axes
            noise_m2ps4 = min(abs(felt[0] - 2 * felt[1] + felt[2]) ** 2 / 12, _LOUDEST_M2PS4)
            self._noise_m2ps4 += _AVERAGING * (max(noise_m2ps4, _QUIETEST_M2PS4) - self._noise_m2ps4)
        row = self._level.air_force(velocity_mps) + unit(BIAS)
        self._level.measure(row, beyond_drag_mps2, self._noise_m2ps4)

    def _correct(self, until_s: float, was_held_up: bool, held_m2: float) -> bool:
        """As the onboard filter has done since the last report. Returns whether exact poses held it.

        Those are far better than the filter is told. Late ones and a deck's measurements are not.
        """
        exact_weight = rough_weight = tilt_weight = 0.0
        if held_m2:  # whatever the deck measured, it had the weight that leaves this variance
            rough_weight = max(1 / held_m2 - 1 / self._covariance[POSITION, POSITION], _LEAST_WEIGHT)
        while self._poses and self._poses[0][0] <= until_s:
            sent_s, deviation_m, has_attitude = self._poses.popleft()
            if not was_held_up and self._time_s - sent_s < THRESHOLDS.report_gap_s:
                exact_weight += deviation_m**-2 * (deviation_m <= POSE_DEVIATION_M)
                rough_weight += deviation_m**-2 * (deviation_m > POSE_DEVIATION_M)
                tilt_weight += has_attitude * (GRAVITY_MPS2 * ATTITUDE_DEVIATION) ** -2
        if not exact_weight and not rough_weight:  # the next pose takes a while to mend any of it
            self._level.known[:TILT] = self._level.best[:TILT]
        for state, weight, row, noise_share in (
            (POSITION, rough_weight, unit(POSITION), 1.0),
            (POSITION, exact_weight, unit(POSITION), 0.0),
            (TILT, tilt_weight, unit(TILT) - unit(MARKERS), 0.0),
        ):
            if weight:
                gain = self._covariance[state] / (self._covariance[state, state] + 1 / weight)
                self._covariance = self._covariance - np.outer(gain, self._covariance[state])
                self._level.correct(gain, row, noise_share / weight)
                self._height_m = self._climb_mps = 0.0  # it is not taken for a tilt, and is soon mended
        return bool(exact_weight)

    def _follow_put_back(self, put_back_m: complex | None, velocity_mps: complex, has_poses: bool) -> None:
        level, row = self._level, unit(TRAVEL) - unit(POSITION)
        if put_back_m is None:
            level.doubt(TRAVEL, _UNKNOWN_M)
        else:
            self._put_back_m += put_back_m
        if has_poses:
            if abs(surprise_m := self._put_back_m - complex(row @ level.best)) > THRESHOLDS.step_m:
                self._put_back_m -= surprise_m  # a step of the poses, or a reset, says nothing of a speed
                level.doubt(TRAVEL, _UNKNOWN_M)
            level.measure(row, self._put_back_m, _PATH_NOISE_M**2 + abs(_PATH_JITTER_S * velocity_mps) ** 2)


def _put_back_m(last: Onboard | None, onboard: Onboard) -> complex | None:
    """Whatever the estimate moves beyond its own velocity, poses have put it back by. None after a gap."""
    if last is None or (step_s := onboard.time_s - last.time_s) > THRESHOLDS.report_gap_s:
        return None
    mean_mps = 0.5 * (_level(last.velocity_mps) + _level(onboard.velocity_mps))
    return _level(onboard.position_m) - _level(last.position_m) - step_s * mean_mps


def _level(vector: Vec3) -> complex:
    return complex(vector[0], vector[1])


def _vector(level: complex, z: float) -> Vec3:
    return float(level.real), float(level.imag), z


def _in_rotor_plane(attitude: Quaternion, in_body: Vec3) -> complex:
    return _level(rotate(attitude, (in_body[0], in_body[1], 0.0)))


def _edgewise_mps(onboard: Onboard) -> complex:
    """The part of the estimated velocity that the rotors drag against."""
    return _in_rotor_plane(onboard.quaternion, rotate(inverse(onboard.quaternion), onboard.velocity_mps))
