import numpy as np
import pytest

import feo_rt
from feo_tools.bench.measure import ergodic_problem
from layouts import lab

WALL = ((0.5, -2.0, 0.0), (0.6, 0.3, 3.0))


@pytest.mark.parametrize("goal", ["ergodic", "find"])
@pytest.mark.parametrize(
    ("end_m", "room"),
    [
        ([1.8, -1.8, 0.25], {}),
        ([1.2, -1.0, 0.5], {"boxes": [WALL]}),
        ([0.0, 0.0, 0.5], {"others": [(1, 1, 0.5)]}),
    ],
    ids=["in a corner of the fence", "behind a wall", "in a team"],
)
def test_a_plan_finishes_at_rest_at_its_end(goal, end_m, room):
    result = feo_rt.plan(lab(**room, vehicle__end=end_m, planner__steps=97), goal=goal, starts=2)
    assert result.status == "feasible" and result.seen > 0.15
    assert result.trajectory.states[-1] == pytest.approx([*end_m, 0, 0, 0], abs=1e-8)


def test_an_end_that_is_too_far_is_named():
    result = feo_rt.plan(lab(vehicle__end=[1.5, 1.5, 0.5], planner__steps=10), starts=1)
    assert (result.status, result.worst_limit) == ("infeasible", "vehicle.end")


@pytest.mark.parametrize(
    ("end_m", "cause"), [([3.0, 0.0, 0.5], "outside the limits"), ([0.55, 0.0, 0.5], "keep-out")]
)
def test_the_end_is_checked_like_the_start(end_m, cause):
    with pytest.raises(feo_rt.InputError, match=f"vehicle.end.*{cause}"):
        lab([WALL], vehicle__end=end_m)


def test_a_baseline_refuses_an_end():
    with pytest.raises(feo_rt.InputError, match=r"vehicle\.end"):
        feo_rt.plan(lab(vehicle__end=[1.0, 1.0, 0.5]), method="point")


def test_the_constraint_has_the_slopes_that_it_states():
    problem = ergodic_problem(lab(others=[(1, 1, 0.5)], vehicle__end=[1.0, 0.0, 0.5], planner__steps=8))
    arrival, random = problem.constraints[-1], np.random.default_rng(0)
    stages, change = random.normal(size=(2, *problem.stages.shape))
    arrival.evaluate(stages)
    before = arrival.values.copy()
    arrival.evaluate(stages + change)
    assert before.any() and arrival.values - before == pytest.approx(
        np.einsum("rij,rj->ri", arrival.jacobian, change[:, :6])
    )
