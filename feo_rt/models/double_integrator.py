"""The built-in model: acceleration drives position and, with a gimbal, two rates drive tilt and yaw."""

import math
from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.constraints.motion import MotionLimits, VerticalSpeed
from feo_rt.geometry.columns import ACCELERATION, DRIVEN, POSITION, VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.jit import short_kernel
from feo_rt.models import governor, path_following, recovery
from feo_rt.models.base import Model, SampledPath, interleaved
from feo_rt.models.terrain_following import draped
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace
from feo_rt.sensing.scene import Scene

_SAMPLES_PER_STEP = 8
_MOTION_LIMITS = ("position", "acceleration", "speed", "tilt", "angular rate")
_NOISE_SHARE = 0.05  # of the envelope's detail and speed: a state no further out than this is taken as noise
_NO_BOWS = np.zeros(0)


class DoubleIntegrator(Model):
    """It starts at rest, looking straight down. Its safe continuation is to brake."""

    most_stride = 5

    def __init__(self, scene: Scene, limits: Limits, starts_m: FloatArray, envelope: Envelope) -> None:
        self.envelope, self._fence, self._obstacles = envelope, scene.envelope, scene.obstacles
        self._dt_s, self._size = scene.obstacles.step_s, len(envelope.control)
        self.starts = np.pad(starts_m, ((0, 0), (0, self._size)))
        self._pose_columns = np.array([0, 1, 2, 6, 7][: self._size], dtype=np.intp)
        tilt_rad = None if limits.tilt_deg is None else math.radians(limits.tilt_deg)
        scalars = [
            math.inf if each is None else each for each in (limits.speed, tilt_rad, limits.angular_rate)
        ]
        self._limits = np.array([limits.lower, limits.upper, limits.acceleration, scalars], float)
        vertical = (("climb", 1.0, limits.climb), ("descent", -1.0, limits.descent))
        self._vertical_mps = [(name, sign, limit) for name, sign, limit in vertical if limit]

    def state_space(self, dt_s: float, rows: int) -> StateSpace:
        transition = np.eye(self._size + 3)
        transition[:3, 3:6] = dt_s * np.eye(3)
        control_gain = np.vstack([0.5 * dt_s**2 * np.eye(3, self._size), dt_s * np.eye(self._size)])
        return StateSpace(dt_s, transition, control_gain, self._pose_columns, self.envelope.control)

    def constraints(self, space: StateSpace, rows: int) -> list[Constraint]:
        vertical = [VerticalSpeed(rows, self.envelope)] if self._vertical_mps else []
        return [MotionLimits(rows, space, self.envelope), *vertical]

    def poses(self, states: FloatArray) -> FloatArray:
        return states.take(self._pose_columns, axis=1)

    def kinematics(self, states: FloatArray) -> FloatArray:
        return states

    def trajectory(
        self, state: FloatArray, controls: FloatArray, dt_s: float, time_s: float = 0.0
    ) -> Trajectory:
        states, controls = np.empty((len(controls) + 1, len(state))), np.array(controls, float, order="C")
        states[0] = state
        _integrate(float(dt_s), controls, states)
        return Trajectory(dt_s, states, controls, time_s)

    def excesses(self, trajectory: Trajectory) -> dict[str, float]:
        found = dict(zip(_MOTION_LIMITS, _motion_excesses(*_arrays(trajectory), self._limits), strict=True))
        for name, sign, limit_mps in self._vertical_mps:
            found[name] = float((sign * trajectory.states[:, VELOCITY][:, 2]).max()) - limit_mps
        return found

    def sampled(self, trajectory: Trajectory) -> SampledPath:
        path_m = np.empty((_SAMPLES_PER_STEP * len(trajectory.controls) + 1, 3))
        _fill_path(*_arrays(trajectory), path_m)
        return SampledPath(path_m, _NO_BOWS)

    def follow(self, state: FloatArray, path: GeometricPath, steps: int, dt_s: float) -> FloatArray:
        if path.times_s is None and self._obstacles.ceiling_m < math.inf:  # It climbs from where it is.
            path = path._replace(points_m=np.vstack([state[POSITION], path.points_m]))
        path = draped(path, self._obstacles, self.envelope)
        stages = path_following.reference(self.envelope, dt_s, state, path, steps)
        return governor.follow(self.envelope, dt_s, state, stages)

    def imitate(self, state: FloatArray, given: object, poses: FloatArray, dt_s: float) -> FloatArray:
        shape = dt_s, (len(poses) - 2, self._size), state.tolist()
        if (
            type(given) is Trajectory
            and (given.dt_s, given.controls.shape, given.states[0].tolist()) == shape
        ):
            return given.controls
        return governor.follow(self.envelope, dt_s, state, path_following.through(poses, dt_s, len(state)))

    def govern(self, problem: Problem) -> FloatArray:
        dt_s, count = problem.model.dt_s, len(problem.starts)
        return interleaved(
            [
                governor.follow(self.envelope, dt_s, problem.starts[i], problem.stages[i::count])
                for i in range(count)
            ]
        )

    def rejoin(self, problem: Problem, states: FloatArray) -> bool:
        problem.starts[:] = states
        problem.controls[:] = self.govern(problem)
        return True

    def commit(self, problem: Problem, knots: int) -> list[FloatArray]:
        dt_s, count = problem.model.dt_s, len(problem.starts)
        return [
            governor.follow_then_brake(
                self.envelope, dt_s, problem.starts[i], problem.stages[i : knots * count : count]
            )
            for i in range(count)
        ]

    def carry_on(self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int) -> FloatArray:
        if plan is None:
            return self.stop(state, None, time_s, 0)
        return governor.follow(self.envelope, self._dt_s, state, _stages(plan, time_s, steps))

    def stop(self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int) -> FloatArray:
        stages = np.zeros((0, 2 * self._size + 3)) if plan is None else _stages(plan, time_s, steps)
        controls = governor.follow_then_brake(self.envelope, self._dt_s, state, stages)
        return controls if len(controls) else np.zeros((1, self._size))

    def padded(self, parts: Sequence[FloatArray]) -> Sequence[FloatArray]:
        """Braking ends with the step that reaches rest, so it is followed by no control."""
        steps = max(map(len, parts))
        return [
            part if len(part) == steps else np.concatenate([part, np.zeros((steps - len(part), self._size))])
            for part in parts
        ]

    def admit(self, states: FloatArray) -> FloatArray | None:
        fence, inside = self._fence, states.copy()
        limits = fence.lower_m, fence.upper_m, self.envelope.speed_mps, float(fence.tilt_rad), fence.detail_m
        return inside if _clip_noise(*limits, *fence.vertical_mps, self._dt_s / 2, inside) else None

    def leads(
        self, state: FloatArray, plan: Trajectory | None, time_s: float, late_s: float
    ) -> list[tuple[Trajectory, Trajectory]]:
        """With the control in force, as far as the limits allow it."""
        left_s, control = (
            self._dt_s - late_s,
            np.zeros(self._size) if plan is None else plan.sample(time_s)[1],
        )
        part = self.trajectory(state, control[None], left_s, time_s)
        allowed = governor.follow(self.envelope, left_s, state, np.hstack([part.states[1:], part.controls]))
        part, earlier = self.trajectory(state, allowed, left_s, time_s), state.copy()
        earlier[POSITION] -= late_s * (state[VELOCITY] - late_s / 2 * allowed[0, ACCELERATION])
        earlier[DRIVEN] -= late_s * allowed[0]
        return [(part, Trajectory(self._dt_s, np.array([earlier, part.states[1]]), allowed, time_s - late_s))]

    def recover(self, states: FloatArray, time_s: float) -> list[Trajectory]:
        places_m = recovery.refuges_m(self._obstacles, self.envelope, states[:, POSITION])
        dt_s = recovery.braking_step_s(self.envelope, self._dt_s)
        parts = [
            recovery.controls_to(self.envelope, dt_s, *pair) for pair in zip(states, places_m, strict=True)
        ]
        return [self.trajectory(*pair, dt_s, time_s) for pair in zip(states, self.padded(parts), strict=True)]

    def check_starts(self) -> None:
        """They are at rest."""


