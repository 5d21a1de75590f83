"""Scores a path."""

from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.coverage import coverage_sum


def ergodicity(scenario: Scenario, poses: FloatArray | Sequence[FloatArray]) -> float:
    """The metric of a path sampled at equal times, or of a list of them for a team. Lower is better.

    A path is (n, 3) positions in metres, or (n, 5) with tilt and yaw. Its first row, the start, is left out.
    """
    paths = poses if len(poses) and np.ndim(poses[0]) == 2 else [poses]
    counted = np.vstack([_checked_path(path)[1:] for path in paths])
    basis = scenario.basis
    return basis.distance(coverage_sum(scenario, counted) / len(counted), scenario.map.coefficients())


def _checked_path(path: object) -> FloatArray:
    poses = np.asarray(path, dtype=float)
    if poses.ndim != 2 or len(poses) < 2 or poses.shape[1] not in (3, 5) or not np.isfinite(poses).all():
        raise InputError(
            f"a path must be finite, with 2 or more rows of 3 or 5 columns; this one has shape {poses.shape}",
            "Pass x, y, z (then tilt, yaw) for each time step, as in `Trajectory.poses`.",
        )
    return poses
