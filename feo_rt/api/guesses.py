"""From a caller's trajectories or paths to controls that a solver can begin with."""

import numpy as np

from feo_rt.api.scoring import as_team, checked_paths
from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.geometry.columns import ANGLES, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.formulate import start_states
from feo_rt.planning.governor import follow
from feo_rt.robots.robot import Robot
from feo_rt.robots.seeds import Chaser


def guessed_controls(scenario: Scenario, robot: Robot | None, guess: object) -> FloatArray:
    """In the solver's rows. A guess that fits the problem is taken as it is, and any other is followed."""
    planner, paths = scenario.spec.planner, checked_paths(scenario, guess, "guess")
    if len(paths) != scenario.vehicle_count:
        cause = f"it has {len(paths)} paths, and the scenario {scenario.vehicle_count} vehicles"
        raise InputError(cause, "Give a list, with one for each vehicle.", place="guess")
    starts = start_states(scenario) if robot is None else robot.starts
    size = len(scenario.envelope.control) if robot is None else robot.motion.control_size
    parts = []
    for given, path, start in zip(as_team(guess), paths, starts, strict=True):
        path = path.take(np.arange(planner.steps + 2), axis=0, mode="clip")  # a short one waits at its end
        if (
            isinstance(given, Trajectory)
            and getattr(given, "dynamics", None) == (robot and robot.motion.model)
            and (given.dt_s, given.controls.shape) == (planner.dt, (planner.steps, size))
            and np.array_equal(given.states[0], start)
        ):
            parts.append(given.controls if robot is None else robot.motion.scaled(given.controls))
        elif robot is None:
            parts.append(follow(scenario.envelope, planner.dt, start, _stages(path, planner.dt, len(start))))
        else:
            parts.append(Chaser(robot).chase(start, path[:-1, POSITION]))
    return np.stack(parts, axis=1).reshape(-1, size)


def _stages(path: FloatArray, dt_s: float, state_size: int) -> FloatArray:
    """For all rows of the path but the first and the last."""
    stages = np.zeros((len(path) - 2, 2 * state_size - 3))
    stages[:, POSITION] = path[1:-1, POSITION]
    stages[:, VELOCITY] = (path[2:, POSITION] - path[:-2, POSITION]) / (2 * dt_s)
    stages[:, state_size : state_size + 3] = np.diff(stages[:, VELOCITY], axis=0, prepend=0.0) / dt_s
    if state_size > 6 and path.shape[1] > 3:
        stages[:, ANGLES] = path[1:-1, POSE_ANGLES]
    return stages
