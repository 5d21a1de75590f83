"""A robot's search as a problem for the Newton solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import ANGLES, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.dynamics import NonlinearDynamics
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.obstacles import obstacle_constraints
from feo_rt.optimize.problem import Problem
from feo_rt.planning.formulate import NOBODY_PARKED
from feo_rt.robots.motion import Motion
from feo_rt.robots.robot import Robot
from feo_rt.sensing.footprint import Footprint

_SLACK = 0.04  # the solver aims this share of a scale inside each limit, as its iterates overshoot a little
_CONTROL_SCALE = 0.6


class RobotDynamics(NonlinearDynamics):
    """The solver's state is position, mean velocity, any angles of the pose, then the model's `own` state.

    With those in front, every footprint and obstacle constraint works on it unchanged.
    """

    def __init__(self, motion: Motion, dt_s: float, rows: int) -> None:
        lead = motion.pose_size + 3
        nx, columns = lead + motion.state_size, np.array([0, 1, 2, 6, 7][: motion.pose_size], dtype=np.intp)
        super().__init__(dt_s, np.zeros((rows, nx, nx)), np.zeros((rows, nx, motion.control_size)), columns)
        self.motion, self.own = motion, slice(lead, nx)
        self.gains = np.zeros((0, motion.control_size, motion.state_size))  # those last steered with
        self._steered: tuple[bytes, FloatArray] = b"", np.zeros(0)

    @property
    def nonzero(self) -> tuple[int, ...]:
        return (2 ** (self.state_size + self.control_size) - 2**self.own.start,) * self.state_size

    def extended(self, states: FloatArray) -> FloatArray:
        """The solver's starts, from the model's."""
        starts = np.zeros((len(states), self.state_size))
        starts[:, self.own], starts[:, self.pose_columns] = states, self.motion.poses(states)
        return starts

    def before(self, starts: FloatArray, stages: FloatArray) -> FloatArray:
        """The model's state at the beginning of each row."""
        return np.vstack([starts[:, self.own], stages[: -len(starts), self.own]])

    def roller(self) -> Callable[[FloatArray, FloatArray, FloatArray, FloatArray], None]:
        return self._roll_out

    def steer(
        self, starts: FloatArray, controls: FloatArray, gains: FloatArray, reference: FloatArray
    ) -> None:
        self.gains = gains[:, :, self.own]
        feedback = self.gains, self.before(starts, reference)
        states = self.motion.drive(starts[:, self.own], controls, self.dt_s, feedback)
        self._steered = starts.tobytes() + controls.tobytes(), states  # they are rolled out next

    def linearize(self, starts: FloatArray, stages: FloatArray) -> None:
        own, vehicles = self.own, len(starts)
        steps = self.motion.step_jacobians(self.before(starts, stages), stages[:, own.stop :], self.dt_s)
        pose_by_state = self.motion.pose_jacobians(stages[:, own])
        a, b = self.transition[: len(stages), :, own], self.control_gain[: len(stages)]
        for matrix, step in zip((a, b), steps, strict=True):
            pose = pose_by_state @ step
            matrix[:, own], matrix[:, POSITION] = step, pose[:, POSITION]
            matrix[:, VELOCITY] = pose[:, POSITION] / self.dt_s
            if self.motion.pose_size > 3:
                matrix[:, ANGLES] = pose[:, POSE_ANGLES]
        a[vehicles:, VELOCITY] -= pose_by_state[:-vehicles, POSITION] / self.dt_s

    def _roll_out(
        self, starts: FloatArray, controls: FloatArray, stages: FloatArray, poses: FloatArray
    ) -> None:
        key, states = self._steered
        if key != starts.tobytes() + controls.tobytes():
            states = self.motion.drive(starts[:, self.own], controls, self.dt_s)
        stages[:, self.own], stages[:, self.own.stop :] = states, controls
        is_finite = np.isfinite(states.sum())
        stages[:, self.pose_columns] = poses[:] = self.motion.poses(states) if is_finite else np.nan
        earlier_m = np.vstack([starts[:, POSITION], poses[: -len(starts), POSITION]])
        stages[:, VELOCITY] = (poses[:, POSITION] - earlier_m) / self.dt_s


class _Bounds(Constraint):
    """On single entries of the stage. `table` has a row for each: its column, lower, upper and scale."""

    def __init__(self, rows: int, table: FloatArray) -> None:
        columns, lower, upper, scale = table.T
        inset = np.minimum(_SLACK * scale, (upper - lower) / 4)
        super().__init__(rows, columns, lower + inset, upper - inset, scale)
        self.jacobian[:] = np.eye(len(columns))

    def evaluate(self, stages: FloatArray) -> None:
        self.values[:] = stages[:, self.columns]


class _Speed(Constraint):
    def __init__(self, rows: int, speed_mps: float) -> None:
        super().__init__(rows, range(3, 6), -np.inf, [(1.0 - _SLACK) * speed_mps], 0.3 * speed_mps)

    def evaluate(self, stages: FloatArray) -> None:
        self.values[:, 0] = np.linalg.norm(stages[:, VELOCITY], axis=1)
        self.jacobian[:, 0] = stages[:, VELOCITY] / (self.values + 1e-12)


def robot_problem(robot: Robot, footprint: Footprint, objective: Objective, states: FloatArray) -> Problem:
    """`states` are the model's own, one for each vehicle."""
    scenario, rows = robot.scenario, len(objective.share)
    dynamics, steps = RobotDynamics(robot.motion, robot.dt_s, rows), rows // len(states)
    constraints: list[Constraint] = [_Bounds(rows, _bound_table(robot, dynamics))]
    speed_mps = scenario.spec.limits.speed
    if speed_mps is not None and (robot.top_speed_mps > speed_mps or not robot.motion.is_compiled):
        constraints.append(_Speed(rows, speed_mps))
    constraints += obstacle_constraints(
        scenario.obstacles, dynamics, robot.envelope, steps, len(states), NOBODY_PARKED
    )
    envelope = replace(robot.envelope, control=np.ones(dynamics.control_size))
    return Problem(dynamics, envelope, footprint, objective, dynamics.extended(states), steps, constraints)


def _bound_table(robot: Robot, dynamics: RobotDynamics) -> FloatArray:
    envelope, motion, own = robot.envelope, robot.motion, dynamics.own
    table = [
        (axis, envelope.lower_m[axis], envelope.upper_m[axis], 0.5 * envelope.detail_m)
        for axis in range(2 + robot.climbs)
    ]
    if envelope.gimbal:
        table.append((ANGLES.start, -envelope.tilt_rad, envelope.tilt_rad, 0.2))
    for entry, (lower, upper) in enumerate(motion.state_bounds.T):
        if np.isfinite([lower, upper]).any():
            table.append((own.start + entry, lower, upper, motion.state_scale[entry]))
    table += [(own.stop + entry, -1.0, 1.0, _CONTROL_SCALE) for entry in range(motion.control_size)]
    return np.array(table, dtype=float)