def _stages(plan: Trajectory, time_s: float, steps: int) -> FloatArray:
    states, controls = plan.resampled(time_s, 0, steps)
    return np.concatenate([states[1:], controls], axis=1)


def _arrays(trajectory: Trajectory) -> tuple[FloatArray, FloatArray, float]:
    """Copies, so that the kernels see one type of array, and none is compiled in flight."""
    states, controls = (
        np.array(trajectory.states, float, order="C"),
        np.array(trajectory.controls, float, order="C"),
    )
    if len(states) != len(controls) + 1 or (states.shape[1], controls.shape[1]) not in ((6, 3), (8, 5)):
        raise ValueError(f"states {states.shape} and controls {controls.shape} do not make a trajectory")
    return states, controls, float(trajectory.dt_s)


@short_kernel
def _integrate(dt_s: float, controls: FloatArray, states: FloatArray) -> None:
    """As `Trajectory.integrate`, from the first of the `states`."""
    for step in range(len(controls)):
        for j in range(controls.shape[1]):
            states[step + 1, 3 + j] = states[step, 3 + j] + dt_s * controls[step, j]
        for axis in range(3):
            states[step + 1, axis] = states[step, axis] + 0.5 * dt_s * (
                states[step, 3 + axis] + states[step + 1, 3 + axis]
            )


