"""The strongest simple rival: scipy's L-BFGS-B, on our merit function and with our compiled gradient."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from feo_rt.arrays import FloatArray
from feo_rt.jit import kernel
from feo_rt.optimize.problem import Problem

# The best of 0.003 to 0.5, and of 15 to 150, for reaching an ergodicity of 1e-3.
_PENALTY = 0.05  # over the number of steps
_INNER_ITERATIONS = 150  # between updates of the multipliers


def merit_and_gradient(flat_controls: FloatArray, problem: Problem) -> tuple[float, FloatArray]:
    controls, gradient = flat_controls.reshape(problem.controls.shape), np.empty_like(problem.controls)
    merit = problem.evaluate(controls)
    problem.linearize(with_curvature=False)
    _by_controls(problem.model.transition, problem.model.control_gain, problem.gradient, gradient)
    return merit, gradient.ravel()


def run_lbfgs(problem: Problem, controls: FloatArray, is_done: Callable[[], bool]) -> None:
    """For one vehicle. `is_done` is asked after each iteration, with the iterate in `problem.controls`."""
    problem.restart(controls)
    problem.penalty, problem.effort = _PENALTY / len(controls), 0.0
    limit, done = np.tile(problem.model.control_limits, len(controls)), False

    def after_iteration(flat_controls: FloatArray) -> None:
        nonlocal done
        problem.controls[:] = flat_controls.reshape(controls.shape)
        done = is_done()
        if done:
            raise StopIteration

    options = {"maxiter": _INNER_ITERATIONS, "ftol": 0.0, "gtol": 0.0}
    while not done:
        first = problem.controls.ravel().copy()
        minimize(
            merit_and_gradient,
            first,
            (problem,),
            "L-BFGS-B",
            True,
            bounds=Bounds(-limit, limit),
            callback=after_iteration,
            options=options,
        )
        problem.evaluate(problem.controls)
        problem.update_multipliers(problem.penalty)
        done = done or is_done()


@kernel
def _by_controls(a: FloatArray, b: FloatArray, by_stage: FloatArray, out: FloatArray) -> None:
    """The adjoint pass."""
    nx, nu = b.shape
    costate, after = np.zeros(nx), np.zeros(nx)
    for row in range(len(out) - 1, -1, -1):
        for i in range(nx):
            after[i], costate[i] = costate[i] + by_stage[row, i], 0.0
        for j in range(nu):
            out[row, j] = by_stage[row, nx + j]
        for i in range(nx):
            for j in range(nu):
                out[row, j] += b[i, j] * after[i]
            for j in range(nx):
                costate[j] += a[i, j] * after[i]
