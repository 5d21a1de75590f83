"""The unicycle's search as a researcher would write it in JAX, with two solvers: iLQR and L-BFGS-B.

Both are as quick as we could fairly make them: separable cosines, a rollout by cumulative sums, all step
sizes in one vectorised call, and the whole iteration compiled. They run in double precision.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra
from feo_rt.model.scenario import Scenario
from feo_rt.models.builtin import Unicycle
from feo_rt.optimize.problem import Problem
from feo_rt.sensing.samples import nadir_pattern
from feo_tools.bench.paper_model import Array

jax = import_extra("jax", "bench")
jax.config.update("jax_enable_x64", True)
jnp = jax.numpy

_STEP_SIZES = np.geomspace(1.0, 2e-3, 6)
_POSITION_WEIGHT, _CONTROL_WEIGHT, _PENALTY = 0.5, 0.03, 0.15  # each summed over the steps


class JaxUnicycle:
    """Controls are scaled to run from -1 to 1. Both solvers leave their iterates in `problem.controls`."""

    def __init__(self, scenario: Scenario, model: Unicycle, problem: Problem) -> None:
        self._scenario, self._problem, self._start = scenario, problem, problem.start_states[0]
        self._lower, self._upper = model.control_bounds
        self._iterate = jax.jit(self._ilqr_iteration)
        self._merit_and_slope = jax.jit(jax.value_and_grad(lambda flat: self._merit(flat.reshape(-1, 2))))

    def run_ilqr(self, guess: FloatArray, is_done: Callable[[], bool]) -> None:
        self._problem.controls[:] = guess
        while not is_done():
            self._problem.controls[:] = self._iterate(self._problem.controls)

    def run_lbfgs(self, guess: FloatArray, is_done: Callable[[], bool]) -> None:
        def after_iteration(flat: FloatArray) -> None:
            self._problem.controls[:] = flat.reshape(-1, 2)
            if is_done():
                raise StopIteration

        def merit_and_slope(flat: FloatArray) -> tuple[float, FloatArray]:
            merit, slope = self._merit_and_slope(flat)
            return float(merit), np.asarray(slope)

        bounds, options = [(-1.0, 1.0)] * guess.size, {"ftol": 0.0, "gtol": 0.0}
        minimize(
            merit_and_slope, guess.ravel(), jac=True, bounds=bounds, callback=after_iteration, options=options
        )

    def _change(self, heading: Array, control: Array) -> Array:
        speed, turn_rate = (
            self._lower + (self._upper - self._lower) * (control + 1.0) / 2
        ).T * self._scenario.spec.planner.dt
        chord, bearing = speed * jnp.sinc(turn_rate / (2 * jnp.pi)), heading + turn_rate / 2
        return jnp.stack([chord * jnp.cos(bearing), chord * jnp.sin(bearing), turn_rate], axis=-1)

    def _states(self, controls: Array) -> Array:
        turns = self._change(0.0, controls)[:, 2]
        return self._start + jnp.cumsum(self._change(self._start[2] + jnp.cumsum(turns) - turns, controls), 0)

    def _cost(self, states: Array) -> Array:
        scenario = self._scenario
        basis, sensor = scenario.basis, scenario.spec.sensor
        offsets_m = sensor.radius_per_height * scenario.starts_m[0, 2] * nadir_pattern(sensor)
        unit = basis.to_unit(states[:, None, :2] + offsets_m)
        waves = basis.gain * jnp.cos(jnp.pi * unit.reshape(-1, 2).T[..., None] * basis.orders)
        surplus = waves[0].T @ waves[1] / waves.shape[1] - scenario.map.coefficients()
        overhang = jnp.maximum(jnp.abs(unit - 0.5).max(axis=1) - 0.5, 0.0) / 0.06
        return (basis.weights * surplus**2).sum() + 0.5 * _PENALTY * (overhang**2).sum() / len(states)

    def _merit(self, controls: Array) -> Array:
        return self._cost(self._states(controls))

    def _ilqr_iteration(self, controls: Array) -> Array:
        states, pull_back = jax.vjp(self._states, controls)
        merit, gradient = jax.value_and_grad(self._cost)(states)
        jacobians = jax.jacfwd(lambda state, control: state + self._change(state[2], control), (0, 1))
        a, b = jax.vmap(jacobians)(jnp.vstack([self._start, states[:-1]]), controls)
        # A control that presses on its bound is held there, or clipping would spoil every step size.
        (slope,) = pull_back(gradient)
        is_held = (jnp.abs(controls) > 0.98) & (controls * slope < 0.0)
        q = _POSITION_WEIGHT * np.diag([1.0, 1.0, 0.0]) / len(states)
        r = jax.vmap(jnp.diag)(jnp.where(is_held, 1e3, _CONTROL_WEIGHT)) / len(states)

        def backward(after: Array, step: Array) -> Array:
            (a, b, r, slope), curvature = step, after[0] + q
            costate, quu = after[1] + slope, r + b.T @ curvature @ b
            adjugate = jnp.array([[quu[1, 1], -quu[0, 1]], [-quu[1, 0], quu[0, 0]]])
            inverse = adjugate / (quu[0, 0] * quu[1, 1] - quu[0, 1] * quu[1, 0])
            gain = -inverse @ b.T @ curvature @ a
            closed = a + b @ gain
            before = closed.T @ curvature @ closed + gain.T @ r @ gain, closed.T @ costate
            return before, (-inverse @ b.T @ costate, gain)

        def forward(state: Array, step: Array) -> Array:
            a, b, offset, gain = step
            control = offset + gain @ state
            return a @ state + b @ control, control

        policy = jax.lax.scan(backward, (jnp.zeros((3, 3)), jnp.zeros(3)), (a, b, r, gradient), reverse=True)[
            1
        ]
        direction = jax.lax.scan(forward, jnp.zeros(3), (a, b, *policy))[1]
        trials = jnp.clip(controls + _STEP_SIZES[:, None, None] * direction, -1.0, 1.0)
        merits = jax.vmap(self._merit)(trials)
        return jnp.where(merits.min() <= merit, trials[merits.argmin()], controls)
