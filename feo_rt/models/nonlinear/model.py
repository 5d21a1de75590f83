"""A `Model` for any `Dynamics`."""

import math
import warnings
from dataclasses import replace

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.constraints.motion import SpeedLimit, StageBounds
from feo_rt.errors import InputError
from feo_rt.geometry.columns import ANGLES, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import GeometricPath, distances_m
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.models.base import Budget, Model, SampledPath, interleaved
from feo_rt.models.dynamics import Dynamics, RobotTrajectory
from feo_rt.models.nonlinear.checks import checked_motion
from feo_rt.models.nonlinear.free_space import bows_and_excess
from feo_rt.models.nonlinear.safety_filter import SafetyFilter
from feo_rt.models.nonlinear.state_space import ExtendedStateSpace, states_before
from feo_rt.models.nonlinear.tracking import Reference
from feo_rt.models.nonlinear.traits import measure_traits
from feo_rt.models.recovery import refuges_m
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.state_space import StateSpace
from feo_rt.sensing.scene import Scene

# The first round has no iterations, so that each first guess, which keeps the limits, is a candidate too.
_ROUNDS = ((0, 1), (12, 4), (18, 3), (30, 3), (30, 1), (30, 1))
_COMPILED_STARTS, _PYTHON_STARTS, _USUAL_ROWS = 32, 4, 100
_ZONE_PROBING = (1.0, 16)  # it can slow down for a door, so the berth must not grow with its speed
_CONTROL_SCALE = 0.6
_TRACKING_STEPS = 3.0  # an error as long as this many steps' travel is worth a full control
_ON_PLAN = 1e-9
_NOISE_SHARE = 0.05  # of a state's scale
_RECOVERY_STEPS = 40


