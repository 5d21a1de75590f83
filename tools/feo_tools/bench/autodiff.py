"""The paper's method without Jacobian reuse: JAX differentiates the merit, and compiles the whole iteration.

It is as quick as we could fairly make it: separable cosines, Riccati gains computed once, and every step
size tried in one vectorised call. It runs in double precision, and takes the steps that `PaperSolver` takes.
"""

from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.errors import import_extra
from feo_rt.geometry.columns import (
    POSITION,
    VELOCITY,
)
from feo_rt.model.scenario import Scenario
from feo_rt.optimize import paper
from feo_rt.optimize.problem import Problem
from feo_rt.sensing.cones.height_tables import height_table
from feo_rt.sensing.samples import REACH, cone_pattern, nadir_pattern
from feo_tools.bench.paper_model import Array, ground, meet_planes, tangent_planes

jax = import_extra("jax", "bench")
jax.config.update("jax_enable_x64", True)
jnp = jax.numpy


class AutodiffSolver(paper.PaperSolver):
    """For one vehicle and no keep-out zones. `problem` gives the bounds, and keeps the multipliers."""

    def __init__(self, scenario: Scenario, problem: Problem, armijo: bool = False) -> None:
        super().__init__(problem, armijo)
        self._jitted = jax.jit(_iteration(problem, _merit(scenario, problem), self.weights, armijo))

    def iterate(self) -> bool:
        problem = self.problem
        shifts = [constraint.shift for constraint in problem.constraints]
        controls, lowered = self._jitted(problem.controls, (shifts, problem.penalty, problem.effort))
        problem.controls[:] = controls
        self.iterations += 1
        if self.iterations % paper.INNER_ITERATIONS == 0:
            self.resume()
            self._update_duals()
        return bool(lowered)


def _iteration(problem: Problem, merit: Callable, weights: FloatArray, armijo: bool) -> Callable:
    a, b, limit = problem.model.transition, problem.model.control_gain, problem.model.control_limits
    direction_of = _lq_direction(a, b, weights, len(problem.controls))

    def stages_of(controls: Array) -> Array:
        states = jax.lax.scan(lambda x, u: (a @ x + b @ u,) * 2, problem.starts[0], controls)[1]
        return jnp.hstack([states, controls])

    def iterate(controls: Array, duals: Array) -> Array:
        before, gradient = jax.value_and_grad(merit)(stages_of(controls), duals)
        direction, slope = direction_of(gradient)

        def stepped(size: Array) -> Array:
            return jnp.clip(controls + size * direction, -limit, limit)

        def merit_at(size: Array) -> Array:
            return merit(stages_of(stepped(size)), duals)

        if armijo:
            sizes = jnp.asarray(paper.ARMIJO_SIZES)

            def refused(i: Array) -> Array:
                return (merit_at(sizes[i]) > before - paper.ARMIJO_SLOPE * sizes[i] * slope) & (
                    i < len(sizes) - 1
                )

            chosen = jax.lax.while_loop(refused, lambda i: i + 1, 0)
            return stepped(sizes[chosen]), chosen < len(sizes) - 1
        merits = jax.vmap(merit_at)(paper.STEP_SIZES)
        best = stepped(jnp.asarray(paper.STEP_SIZES)[merits.argmin()])
        return jnp.where(merits.min() <= before, best, controls), merits.min() < before

    return iterate


def _lq_direction(a: FloatArray, b: FloatArray, weights: FloatArray, steps: int) -> Callable:
    """From the gradient by each stage to the change of controls, and the merit's rate of fall along it."""
    nx, nu = b.shape
    cost_to_go, inverses, gains = np.zeros((nx, nx)), np.empty((steps, nu, nu)), np.empty((steps, nu, nx))
    for step in reversed(range(steps)):
        cost_to_go += np.diag(weights[:nx])
        inverses[step] = np.linalg.inv(np.diag(weights[nx:]) + b.T @ cost_to_go @ b)
        gains[step] = -inverses[step] @ b.T @ cost_to_go @ a
        cost_to_go = a.T @ cost_to_go @ (a + b @ gains[step])
        cost_to_go = 0.5 * (cost_to_go + cost_to_go.T)

    def backward(costate: Array, step: Array) -> Array:
        gradient, gain = step
        costate = costate + gradient[:nx]
        pull = gradient[nx:] + b.T @ costate
        return a.T @ costate + gain.T @ pull, pull

    def forward(state: Array, step: Array) -> Array:
        control = step[0] + step[1] @ state
        return a @ state + b @ control, control

    def direction_of(gradient: Array) -> Array:
        pulls = jax.lax.scan(backward, jnp.zeros(nx), (gradient, gains), reverse=True)[1]
        feedforward = -jnp.einsum("tij,tj->ti", inverses, pulls)
        return jax.lax.scan(forward, jnp.zeros(nx), (feedforward, gains))[1], -(feedforward * pulls).sum()

    return direction_of


