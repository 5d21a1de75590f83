"""The solver's kernels against finite differences and dense linear algebra."""

import numpy as np
import pytest

from feo_rt.constraints.zones import nearest_zone
from feo_rt.costs.ergodic import ErgodicCost
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.jit.lanes import WIDTH, lane_array
from feo_rt.optimize import woodbury
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.riccati import Riccati
from feo_rt.optimize.state_space import StateSpace, rollout_kernel
from feo_rt.planning.formulate import build_problem, footprint_of, model_of
from planning_cases import TEAM, ZONES, variant

CASES = {
    "plain": ("lab",),
    "zones": ("lab", ZONES, {"vehicle.start": [-0.02, -0.3, 0.5]}),
    "team": ("lab", TEAM, {"team.communication_range": 1.25}),
    "terrain": ("terrain-ridge", {"limits.clearance": 2.9, "limits.tilt_deg": 3.0}),
}


def wild_problem(case, steps=8, running=True):
    """With running weights, multipliers, a parked vehicle, and controls that break every limit."""
    scenario, rng = variant(*CASES[case]), np.random.default_rng(3)
    model, footprint = model_of(scenario), footprint_of(scenario)
    rows, terms = steps * len(model.starts), (scenario.basis.weights, scenario.map.coefficients())

    def make_cost(space):
        cost = ErgodicCost(footprint, *terms, rows, space.pose_columns, 0.3, checkpoints=2 * running)
        if running:
            cost.weigh(np.full(rows, 1 / rows), rng.random(rows) * (rng.random(rows) < 0.6))
        cost.surplus[:] = 0.1 * rng.normal(size=100)
        return cost

    parked_m = model.starts[:1, :3] + np.array([0.1, 0.2, 0.1])
    problem = build_problem(scenario, model, make_cost, model.starts, steps, 0.2, parked_m)
    problem.controls[:] = problem.model.control_limits * rng.normal(size=problem.controls.shape)
    problem.controls[:2, 2] = -1.5 * problem.model.control_limits[2]  # down, towards any ground
    problem.penalty, problem.effort = 0.01, 0.003
    problem.evaluate(problem.controls)
    problem.update_multipliers(problem.penalty)
    return problem


def stages_by_controls(problem):
    """The dense matrix from all controls to all stages."""
    problem.evaluate(np.zeros_like(problem.controls))
    origin, columns = problem.stages.ravel().copy(), []
    for unit in np.eye(problem.controls.size):
        problem.evaluate(unit.reshape(problem.controls.shape))
        columns.append(problem.stages.ravel() - origin)
    return np.array(columns).T


def dense_curvature(problem, chain):
    """(columns, controls): the curvature model's Jacobian."""
    low_rank, by_stage = problem.cost.low_rank, []
    for mode, counted, scale in zip(low_rank.entry, low_rank.counted, low_rank.scale, strict=True):
        gradient = np.zeros_like(problem.stages)
        gradient[:counted, problem.model.pose_columns] = scale * low_rank.jacobian[:counted, :, mode]
        by_stage.append(gradient.ravel())
    return np.array(by_stage) @ chain


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("with_curvature", [True, False])
def test_the_gradient_matches_finite_differences(case, running, with_curvature):
    problem = wild_problem(case, running=running)
    chain, controls = stages_by_controls(problem), problem.controls
    problem.evaluate(controls)
    problem.linearize(with_curvature=with_curvature)
    gradient = problem.gradient.ravel() @ chain
    assert all(constraint.cost() > 0 for constraint in problem.constraints[1:])
    nudges = 1e-6 * np.eye(controls.size).reshape(-1, *controls.shape)
    slopes = [(problem.evaluate(controls + h) - problem.evaluate(controls - h)) / 2e-6 for h in nudges]
    assert gradient == pytest.approx(slopes, abs=1e-6, rel=1e-4)


@pytest.mark.parametrize("case", ["team", "terrain"])
def test_the_rollout_is_exact_integration(case):
    problem = wild_problem(case)
    vehicles = len(problem.starts)
    expected = Trajectory.integrate(problem.starts[-1], problem.controls[vehicles - 1 :: vehicles], 0.2)
    assert problem.poses[vehicles - 1 :: vehicles] == pytest.approx(expected.poses[1:], abs=1e-12)


def test_summing_the_footprints_first_gives_the_plain_cost():
    problem = wild_problem("team", running=False)
    cost = problem.cost
    surplus = cost.surplus + coefficients_of(problem).mean(axis=0) - cost.target
    assert cost.footprint.can_sum and cost.value == pytest.approx(surplus**2 @ cost.mode_weights, rel=1e-12)


