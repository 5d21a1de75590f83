"""Keeps the footprint example of release 0.1.0 working. New code uses `plan(footprint=)`."""

from collections.abc import Callable

from feo_rt.model.scenario import Scenario
from feo_rt.planning import open_loop
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import footprint_of, model_of
from feo_rt.sensing.footprint import Footprint


def solve(
    scenario: Scenario,
    solver_name: str,
    starts: int | None,
    seed: int,
    make_footprint: Callable[[Scenario], Footprint] = footprint_of,
) -> open_loop.Solution:
    goal = ErgodicGoal(scenario, model_of(scenario), make_footprint=make_footprint)
    return open_loop.solve(goal, solver_name, starts, seed)
