"""A robot's receding-horizon planner. As for a drone, the horizon's end stands still, a lap or two on."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.errors import InputError
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.solver import Solver
from feo_rt.planning.formulate import footprint_of
from feo_rt.planning.measured import Moment
from feo_rt.robots.certificate import RobotCertifier
from feo_rt.robots.problem import RobotDynamics, robot_problem
from feo_rt.robots.race import race
from feo_rt.robots.robot import Robot
from feo_rt.robots.seeds import Chaser

_COMMITTED_S, _LEAST_COMMITTED_STEPS = 1.0, 10
_EFFORT, _CHECKPOINTS, _RUNNING_WEIGHT = 0.05, 2, 3.0
_LARGEST_SURPLUS = 3.0  # in laps
_FRESH_ITERATIONS, _LAP_ITERATIONS, _MOST_PER_STEP = 30, 6, 10
_FAILURES_BEFORE_RESEEDING = 8
_NEW_MAP_DISTANCE = 0.05
_ROUNDS = ((15, 3), (25, 1))
_TRACKING_STEPS = 3.0  # an error as long as this many steps' travel is worth a full control


class RobotSearch:
    """Steps are counted on the search clock. `_step` is that of the solver's start."""

    image_shape = (1, 1)  # of the map that `retarget` takes, which only the goal "find" reads

    def __init__(self, robot: Robot) -> None:
        scenario, self._robot, self._vehicles = robot.scenario, robot, len(robot.starts)
        self._committed = max(math.ceil(_COMMITTED_S / robot.dt_s), _LEAST_COMMITTED_STEPS)
        self._lap = max(scenario.spec.planner.steps, 3 * self._committed)
        self._unit = 1.0 / (2 * self._lap * self._vehicles)  # keeps the cost near an ergodicity
        largest = _LARGEST_SURPLUS * self._lap * self._vehicles
        self.memory = CoverageMemory(scenario.basis.weights, scenario.map.coefficients(), largest)
        self._footprint, self._chaser = footprint_of(scenario), Chaser(robot)
        self._certifier, self._rng = RobotCertifier(robot), np.random.default_rng(0)
        self._step, self._end_step, self._is_laid_out = 0, math.inf, False
        self._owed_iterations = self._failures = 0
        self._in_force = np.zeros((self._vehicles, robot.motion.control_size))  # over the step before `_step`

    def set_duration(self, duration_s: float | None) -> None:
        self._end_step = math.inf if duration_s is None else round(duration_s / self._robot.dt_s)

    def remember(self, poses: Sequence[Sequence[float]]) -> None:
        self.memory.add(self._coefficients(np.array(poses)))

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> None:
        self.memory.retarget(target, keep_coverage)
        self._owed_iterations = max(self._owed_iterations, _LAP_ITERATIONS)
        if (
            self._is_laid_out
            and self.memory.metric(self.memory.target - self._seeded_for) > _NEW_MAP_DISTANCE
        ):
            self._is_laid_out = False

    def start_afresh(self) -> None:
        self._is_laid_out = False

    def prepare(self) -> None:
        """Before the search: race first guesses from the scenario's starts."""
        robot = self._robot
        self._lay_out(robot.starts)
        guesses = 6 if robot.motion.is_compiled else 2
        best, _ = race(robot, self._solver, lambda _: self._laps(robot.starts), guesses, _ROUNDS)
        self._solver.restore(best.snapshot)
        self._owed_iterations = 0
        self._tracking_gains()

    def step(self, moment: Moment, states: FloatArray) -> tuple[list[Trajectory], str]:
        """A trajectory for each vehicle, and the status that `Planner` documents."""
        self._move_to(moment, states)
        wanted, done = min(1 + self._owed_iterations, _MOST_PER_STEP), 0
        while done < _MOST_PER_STEP:
            for _ in range(wanted):
                self._solver.iterate()
            done, wanted = done + wanted, 3
            controls = self._committed_controls(moment)
            plans = self._plans(moment, states, controls)
            if is_certified := self._certifier.check(plans).feasible:
                break
        self._owed_iterations = max(self._owed_iterations - done, 0)
        self._failures = 0 if is_certified else self._failures + 1
        if is_certified:
            return plans, "searching"
        for stopping in self._stops(moment, states, controls):
            if self._certifier.check(stopping).feasible:
                return stopping, "stopping"
        if not all(np.isfinite(plan.states).all() for plan in plans):
            cause = f"it returned NaN or infinity on the way from state {states.tolist()}"
            raise InputError(cause, "Make it finite for every control within bounds.", place="dynamics.step")
        return plans, "recovering"

    def _move_to(self, moment: Moment, states: FloatArray) -> None:
        """Start the solver at the first knot from now, and steer its plan back onto the old one."""
        motion, dt_s, vehicles = self._robot.motion, self._robot.dt_s, self._vehicles
        step = moment.step + (moment.late_s > 0)
        knots, self._step = step - self._step, step
        holds = self._is_laid_out and knots < self._solver.problem.steps - self._committed
        if holds and knots:
            self._in_force = self._solver.problem.controls[(knots - 1) * vehicles : knots * vehicles].copy()
        if moment.late_s:
            states = motion.drive(states, self._in_force, dt_s - moment.late_s)
        if not (holds and self._failures < _FAILURES_BEFORE_RESEEDING and self._rejoin(states, knots)):
            self._lay_out(states)
        self._aim(motion.poses(states) if moment.late_s else None)
        self._weigh()
        self._solver.resume()

    def _aim(self, unmeasured_poses: FloatArray | None) -> None:
        surplus, objective = self.memory.surplus, self._solver.problem.objective
        if unmeasured_poses is not None:
            surplus = surplus + (self._coefficients(unmeasured_poses) - self.memory.target).sum(axis=0)
        objective.target[:], objective.surplus[:] = self.memory.target, surplus * self._unit

    def _rejoin(self, states: FloatArray, knots: int) -> bool:
        """False if the vehicles are too far from the old plan for it to be of use."""
        problem, dynamics, rows = self._solver.problem, self._dynamics, knots * self._vehicles
        meant = dynamics.before(problem.starts, problem.stages)[rows:]
        starts = dynamics.extended(states)
        apart_m = np.abs(starts - dynamics.extended(meant[: self._vehicles]))[:, POSITION].max()
        if not apart_m <= self._robot.envelope.detail_m:
            return False
        gains = self._tracking_gains()[rows:]
        problem.drop(knots)
        problem.starts[:] = starts
        ends = dynamics.motion.drive(states, problem.controls, dynamics.dt_s, (gains, meant))[-len(states) :]
        if problem.steps < min(self._lap, self._steps_needed()) and np.isfinite(ends).all():
            self._extend(states, ends)
        return bool(np.isfinite(ends).all())

    def _tracking_gains(self) -> FloatArray:
        """For the rows last linearised. The solver's own gains fade as it converges."""
        problem, dynamics = self._solver.problem, self._dynamics
        weights = np.zeros(problem.stages.shape[1])
        weights[POSITION] = (_TRACKING_STEPS * self._robot.envelope.speed_mps * dynamics.dt_s) ** -2
        weights[dynamics.state_size :] = 1.0
        self._tracker.factor(np.zeros(problem.hessian.shape), weights)
        return self._tracker.policy(problem.controls)[1][:, :, dynamics.own]

    def _lay_out(self, states: FloatArray) -> None:
        self._build(states, int(min(2 * self._lap, self._steps_needed())))
        self._solver.restart(self._laps(states))
        self._is_laid_out, self._seeded_for = True, self.memory.target
        self._owed_iterations, self._failures = _FRESH_ITERATIONS, 0

    def _extend(self, states: FloatArray, ends: FloatArray) -> None:
        old = self._solver
        steps = int(min(self._lap, max(self._steps_needed() - old.problem.steps, self._committed)))
        lap = self._next_lap(ends, steps)
        self._build(states, old.problem.steps + steps)
        self._solver.problem.controls[-len(lap) :] = lap
        self._solver.restore(old.save())
        self._owed_iterations += _LAP_ITERATIONS

    def _next_lap(self, ends: FloatArray, steps: int) -> FloatArray:
        owed = self._solver.problem.objective.final_surplus / (self._unit * steps * self._vehicles)
        return self._chaser.controls(self.memory.target - 0.5 * owed, ends, steps, self._rng, False)

    def _laps(self, states: FloatArray) -> FloatArray:
        steps, laps = self._solver.problem.steps, []
        wanted = self.memory.target - self.memory.surplus / (steps * self._vehicles)
        for part in np.array_split(np.arange(steps), max(round(steps / self._lap), 1)):
            laps.append(self._chaser.controls(wanted, states, len(part), self._rng, False))
            states = np.nan_to_num(
                self._robot.motion.drive(states, laps[-1], self._robot.dt_s)[-len(states) :]
            )
        return np.vstack(laps)

    def _steps_needed(self) -> float:
        """With some to spare: a robot that cannot stop must not end the search facing the fence."""
        return max(self._end_step - self._step, 0) + 3 * self._committed

    def _build(self, states: FloatArray, steps: int) -> None:
        rows = steps * self._vehicles
        self._solver = self._new_solver(states, rows)
        dynamics = self._solver.problem.dynamics
        assert isinstance(dynamics, RobotDynamics)
        self._dynamics, self._tracker = dynamics, Riccati(dynamics, rows, self._vehicles)
        self._weigh()

    def _new_solver(self, states: FloatArray, rows: int) -> Solver:
        objective = Objective(self._robot.scenario.basis.weights, self.memory.target, rows, _CHECKPOINTS)
        objective.surplus[:] = self.memory.surplus * self._unit
        return NewtonSolver(robot_problem(self._robot, self._footprint, objective, states), _EFFORT)

    def _weigh(self) -> None:
        problem, vehicles = self._solver.problem, self._vehicles
        counts = self._step + np.arange(problem.steps) < self._end_step
        weight = np.zeros(len(problem.controls))
        weight[vehicles - 1 :: vehicles] = counts * _RUNNING_WEIGHT / (2 * self._lap)
        weight[-1] += 1.0
        problem.objective.weigh(np.repeat(counts * self._unit, vehicles), weight)

    def _committed_controls(self, moment: Moment) -> FloatArray:
        """From between two knots, each step takes its share of the two that it overlaps."""
        controls = self._solver.problem.controls[: self._committed * self._vehicles].copy()
        if moment.late_s:
            earlier = np.vstack([self._in_force, controls[: -self._vehicles]])
            controls = earlier + moment.late_s / self._robot.dt_s * (controls - earlier)
        return controls

    def _plans(self, moment: Moment, states: FloatArray, controls: FloatArray) -> list[Trajectory]:
        driven = self._robot.motion.drive(states, controls, self._robot.dt_s)
        return list(self._robot.trajectories(states, controls, driven, moment.time_s))

    def _stops(self, moment: Moment, states: FloatArray, controls: FloatArray) -> Iterator[list[Trajectory]]:
        """Less and less of the plan, followed by the least control, if that makes the robot stand still.

        Without one of its controls, a robot that faces a wall can still turn away on the spot.
        """
        motion, rows = self._robot.motion, self._committed // 3 * self._vehicles
        idle = motion.scaled(np.zeros(motion.control_size))
        for dropped in (slice(0), *range(len(idle)), slice(None)):
            cut = controls.copy()
            cut[rows:], cut[:, dropped] = idle, idle[dropped]
            plans = self._plans(moment, states, cut)
            if _are_at_rest(plans):
                yield plans

    def _coefficients(self, poses: FloatArray) -> FloatArray:
        poses = np.ascontiguousarray(poses[:, : self._robot.motion.pose_size])
        coefficients = np.empty((len(poses), len(self.memory.target)))
        self._footprint.evaluate(poses, coefficients, np.empty((len(poses), 4)))
        return coefficients


def _are_at_rest(plans: Sequence[Trajectory]) -> bool:
    return all(np.allclose(plan.states[-2], plan.states[-1], rtol=0.0, atol=1e-9) for plan in plans)