def coefficients_of(problem):
    coefficients = np.empty((len(problem.poses), 100))
    problem.cost.footprint.evaluate(problem.poses, coefficients, np.empty((len(problem.poses), 4)))
    return coefficients


def test_a_model_without_zeros_is_rolled_out_whole():
    rng = np.random.default_rng(0)
    model = StateSpace(0.1, rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), np.array([1]), np.ones(1))
    start, control, stages = rng.normal(size=(1, 2)), rng.normal(size=(1, 1)), np.empty((1, 3))
    rollout = rollout_kernel(2, 1, model.nonzero)
    rollout(
        model.transition, model.control_gain, model.pose_columns, start, control, stages, np.empty((1, 1))
    )
    assert stages[0, :2] == pytest.approx(model.transition @ start[0] + model.control_gain @ control[0])


def test_the_running_cost_matches_plain_numpy():
    problem = wild_problem("team")
    objective = problem.cost
    surplus = objective.surplus + np.cumsum(
        objective.share[:, None] * (coefficients_of(problem) - objective.target), 0
    )
    weights = variant("lab").basis.weights.ravel()
    assert objective.value == pytest.approx(objective.weight @ surplus**2 @ weights)


@pytest.mark.parametrize(("case", "steps"), [("plain", 8), ("team", 16), ("terrain", 8)])
def test_the_newton_step_solves_the_dense_system(case, steps):
    problem = wild_problem(case, steps)
    chain, (rows, nu) = stages_by_controls(problem), problem.controls.shape
    problem.evaluate(problem.controls)
    problem.linearize(caution=0.1)
    nx, damping = problem.model.state_size, np.full(problem.stages.shape[1], 0.01)
    blocks = problem.hessian + np.diag(damping)
    blocks[:, :nx, nx:] = blocks[:, nx:, :nx] = (
        0.0  # the recursion leaves out terms between state and control
    )
    by_row = chain.reshape(rows, nx + nu, -1)
    curvature = dense_curvature(problem, chain)
    hessian = (by_row.mT @ blocks @ by_row).sum(axis=0) + 2 * curvature.T @ curvature

    columns = len(curvature)
    riccati, blocks = Riccati(problem.model, rows, len(problem.starts), columns), -(-columns // WIDTH)
    (whitened, direction), w = np.empty((2, rows, nu)), lane_array(rows * nu, blocks)
    factor = lane_array(WIDTH * blocks, blocks), np.empty(columns)
    riccati.factor(problem.hessian, damping)
    riccati.whiten(problem.gradient, whitened)
    riccati.whiten_curvature(problem.cost.low_rank, w)
    woodbury.factorize(w, *factor)
    woodbury.solve(w, *factor, lane_array(1, blocks), whitened)
    riccati.descend(whitened, direction)
    assert direction.ravel() == pytest.approx(
        -np.linalg.solve(hessian, problem.gradient.ravel() @ chain), abs=1e-8
    )


def test_refining_reuses_the_curvature_until_the_problem_changes():
    problem = wild_problem("plain", 20)
    solver = NewtonSolver(problem)

    def refining_factors():
        damping = solver.damping  # which only a new factor changes
        solver.refine()
        return solver.damping != damping

    solver.restart(0.1 * problem.controls)
    assert refining_factors()
    before = solver.merit
    assert not refining_factors() and solver.merit < before
    solver.drop(1)
    problem.cost.weigh(problem.cost.share, problem.cost.weight)
    solver.resume()
    assert refining_factors()
    solver.restore(solver.save())
    assert refining_factors()
    solver.restart(problem.controls.copy())
    assert refining_factors()


def test_a_ceiling_only_cuts_short_what_lies_above_it():
    problem = wild_problem("zones")
    merit = problem.evaluate(problem.controls)
    assert problem.evaluate(problem.controls, ceiling=merit) == merit
    assert 0.0 < problem.evaluate(problem.controls, ceiling=0.0) < merit


def test_the_zone_kernel_matches_plain_numpy():
    scenario, points_m = variant("lab", ZONES), np.random.default_rng(0).uniform(-1.5, 1.5, (2000, 3))
    found = np.empty((len(points_m), 4))
    nearest_zone(points_m, scenario.zones.table, found)
    assert found[:, 0] == pytest.approx(scenario.zones.distance(points_m), abs=1e-9)
