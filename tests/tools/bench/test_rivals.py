"""A comparison is fair only if the rivals solve the same problem."""

import numpy as np
import pytest

from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.optimize import paper
from feo_tools.bench.measure import blind_guess, ergodic_problem, seeded_guess, solver_for
from feo_tools.bench.paper_model import AnalyticCone
from feo_tools.bench.quasi_newton import merit_and_gradient, run_lbfgs


def controls_after(solver, guess, iterations):
    solver.restart(guess)
    for _ in range(iterations):
        solver.iterate()
    return solver.problem.controls


def tangent_terrain():
    return with_overrides(load_scenario("terrain-real"), {"sensor.model": "tangent", "planner.steps": 40})


@pytest.mark.parametrize("search", ["", "-armijo"])
def test_jax_takes_our_steps_on_a_disk_through_an_update_of_the_multipliers(search):
    scenario = load_scenario("flat-2")
    ours, theirs = solver_for(scenario, f"paper{search}"), solver_for(scenario, f"jax{search}")
    guess, iterations = seeded_guess(scenario, ours.problem, 0), paper.INNER_ITERATIONS + 3
    expected = controls_after(ours, guess, iterations)
    assert (
        np.abs(controls_after(theirs, guess, iterations) - expected).max()
        < 1e-3 * np.abs(expected - guess).max()
    )


@pytest.mark.parametrize("rival", ["jax", "reuse", "no reuse"])
@pytest.mark.slow
def test_the_rivals_take_our_steps_over_terrain(rival):
    scenario = tangent_terrain()
    ours = solver_for(scenario, "paper")
    footprint = AnalyticCone(scenario, reuse=rival == "reuse")
    theirs = (
        solver_for(scenario, "jax")
        if rival == "jax"
        else paper.PaperSolver(ergodic_problem(scenario, footprint))
    )
    guess = seeded_guess(scenario, ours.problem, 0)
    expected = controls_after(ours, guess, 3)
    assert np.abs(controls_after(theirs, guess, 3) - expected).max() < 1e-3 * np.abs(expected - guess).max()


def test_lbfgs_has_the_true_gradient_and_descends():
    scenario = load_scenario("flat-2")
    problem, rng = ergodic_problem(scenario), np.random.default_rng(0)
    controls = 3.0 * blind_guess(scenario, problem, 0).ravel()
    gradient = merit_and_gradient(controls, problem)[1]
    for step in 1e-7 * rng.normal(size=(3, len(controls))):
        rise = (
            merit_and_gradient(controls + step, problem)[0] - merit_and_gradient(controls - step, problem)[0]
        )
        assert rise == pytest.approx(2 * gradient @ step, rel=1e-4)
    run_lbfgs(problem, controls.reshape(-1, 3), iter([False] * 100 + [True]).__next__)
    assert problem.cost.value < 1e-2
