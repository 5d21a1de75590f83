"""From a geometric path to the stages of a double integrator that flies it, for the governor to follow."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ANGLES, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import GeometricPath, distances_m, points_at
from feo_rt.models.terrain_following import vertical_times_s

_SAMPLES_PER_ROUNDING = 6
_SPEED_SHARE, _PUSH_SHARE = 0.998, 0.9  # what is left lets the governor catch up


def reference(
    envelope: Envelope, dt_s: float, state: FloatArray, path: GeometricPath, steps: int
) -> FloatArray:
    if path.times_s is None:
        corners_m = _at_full_speed(envelope, dt_s, state, path.points_m, steps, path.rounding_m)
    else:
        corners_m = _smoothed(envelope, dt_s, path.points_m, path.times_s, steps)
    stages = spline_stages(state, corners_m, dt_s)
    if envelope.gimbal:
        stages[:, ANGLES] = path.angles_rad or (0.0, state[ANGLES][1])
    return stages


def spline_stages(state: FloatArray, corners_m: FloatArray, dt_s: float) -> FloatArray:
    """Of the B-spline with these control points, one more than steps: see `MotionLimits`."""
    stages = np.zeros((len(corners_m), 2 * len(state) - 3))  # the first stands for the start
    stages[1:, POSITION] = (corners_m[1:] + corners_m[:-1]) / 2
    stages[0, VELOCITY], stages[1:, VELOCITY] = state[VELOCITY], (corners_m[1:] - corners_m[:-1]) / dt_s
    stages[1:, len(state) : len(state) + 3] = (stages[1:, VELOCITY] - stages[:-1, VELOCITY]) / dt_s
    return stages[1:]


def through(poses: FloatArray, dt_s: float, state_size: int) -> FloatArray:
    """Stages at all poses but the first and the last."""
    stages = np.zeros((len(poses) - 2, 2 * state_size - 3))
    stages[:, POSITION] = poses[1:-1, POSITION]
    stages[:, VELOCITY] = (poses[2:, POSITION] - poses[:-2, POSITION]) / (2 * dt_s)
    stages[:, state_size : state_size + 3] = np.diff(stages[:, VELOCITY], axis=0, prepend=0.0) / dt_s
    if state_size > 6 and poses.shape[1] > 3:
        stages[:, ANGLES] = poses[1:-1, POSE_ANGLES]
    return stages


def _smoothed(
    envelope: Envelope, dt_s: float, points_m: FloatArray, times_s: FloatArray, steps: int
) -> FloatArray:
    """Averaged over the time that it takes to reach the speed."""
    length_m = np.sqrt(np.square(points_m[1:] - points_m[:-1]).sum(axis=1)).sum()
    fastest_mps = min(2 * length_m / times_s[-1], envelope.speed_mps)
    width = int(min(max(fastest_mps / (min(envelope.control[:2].tolist()) * dt_s), 1), steps))
    knots_s = dt_s * (np.arange(steps + width + 1) - width / 2)
    totals_m = np.array([np.interp(knots_s, times_s, axis_m) for axis_m in points_m.T]).T.cumsum(0)
    return (totals_m[width:] - totals_m[:-width]) / width


def _at_full_speed(
    envelope: Envelope, dt_s: float, state: FloatArray, line_m: FloatArray, steps: int, rounding_m: float
) -> FloatArray:
    """With corners rounded over `rounding_m`, and a stop at the end."""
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
    if min(envelope.vertical_mps) < np.inf:
        on_slopes = np.square(lengths_m / (vertical_times_s(curve_m, envelope) + 1e-12))
        squares[1:-1] = np.minimum(squares[1:-1], np.minimum(on_slopes[1:], on_slopes[:-1]))
    gained = 2 * push * np.append(0.0, np.cumsum(lengths_m))  # in the squared speed, from the start
    squares = np.minimum.accumulate(squares - gained) + gained
    squares = np.minimum.accumulate((squares + gained)[::-1])[::-1] - gained
    speeds_mps = np.sqrt(np.maximum(squares, 1e-12))
    times_s = np.append(0.0, np.cumsum(2 * lengths_m / (speeds_mps[1:] + speeds_mps[:-1])))
    return points_at(curve_m, times_s, dt_s * (np.arange(steps + 1) + 0.5))