def _merit(scenario: Scenario, problem: Problem) -> Callable:
    basis, nx, dt_s = scenario.basis, problem.model.state_size, problem.model.dt_s
    is_cone = scenario.spec.sensor.footprint == "cone"
    samples_of = _cone(scenario, basis) if is_cone else _disk(scenario, basis, problem)
    target = scenario.map.coefficients()

    def clearance_m(stages: Array) -> Array:
        probes = problem.constraints[2].values.shape[1]
        back_s = dt_s * np.arange(probes)[:, None] / probes
        points_m = (
            stages[:, None, POSITION]
            - back_s * stages[:, None, VELOCITY]
            + back_s**2 / 2 * stages[:, None, nx : nx + 3]
        )
        return points_m[..., 2] - ground(jnp, height_table(scenario.surface), points_m)[0]

    def merit(stages: Array, duals: Array) -> Array:
        shifts, penalty, effort = duals
        unit, credit, overhang = samples_of(stages[:, problem.model.pose_columns])
        waves = basis.gain * jnp.cos(jnp.pi * unit.reshape(-1, 2).T[..., None] * basis.orders)
        coefficients = (credit.reshape(-1, 1) * waves[0]).T @ waves[1] / len(stages)
        total = (basis.weights * (coefficients - target) ** 2).sum()
        total += 0.5 * effort * ((stages[:, nx:] / problem.model.control_limits) ** 2).sum()
        speed_mps = jnp.sqrt((stages[:, VELOCITY] ** 2).sum(axis=1, keepdims=True) + 1e-24)
        motion = jnp.hstack(
            [
                stages[:, POSITION] + dt_s / 2 * stages[:, VELOCITY],
                speed_mps,
                stages[:, nx:],
                stages[:, 6:nx][:, :1],
            ]
        )
        values = [overhang, motion, clearance_m(stages)] if is_cone else [overhang, motion]
        for value, shift, constraint in zip(values, shifts, problem.constraints, strict=True):
            lower, upper, scale = constraint.bounds
            excess = value + shift - jnp.clip(value + shift, lower, upper)
            total += 0.5 * penalty * ((excess / scale) ** 2).sum()
        return total

    return merit


def _disk(scenario: Scenario, basis: CosineBasis, problem: Problem) -> Callable:
    offsets = scenario.spec.sensor.radius_per_height * nadir_pattern(scenario.spec.sensor)
    problem.evaluate(problem.controls)
    problem.linearize()  # a disk's overhang is linear in the pose, so read its terms off once
    slopes = problem.cost.constraints[0].jacobian[0].copy()
    at_origin = problem.cost.constraints[0].values[0] - slopes @ problem.poses[0]

    def samples_of(poses: Array) -> Array:
        unit = basis.to_unit(poses[:, None, :2] + poses[:, None, 2:] * offsets)
        return unit, jnp.full(unit.shape[:2], 1.0 / len(offsets)), at_origin + poses @ slopes.T

    return samples_of


def _cone(scenario: Scenario, basis: CosineBasis) -> Callable:
    sensor, table, reach_m = (
        scenario.spec.sensor,
        height_table(scenario.surface),
        REACH * scenario.camera.width_m,
    )
    axial, up, left = cone_pattern(sensor.half_angle_deg, sensor.rings, sensor.spokes).T

    def samples_of(poses: Array) -> Array:
        positions_m, tilt, yaw = poses[:, POSITION], poses[:, 3:4], poses[:, 4:]
        ahead, rise = jnp.sin(tilt) * axial + jnp.cos(tilt) * up, jnp.sin(tilt) * up - jnp.cos(tilt) * axial
        east, north = jnp.cos(yaw), jnp.sin(yaw)
        rays = jnp.stack([ahead * east - left * north, ahead * north + left * east, rise], axis=2)
        planes = tangent_planes(jnp, table, *jax.lax.stop_gradient((positions_m, rays[:, 0])))
        length_m, _, credit = meet_planes(jnp, positions_m, rays, planes, reach_m)
        unit = basis.to_unit(positions_m[:, None, :2] + length_m[..., None] * rays[..., :2])
        return unit, credit, jnp.stack([-unit.min(axis=1), unit.max(axis=1) - 1.0], axis=2).reshape(-1, 4)

    return samples_of
