"""Flies along a line as fast as the limits allow."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ANGLES, POSITION, VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.planning.governor import follow

_SAMPLES_PER_ROUNDING = 6
_SPEED_SHARE, _PUSH_SHARE = 0.998, 0.9  # what is left lets the governor catch up


def distances_m(points_m: FloatArray) -> FloatArray:
    """Along a line, to each of its points."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points_m, axis=0), axis=1)))


def points_at(points_m: FloatArray, along: FloatArray, wanted: FloatArray) -> FloatArray:
    return np.column_stack([np.interp(wanted, along, axis_m) for axis_m in points_m.T])


def drive(
    envelope: Envelope, dt_s: float, state: FloatArray, line_m: FloatArray, steps: int, rounding_m: float
) -> FloatArray:
    """Controls that follow `line_m` (n, 3) from a state, with corners rounded over `rounding_m`, and stop."""
    push, speed_mps = _PUSH_SHARE * envelope.control[:2].min(), float(np.linalg.norm(state[VELOCITY]))
    stop_m = state[POSITION] + state[VELOCITY] * speed_mps / (2 * push)
    line_m = np.clip(np.vstack([state[POSITION], stop_m, line_m]), envelope.lower_m, envelope.upper_m)
    along_m, half = distances_m(line_m), _SAMPLES_PER_ROUNDING // 2
    reach_m = min(along_m[-1], 1.5 * steps * dt_s * envelope.speed_mps + rounding_m)
    wanted_m = np.arange(-half, _SAMPLES_PER_ROUNDING * reach_m / rounding_m + 2 * half + 2)
    totals_m = np.cumsum(points_at(line_m, along_m, wanted_m * rounding_m / _SAMPLES_PER_ROUNDING), axis=0)
    curve_m = np.vstack([line_m[0], (totals_m[2 * half :] - totals_m[: -2 * half]) / (2 * half)])

    chords_m = np.diff(curve_m, axis=0)
    lengths_m = np.linalg.norm(chords_m, axis=1) + 1e-9 * rounding_m
    turns = np.linalg.norm(np.diff(chords_m / lengths_m[:, None], axis=0), axis=1) + 1e-9
    in_turns = push * (lengths_m[1:] + lengths_m[:-1]) / (2 * turns)
    squares = np.minimum(np.r_[speed_mps**2, in_turns, 0.0], (_SPEED_SHARE * envelope.speed_mps) ** 2)
    gained = 2 * push * np.append(0.0, np.cumsum(lengths_m))  # in the squared speed, from the start
    squares = np.minimum.accumulate(squares - gained) + gained
    squares = np.minimum.accumulate((squares + gained)[::-1])[::-1] - gained
    speeds_mps = np.sqrt(np.maximum(squares, 1e-12))
    times_s = np.append(0.0, np.cumsum(2 * lengths_m / (speeds_mps[1:] + speeds_mps[:-1])))

    corners_m = points_at(curve_m, times_s, dt_s * (np.arange(steps + 1) + 0.5))  # see MotionLimits
    stages = np.zeros((steps, 2 * len(state) - 3))
    stages[:, POSITION] = (corners_m[1:] + corners_m[:-1]) / 2
    stages[:, VELOCITY] = np.diff(corners_m, axis=0) / dt_s
    pushes = np.diff(stages[:, VELOCITY], axis=0, prepend=state[None, VELOCITY]) / dt_s
    stages[:, len(state) : len(state) + 3] = pushes
    if envelope.gimbal:
        stages[:, ANGLES] = 0.0, state[ANGLES][1]
    return follow(envelope, dt_s, state, stages)