@short_kernel
def _clip_noise(
    lower_m: FloatArray,
    upper_m: FloatArray,
    speed_mps: float,
    tilt_rad: float,
    detail_m: float,
    climb_mps: float,
    descent_mps: float,
    half_step_s: float,
    states: FloatArray,
) -> bool:
    """In place. Returns whether no entry had to move further than noise explains."""
    furthest = 0.0
    for row in range(len(states)):
        measured, squares = (states[row, 3], states[row, 4], states[row, 5]), 0.0
        for axis in range(3):
            at_m = min(max(states[row, axis], lower_m[axis]), upper_m[axis])
            furthest, states[row, axis] = max(furthest, abs(at_m - states[row, axis]) / detail_m), at_m
            least, most = (lower_m[axis] - at_m) / half_step_s, (upper_m[axis] - at_m) / half_step_s
            if axis == 2:
                least, most = max(least, -descent_mps), min(most, climb_mps)
            states[row, 3 + axis] = min(max(measured[axis], least), most)
            squares += states[row, 3 + axis] ** 2
        for axis in range(3):
            if squares > speed_mps**2:
                states[row, 3 + axis] *= speed_mps / math.sqrt(squares)
            furthest = max(furthest, abs(states[row, 3 + axis] - measured[axis]) / (2.0 * speed_mps))
        if states.shape[1] > 6:
            furthest = max(furthest, abs(states[row, 6]) - tilt_rad)
            states[row, 6] = min(max(states[row, 6], -tilt_rad), tilt_rad)
    return furthest <= _NOISE_SHARE


@short_kernel
def _motion_excesses(
    states: FloatArray, controls: FloatArray, dt_s: float, limits: FloatArray
) -> tuple[float, float, float, float, float]:
    """Over each of `_MOTION_LIMITS`.

    `limits` has the lower corner, the upper one, the accelerations, and then speed, tilt and angular rate.
    """
    position = acceleration = speed = tilt = rate = -math.inf
    for step in range(len(states)):
        is_last, squares = step == len(controls), 0.0
        for axis in range(3):
            # The knots and these control points enclose the curve.
            knot_m, velocity = states[step, axis], states[step, 3 + axis]
            for point_m in (knot_m, knot_m if is_last else knot_m + dt_s / 2 * velocity):
                position = max(position, max(limits[0, axis] - point_m, point_m - limits[1, axis]))
            squares += velocity * velocity
        speed = max(speed, math.sqrt(squares) - limits[3, 0])
        if states.shape[1] > 6:
            tilt = max(tilt, abs(states[step, 6]) - limits[3, 1])
        for j in range(states.shape[1]):
            if not abs(states[step, j]) < math.inf:
                return math.nan, 0.0, 0.0, 0.0, 0.0
        for j in range(0 if is_last else controls.shape[1]):
            if not abs(controls[step, j]) < math.inf:
                return math.nan, 0.0, 0.0, 0.0, 0.0
            if j < 3:
                acceleration = max(acceleration, abs(controls[step, j]) - limits[2, j])
            else:
                rate = max(rate, abs(controls[step, j]) - limits[3, 2])
    return position, acceleration, speed, tilt, rate


@short_kernel
def _fill_path(states: FloatArray, controls: FloatArray, dt_s: float, out: FloatArray) -> None:
    for i in range(len(out)):
        step, held_s = i // _SAMPLES_PER_STEP, dt_s * (i % _SAMPLES_PER_STEP) / _SAMPLES_PER_STEP
        for axis in range(3):
            push = controls[step, axis] if step < len(controls) else 0.0
            out[i, axis] = states[step, axis] + held_s * (states[step, 3 + axis] + held_s / 2 * push)
