"""Saves and loads a trajectory."""

from os import PathLike
from pathlib import Path

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.trajectory import columns_of, read_columns, read_csv, step_of, write_csv, write_table
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.models.dynamics import Dynamics, RobotTrajectory
from feo_rt.models.nonlinear.checks import model_sizes

_POSE_COLUMNS = ("x", "y", "z", "tilt", "yaw")
_ROUNDING = 1e-4  # of a column's range or of 1: what a spreadsheet's fewer digits may have cost


def save_trajectory(trajectory: Trajectory, path: str | PathLike[str]) -> None:
    """As CSV at full precision, like `feo plan --out`. A model's has its pose, state and control."""
    if not isinstance(trajectory, Trajectory):
        fix = "Pass one Trajectory, such as result.trajectory."
        raise InputError(f"found a {type(trajectory).__name__}", fix, place="trajectory")
    try:
        if isinstance(trajectory, RobotTrajectory):
            poses, states, controls = trajectory.poses, trajectory.states, trajectory.controls
            header = ["t", *_POSE_COLUMNS[: poses.shape[1]], *_own_names(states.shape[1], controls.shape[1])]
            parts = [trajectory.times_s, poses, states, np.pad(controls, ((0, 1), (0, 0)))]
            write_table(header, np.column_stack(parts), Path(path))
        else:
            write_csv(trajectory, Path(path))
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", "Check its folder.", path) from None


def load_trajectory(path: str | PathLike[str], dynamics: Dynamics | None = None) -> Trajectory:
    """What `save_trajectory` or `feo plan --out` wrote. Give any `dynamics` it was planned with."""
    columns = read_columns(path)
    if dynamics is None:
        if "state_0" in columns:
            raise InputError("it was planned with a model", "Pass that model as `dynamics`.", path)
        trajectory = read_csv(columns, path)
        stepped = [
            Trajectory.integrate(state, control[None], trajectory.dt_s).states[1]
            for state, control in zip(trajectory.states, trajectory.controls, strict=False)
        ]
    else:
        nx, nu = model_sizes(dynamics)
        table, (dt_s, start_s) = columns_of(columns, _own_names(nx, nu), path), step_of(columns, path)
        states, controls = table[:, :nx].copy(), table[:-1, nx:].copy()
        trajectory = RobotTrajectory(dt_s, states, controls, start_s, dynamics=dynamics)
        stepped = [np.asarray(dynamics.step(row[:nx], row[nx:], dt_s), dtype=float) for row in table[:-1]]
    _check_follows(trajectory.states, np.array(stepped), path)
    return trajectory


def _own_names(state_size: int, control_size: int) -> list[str]:
    return [f"state_{i}" for i in range(state_size)] + [f"control_{i}" for i in range(control_size)]


def _check_follows(states: FloatArray, stepped: FloatArray, path: str | PathLike[str]) -> None:
    agrees = np.abs(stepped - states[1:]) <= _ROUNDING * np.maximum(np.ptp(states, axis=0), 1.0)
    if not agrees.all():
        place = f"row {np.argwhere(~agrees)[0, 0] + 2}"
        fix = "Check the file and the model. To score a path, pass its positions to evaluate."
        raise InputError("the state does not follow from the row before and its control", fix, path, place)
