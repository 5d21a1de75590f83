"""One motion of a vehicle in the hand, as its own sensors felt it and as a tracked body showed it.

Both are smoothed alike before they are compared, since positions must be differentiated twice.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.estimation.stillness import Poses

GRAVITY_MPS2 = 9.81
STEP_S = 0.01
_SMOOTHING_S = 0.07
_LONGEST_GAP_S = 0.12
_QUEUED_FRAMES = 50
_FLIP_RAD = 0.5  # from one frame to the next, beyond what a hand can turn
_HAND_RADPS = 10.0
_MOVING_RADPS = 0.3
_ENOUGH_S = 8.0
_ENOUGH_TURNING = 2.0  # rad²/s about each axis: some three seconds of gentle rocking
_ENOUGH_SHAKING = 4.0  # m²/s³, of the force's size


@dataclass(frozen=True, eq=False)
class Felt:
    """Samples of the accelerometer and the gyro, (n, 3) each, in the vehicle's frame."""

    times_s: FloatArray
    force_mps2: FloatArray
    body_rate: FloatArray

    def moving_s(self) -> FloatArray:
        """The times at which it was turning."""
        return self.times_s[np.linalg.norm(self.body_rate, axis=1) > _MOVING_RADPS]

    def lacking(self) -> str:
        """What the operator has yet to do with it, or nothing."""
        if len(self.moving_s()) < 2:
            return "pick it up"
        period_s = float(np.median(np.diff(self.times_s)))
        turning, axes = np.linalg.eigh(period_s * self.body_rate.T @ self.body_rate)
        if turning[0] < _ENOUGH_TURNING:
            moves = "rock it from side to side", "tip its nose up and down", "turn it left and right"
            return moves[int(np.abs(axes[:, 0]).argmax())]
        shaking = period_s * np.sum((np.linalg.norm(self.force_mps2, axis=1) - GRAVITY_MPS2) ** 2)
        if shaking < _ENOUGH_SHAKING:
            return "move it briskly up and down"
        return "wave it to and fro, both ways" if period_s * len(self.moving_s()) < _ENOUGH_S else ""


class Shown:
    """A body's motion in the arena, as these settings read it. Rows are `STEP_S` apart."""

    def __init__(self, poses: Poses, mocap: Mocap, vehicle: Crazyflie) -> None:
        transform, times_s = ArenaTransform(mocap, vehicle), _unbunched(poses.times_s)
        attitudes = [transform.attitude(streamed) for streamed in poses.quaternions.tolist()]
        positions_m = np.array(list(map(transform.position, poses.positions.tolist(), attitudes)))
        turned = Rotation.from_quat(attitudes)
        turns = (turned[:-1].inv() * turned[1:]).as_rotvec()
        is_flip = np.linalg.norm(turns, axis=1) > _FLIP_RAD + _HAND_RADPS * np.diff(times_s)
        self.flips = int(is_flip.sum())
        self.times_s = grid(times_s)
        self.is_tracked = unbroken(times_s, self.times_s)
        self.is_steady = unbroken(times_s, self.times_s, is_flip)
        # Summed turns are differentiated, and not each divided by its interval, which jitter may shrink to 0.
        summed = np.cumsum(np.r_[np.zeros((1, 3)), turns * ~is_flip[:, None]], axis=0)
        self.body_rate = _derivative(smoothed(times_s, summed, self.times_s))
        self.acceleration_mps2 = _derivative(_derivative(smoothed(times_s, positions_m, self.times_s)))
        matrices = turned.as_matrix().reshape(-1, 9)
        self.attitudes = resampled(times_s, matrices, self.times_s)  # flattened matrices
        self.swing = _derivative(_derivative(smoothed(times_s, matrices, self.times_s)))  # of each offset

    def at(self, rows: FloatArray, times_s: FloatArray) -> FloatArray:
        return resampled(self.times_s, rows, times_s)

    def holds(self, flags: np.ndarray, times_s: FloatArray) -> np.ndarray:
        return np.interp(times_s, self.times_s, flags, left=0, right=0) == 1


def grid(times_s: FloatArray) -> FloatArray:
    return np.arange(times_s[0], times_s[-1], STEP_S)


def resampled(times_s: FloatArray, rows: FloatArray, at_s: FloatArray) -> FloatArray:
    return np.column_stack([np.interp(at_s, times_s, column) for column in rows.T])


def smoothed(times_s: FloatArray, rows: FloatArray, grid_s: FloatArray) -> FloatArray:
    """Interpolating smooths too, the more so the sparser the samples. The kernel makes up the rest."""
    interpolated_s2 = min(float(np.median(np.diff(times_s))), _LONGEST_GAP_S) ** 2 / 6
    deviation = math.sqrt(_SMOOTHING_S**2 - interpolated_s2) / STEP_S
    return np.asarray(gaussian_filter1d(resampled(times_s, rows, grid_s), deviation, axis=0, mode="nearest"))


def unbroken(times_s: FloatArray, grid_s: FloatArray, is_break: np.ndarray | bool = False) -> np.ndarray:
    """Where smoothing draws on no gap, no end, and no interval that `is_break`."""
    is_break = is_break | (np.diff(times_s) > _LONGEST_GAP_S)
    broken = is_break[np.clip(np.searchsorted(times_s, grid_s) - 1, 0, len(is_break) - 1)]
    broken[np.minimum(np.searchsorted(grid_s, times_s[:-1][is_break]), len(grid_s) - 1)] = True
    reach = 2 * round(3 * _SMOOTHING_S / STEP_S) + 1
    return np.asarray(~maximum_filter1d(broken, reach, mode="constant", cval=True))


def _unbunched(arrivals_s: FloatArray) -> FloatArray:
    """Frames that queued on their way are moved back to when they were due."""
    span = min(_QUEUED_FRAMES, len(arrivals_s) // 2)
    period_s = np.median(arrivals_s[span:] - arrivals_s[:-span]) / span
    steady_s = 0.98 * period_s * np.arange(len(arrivals_s))  # a period too long would move them all
    earliest_s = minimum_filter1d(arrivals_s - steady_s, span, mode="nearest", origin=-(span // 2))
    return np.asarray(steady_s + earliest_s)


def _derivative(rows: FloatArray) -> FloatArray:
    return np.asarray(np.gradient(rows, STEP_S, axis=0))
