"""The certificate of a robot's plan. It steps the model again, and trusts nothing of the solver's."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSE_ANGLES, POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.planning.certificate import Certificate, Certifier
from feo_rt.planning.formulate import NOBODY_PARKED
from feo_rt.robots.robot import Robot

_SAMPLES_PER_STEP = 4


class RobotCertifier(Certifier):
    """The model's bounds, and all of the scenario's limits but acceleration and angular rate, at samples."""

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot.scenario)
        self._robot = robot

    def check(self, trajectories: Sequence[Trajectory], parked_m: FloatArray | None = None) -> Certificate:
        found, paths_m = list[tuple[float, str]](), []
        for trajectory in trajectories:
            states = self._dense_states(trajectory)
            if not (
                np.isfinite(states).all() and np.isfinite(poses := self._robot.motion.poses(states)).all()
            ):
                return Certificate(math.inf, "finite numbers")
            paths_m.append(np.ascontiguousarray(poses[:, POSITION]))
            found += self._bounds(trajectory, states, poses)
            found += self._obstacles(paths_m[-1], NOBODY_PARKED if parked_m is None else parked_m)
        found += [entry for first, second in combinations(paths_m, 2) for entry in self._pair(first - second)]
        excess, limit = max(found)
        return Certificate(float(excess), limit) if excess > 0 else Certificate(0.0, "")

    def _dense_states(self, trajectory: Trajectory) -> FloatArray:
        motion, knots = self._robot.motion, trajectory.states[:-1]
        controls = motion.scaled(trajectory.controls)
        parts_s = trajectory.dt_s * np.arange(1, _SAMPLES_PER_STEP) / _SAMPLES_PER_STEP
        inner = np.stack([knots, *(motion.drive(knots, controls, part_s) for part_s in parts_s)], axis=1)
        return np.vstack([inner.reshape(-1, motion.state_size), trajectory.states[-1:]])

    def _bounds(
        self, trajectory: Trajectory, states: FloatArray, poses: FloatArray
    ) -> Iterator[tuple[float, str]]:
        motion, limits, path_m = self._robot.motion, self._robot.scenario.spec.limits, poses[:, POSITION]
        yield _excess(trajectory.controls, motion.lower, motion.upper), "control"
        yield _excess(states, *motion.state_bounds), "state"
        yield _excess(path_m, np.array(limits.lower), np.array(limits.upper)), "position"
        if limits.speed is not None:
            stride_m = np.linalg.norm(np.diff(path_m, axis=0), axis=1).max()
            yield stride_m * _SAMPLES_PER_STEP / trajectory.dt_s - limits.speed, "speed"
        if limits.tilt_deg is not None and motion.pose_size > 3:
            yield np.abs(poses[:, POSE_ANGLES.start]).max() - math.radians(limits.tilt_deg), "tilt"


def _excess(values: FloatArray, lower: FloatArray, upper: FloatArray) -> float:
    return float(np.maximum(lower - values, values - upper).max())