class NonlinearModel(Model):
    """The solver's controls are scaled to run from -1 to 1."""

    least_committed_knots = 10

    def __init__(
        self, dynamics: Dynamics, scene: Scene, limits: Limits, starts_m: FloatArray, envelope: Envelope
    ) -> None:
        self.motion, self.starts = motion, starts = checked_motion(dynamics, scene, limits, starts_m)
        self._limits, self._obstacles, self._dt_s = limits, scene.obstacles, scene.obstacles.step_s
        self.is_compiled, self.most_knots = motion.is_compiled, 600 if motion.is_compiled else 200
        speed_mps = limits.speed or math.inf
        self.traits = traits = measure_traits(
            motion, starts[0], self._dt_s, scene.basis.size_m.max(), speed_mps
        )
        inset_m = np.minimum(
            min(traits.bow_m, envelope.detail_m / 4), (envelope.upper_m - envelope.lower_m) / 4
        )
        lower_m, upper_m, control = (
            envelope.lower_m + inset_m,
            envelope.upper_m - inset_m,
            envelope.control.copy(),
        )
        if not traits.climbs:
            lower_m[2] = upper_m[2] = motion.position(starts[0])[2]
        speed_mps = max(min(traits.top_speed_mps, speed_mps), 1e-6)
        control[:3] = min(2.0 * speed_mps**2 / envelope.detail_m, speed_mps / traits.run_up_s)
        self.envelope = replace(
            envelope,
            lower_m=lower_m,
            upper_m=upper_m,
            speed_mps=speed_mps,
            control=control,
            zone_probing=_ZONE_PROBING,
        )
        self._filter = SafetyFilter(motion, traits, scene.obstacles, limits, self.envelope)

    def state_space(self, dt_s: float, rows: int) -> StateSpace:
        return ExtendedStateSpace(self.motion, dt_s, rows)

    def constraints(self, space: StateSpace, rows: int) -> list[Constraint]:
        envelope, motion, own, speed_mps = self.envelope, self.motion, space.own, self._limits.speed
        table = [
            (axis, envelope.lower_m[axis], envelope.upper_m[axis], 0.5 * envelope.detail_m)
            for axis in range(2 + self.traits.climbs)
        ]
        if envelope.gimbal:
            table.append((ANGLES.start, -envelope.tilt_rad, envelope.tilt_rad, 0.2))
        for entry, (lower, upper) in enumerate(motion.state_bounds.T):
            if np.isfinite([lower, upper]).any():
                table.append((own.start + entry, lower, upper, motion.state_scale[entry]))
        table += [(own.stop + entry, -1.0, 1.0, _CONTROL_SCALE) for entry in range(motion.control_size)]
        constraints: list[Constraint] = [StageBounds(rows, np.array(table, dtype=float))]
        if speed_mps is not None and (self.traits.top_speed_mps > speed_mps or not motion.is_compiled):
            constraints.append(SpeedLimit(rows, speed_mps))
        return constraints

    def budget(self, usual: Budget, rows: int) -> Budget:
        most = _COMPILED_STARTS if self.is_compiled else _PYTHON_STARTS
        return Budget(
            int(np.clip(most * (_USUAL_ROWS / rows) ** 0.5, 3, min(most, 2 * usual.starts))), _ROUNDS
        )

    def shared(self) -> list[object]:
        return [self.motion, self.motion.model]

    def poses(self, states: FloatArray) -> FloatArray:
        return self.motion.poses(states) if len(states) else np.zeros((0, self.motion.pose_size))

    def kinematics(self, states: FloatArray) -> FloatArray:
        """A model with a heading counts as moving along it."""
        rows, traits = np.zeros((len(states), len(self.envelope.control) + 3)), self.traits
        rows[:, POSITION] = self.poses(states)[:, POSITION]
        if traits.turn_rate_radps:
            after = self.motion.drive(
                states, np.tile(self.motion.scaled(traits.ahead), (len(states), 1)), self._dt_s
            )
            rows[:, VELOCITY] = (self.poses(after)[:, POSITION] - rows[:, POSITION]) / self._dt_s
        return rows

    def trajectory(
        self, state: FloatArray, controls: FloatArray, dt_s: float, time_s: float = 0.0
    ) -> Trajectory:
        motion, controls, traits = self.motion, np.array(controls, float, order="C"), self.traits
        states, applied = (
            np.vstack([state, motion.drive(state[None], controls, dt_s)]),
            motion.unscaled(controls),
        )
        is_circling = not traits.braking_steps and np.isclose(traits.circles, applied[-1]).all(axis=1).any()
        held = applied[-1].copy() if is_circling else traits.idle.copy()
        return RobotTrajectory(dt_s, states, applied, time_s, dynamics=motion.model, held_control=held)

    def excesses(self, trajectory: Trajectory) -> dict[str, float]:
        """All of the scenario's limits but acceleration and angular rate. It steps the model again."""
        motion, limits, samples = self.motion, self._limits, self._filter.samples
        if not np.isfinite(states := self._dense_states(trajectory)).all():
            return {"state": math.nan}
        poses = motion.poses(states)
        path_m, fence_m = (
            np.ascontiguousarray(poses[:, POSITION]),
            np.array([limits.lower, limits.upper], float),
        )
        speed_mps = np.linalg.norm(np.diff(path_m, axis=0), axis=1).max() * samples / trajectory.dt_s
        tilt_rad = np.abs(poses[:, POSE_ANGLES.start]).max() if motion.pose_size > 3 else 0.0
        return {
            "control": _excess(trajectory.controls, motion.lower, motion.upper),
            "state": _excess(states, *motion.state_bounds),
            "position": bows_and_excess(fence_m, path_m, samples, np.empty(len(path_m))),
            "speed": speed_mps - (limits.speed or math.inf),
            "tilt": tilt_rad - (math.inf if limits.tilt_deg is None else math.radians(limits.tilt_deg)),
        }

    def sampled(self, trajectory: Trajectory) -> SampledPath:
        path_m = np.ascontiguousarray(self.motion.poses(self._dense_states(trajectory))[:, POSITION])
        bows_and_excess(np.zeros((2, 3)), path_m, self._filter.samples, bows_m := np.zeros(len(path_m)))
        return SampledPath(path_m, bows_m)

    def follow(self, state: FloatArray, path: GeometricPath, steps: int, dt_s: float) -> FloatArray:
        points_m, times_s = path.points_m, path.times_s
        if times_s is None:
            points_m = np.vstack([self.motion.position(state), points_m])
            times_s = distances_m(points_m) / self.envelope.speed_mps
        return self.motion.scaled(self._filter.follow(state, points_m, times_s, steps))

    def imitate(self, state: FloatArray, given: object, poses: FloatArray, dt_s: float) -> FloatArray:
        shape = self.motion.model, dt_s, len(poses) - 2, state.tolist()
        if (
            isinstance(given, RobotTrajectory)
            and (given.dynamics, given.dt_s, len(given.controls), given.states[0].tolist()) == shape
        ):
            return self.motion.scaled(given.controls)
        path = GeometricPath(poses[:, POSITION], dt_s * np.arange(len(poses), dtype=float))
        return self.follow(state, path, len(poses) - 2, dt_s)

    def govern(self, problem: Problem) -> FloatArray:
        pairs = zip(problem.start_states, self._references(problem), strict=True)
        return self.motion.scaled(interleaved([self._filter.keep_clear(*pair) for pair in pairs]))

    def rejoin(self, problem: Problem, states: FloatArray) -> bool:
        starts, space = problem.model.extended(states), problem.model
        if np.abs(self.motion.difference(states, problem.start_states)).max() > _ON_PLAN:
            furthest_m = max(self.envelope.speed_mps * self._dt_s, 0.2 * self.envelope.detail_m)
            if not np.linalg.norm((starts - problem.starts)[:, POSITION], axis=1).max() <= furthest_m:
                return False
            feedback = self._tracking_gains(problem), states_before(space, problem.starts, problem.stages)
            if not np.isfinite(self.motion.drive(states, problem.controls, self._dt_s, feedback)).all():
                return False
        problem.starts[:] = starts
        return True

    def commit(self, problem: Problem, knots: int) -> list[FloatArray] | None:
        pairs = zip(problem.start_states, self._references(problem), strict=True)
        parts = [self._filter.commit(*pair, knots) for pair in pairs]
        scaled = [self.motion.scaled(part) for part in parts if part is not None]
        return scaled if len(scaled) == len(parts) else None

    def carry_on(self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int) -> FloatArray:
        return self.motion.scaled((self.traits.idle if plan is None else plan.sample(time_s)[1])[None])

    def stop(
        self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int
    ) -> FloatArray | None:
        if plan is None or not steps:
            controls = self._filter.continuation(state)
        else:
            first = plan.locate(time_s)[0]
            states, rest = plan.states[first:], plan.controls[first:]
            gains = np.zeros((*rest.shape, len(state)))
            reference = Reference(self.poses(states)[:, POSITION], rest, gains, states[:-1])
            controls = self._filter.commit(
                state, reference, min(steps, self.least_committed_knots), is_final=True
            )
        return self.motion.scaled(controls) if controls is not None and len(controls) else None

    def admit(self, states: FloatArray) -> FloatArray | None:
        inside = np.clip(states, *self.motion.state_bounds)
        return inside if (np.abs(inside - states) <= _NOISE_SHARE * self.motion.state_scale).all() else None

    def leads(
        self, state: FloatArray, plan: Trajectory | None, time_s: float, late_s: float
    ) -> list[tuple[Trajectory, Trajectory]]:
        """With the control in force, or else one of a safe continuation."""
        motion, leads, knot_s = self.motion, [], time_s - late_s
        controls = (
            [self.traits.idle] if self.traits.braking_steps else [*self.traits.circles, self.traits.idle]
        )
        for control in [plan.sample(time_s)[1], *controls] if plan else controls:
            earlier = plan.sample(knot_s)[0] if plan else state
            for _ in range(20):  # a step changes little, so this finds the state that it began from
                miss = motion.difference(motion.step(earlier, control, late_s), state)
                if np.abs(miss).max() < 1e-12:
                    break
                earlier = earlier - miss
            scaled = motion.scaled(control[None])
            leads.append(
                (
                    self.trajectory(state, scaled, self._dt_s - late_s, time_s),
                    self.trajectory(earlier, scaled, self._dt_s, knot_s),
                )
            )
        return leads

    def recover(self, states: FloatArray, time_s: float) -> list[Trajectory]:
        """Towards the nearest place with room to stop, or to circle."""
        envelope, traits = self.envelope, self.traits
        room_m = 2.0 * traits.turn_radius_m * (not traits.braking_steps) + self.envelope.detail_m / 4
        inset_m = np.minimum([room_m, room_m, 0.0], (envelope.upper_m - envelope.lower_m) / 2)
        inner = replace(envelope, lower_m=envelope.lower_m + inset_m, upper_m=envelope.upper_m - inset_m)
        places_m = refuges_m(self._obstacles, inner, self.poses(states)[:, POSITION])
        parts = [
            self._filter.follow(state, place_m[None], np.zeros(1), _RECOVERY_STEPS, is_free=True)
            for state, place_m in zip(states, places_m, strict=True)
        ]
        return [
            self.trajectory(state, self.motion.scaled(part), self._dt_s, time_s)
            for state, part in zip(states, parts, strict=True)
        ]

    def check_starts(self) -> None:
        if not self._filter.has_continuation:
            cause = "no way was found for this model to come to rest, or to fly a steady circle"
            warnings.warn(f"{cause}, so nothing is promised past the end of each plan.", stacklevel=4)
        for start in self.starts:
            if self._filter.continuation(start) is not None:
                continue
            place = f"the start at {np.round(self.motion.position(start), 3).tolist()}"
            if self.traits.braking_steps:
                raise InputError(
                    f"it cannot stop within the limits from {place}", "Give it more room.", place="dynamics"
                )
            across_m = 2.0 * self.traits.turn_radius_m
            raise InputError(
                f"it cannot stop, and from {place} it reaches no circle that fits: the tightest needs "
                f"a space {across_m:.4g} m across, inside the fence and clear of the zones and their margin",
                "Widen the limits, turn or move the start, or give it a tighter turn.",
                place="dynamics",
            )

    def _references(self, problem: Problem) -> list[Reference]:
        count, motion = len(problem.starts), self.motion
        gains = self._tracking_gains(problem) * motion.reach[:, None]
        states, controls = (
            states_before(problem.model, problem.starts, problem.stages),
            motion.unscaled(problem.controls),
        )
        path_m = np.concatenate([problem.starts[:, POSITION], problem.poses[:, POSITION]])
        return [
            Reference(path_m[i::count], controls[i::count], gains[i::count], states[i::count])
            for i in range(count)
        ]

    def _tracking_gains(self, problem: Problem) -> FloatArray:
        """LQR, for the rows as last linearised. The solver's own gains fade as it converges."""
        space, weights = problem.model, np.zeros(problem.stages.shape[1])
        weights[POSITION] = (_TRACKING_STEPS * self.envelope.speed_mps * space.dt_s) ** -2
        weights[space.state_size :] = 1.0
        riccati = Riccati(space, len(problem.controls), len(problem.starts))
        riccati.factor(np.zeros(problem.hessian.shape), weights)
        return np.nan_to_num(riccati.policy(problem.controls)[1][:, :, space.own])

    def _dense_states(self, trajectory: Trajectory) -> FloatArray:
        motion, knots, samples = self.motion, trajectory.states[:-1], self._filter.samples
        controls, parts_s = (
            motion.scaled(trajectory.controls),
            trajectory.dt_s * np.arange(1, samples) / samples,
        )
        inner = np.stack([knots, *(motion.drive(knots, controls, part_s) for part_s in parts_s)], axis=1)
        return np.vstack([inner.reshape(-1, motion.state_size), trajectory.states[-1:]])


def _excess(values: FloatArray, lower: FloatArray, upper: FloatArray) -> float:
    return float(np.maximum(lower - values, values - upper).max())
