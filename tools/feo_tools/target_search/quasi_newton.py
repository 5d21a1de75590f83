"""A rival for the goal `find`: scipy's L-BFGS-B on `feo_rt.cost`, as a researcher would write it.

It moves the poses themselves, which suits it far better than moving controls. The fence is its bounds, speed
and acceleration are penalties, and our governor then makes its path flyable. It knows no zones or teams.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

import feo_rt
from feo_rt.arrays import FloatArray
from feo_rt.planning.formulate import model_of

_PENALTIES, _ITERATIONS = (3.0, 30.0, 300.0), 150  # it begins with soft limits, and stiffens them


def improve(scenario: feo_rt.Scenario, poses: FloatArray) -> feo_rt.Trajectory:
    envelope, dt_s, model = scenario.envelope, scenario.spec.planner.dt, model_of(scenario)
    stride_m, fixed = envelope.speed_mps * dt_s, poses[[0, 0], :3]  # it starts at rest

    def merit(flat: FloatArray, penalty: float) -> tuple[float, FloatArray]:
        path_m = np.vstack([fixed, stride_m * flat.reshape(-1, 3)])
        value, gradient = feo_rt.cost(scenario, path_m[1:], "find")
        moves = np.diff(path_m, axis=0) / stride_m
        lengths = np.linalg.norm(moves, axis=1, keepdims=True) + 1e-12
        per_push = stride_m / (envelope.control[:3] * dt_s**2)
        too_fast, pushes = np.maximum(lengths - 1.0, 0.0), np.diff(moves, axis=0) * per_push
        too_hard = pushes - np.clip(pushes, -1.0, 1.0)
        by_move = too_fast * moves / lengths - np.diff(too_hard * per_push, axis=0, prepend=0.0, append=0.0)
        by_pose = stride_m / dt_s * gradient[1:] - penalty * np.diff(by_move, axis=0, append=0.0)[1:]
        return value / dt_s + 0.5 * penalty * (np.sum(too_fast**2) + np.sum(too_hard**2)), by_pose.ravel()

    flat = poses[1:, :3].ravel() / stride_m
    bounds = Bounds(
        *(np.tile(corner_m / stride_m, len(poses) - 1) for corner_m in (envelope.lower_m, envelope.upper_m))
    )
    for penalty in _PENALTIES:
        flat = minimize(
            merit, flat, (penalty,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": _ITERATIONS}
        ).x
    path_m = np.vstack([fixed[:1], stride_m * flat.reshape(-1, 3), stride_m * flat[-3:]])
    return model.trajectory(model.starts[0], model.imitate(model.starts[0], None, path_m, dt_s), dt_s)
