"""Routines that slide with a problem's length, against those that are bound anew for each."""

import numpy as np
import pytest

from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.planning.formulate import NOBODY_PARKED, build_problem, footprint_of, start_states
from planning_cases import TEAM, ZONES, variant

HILL = {"surface.hills": [{"height": 0.2, "mean": [-0.5, 0.4], "sigma": 0.5}]}  # partly in Python
CASES = {"open": ("lab",), "walls": ("lab", ZONES), "team": ("lab", TEAM), "hill": ("lab", HILL)}
MOST_STEPS = 20


def solver_and_resize(case):
    scenario = variant(*CASES.get(case, (case,)))
    starts = start_states(scenario)
    objective = Objective(scenario.basis.weights, scenario.map.coefficients(), MOST_STEPS * len(starts), 2, 6)
    parts = scenario.envelope, footprint_of(scenario), objective, starts, 0.2, NOBODY_PARKED
    problem = build_problem(scenario, *parts)

    def resize(steps):
        problem.drop(problem.steps - steps)
        objective.weigh(np.full(len(problem.controls), 0.05), np.full(len(problem.controls), 0.1))

    resize(MOST_STEPS)
    return NewtonSolver(problem), resize


@pytest.mark.parametrize("case", [*CASES, "terrain-ridge"])
def test_sliding_takes_the_same_steps_as_binding_anew(case):
    def iterates(slides):
        (solver, resize), rng = solver_and_resize(case), np.random.default_rng(0)
        if slides:
            solver.learn_to_slide(lambda: resize(MOST_STEPS - 1))
            assert solver._binding._sliding or case not in CASES
        for steps in (12, 11, 3, MOST_STEPS, 1):
            resize(steps)
            solver.restart(0.3 * rng.normal(size=solver.problem.controls.shape))
            solver.advance(3)
            solver.refine()
            yield solver.problem.controls.copy()

    for slid, bound in zip(iterates(True), iterates(False), strict=True):
        assert slid == pytest.approx(bound, abs=1e-9)


def test_no_kernel_runs_past_the_rows_that_it_was_shown():
    solver, resize = solver_and_resize("open")
    resize(10)
    solver.learn_to_slide(lambda: resize(9))
    resize(11)
    with pytest.raises(ValueError, match="at most 10"):
        solver.resume()
