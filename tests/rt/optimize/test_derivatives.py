"""The solver's kernels against finite differences and dense linear algebra."""

import numpy as np
import pytest

from feo_rt.geometry.trajectory import Trajectory
from feo_rt.lanes import WIDTH, lane_array
from feo_rt.optimize import woodbury
from feo_rt.optimize.dynamics import Dynamics, rollout_kernel
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.obstacle_kernels import nearest_zone
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.riccati import Riccati
from feo_rt.planning.formulate import build_problem, footprint_of, start_states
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
    starts = start_states(scenario)
    rows = steps * len(starts)
    objective = Objective(scenario.basis.weights, scenario.map.coefficients(), rows, 2)
    if running:
        objective.weigh(np.full(rows, 1 / rows), rng.random(rows) * (rng.random(rows) < 0.6))
    objective.surplus[:] = 0.1 * rng.normal(size=100)
    parked_m = starts[:1, :3] + np.array([0.1, 0.2, 0.1])
    problem = build_problem(
        scenario, scenario.envelope, footprint_of(scenario), objective, starts, 0.2, parked_m
    )
    problem.controls[:] = problem.envelope.control * rng.normal(size=problem.controls.shape)
    problem.controls[:2, 2] = -1.5 * problem.envelope.control[2]  # down, towards any ground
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
    objective, by_stage = problem.objective, []
    for mode, counted, scale in zip(objective.mode, objective.counted, objective.scale, strict=True):
        gradient = np.zeros_like(problem.stages)
        gradient[:counted, problem.dynamics.pose_columns] = scale * problem.jacobian[:counted, :, mode]
        by_stage.append(gradient.ravel())
    return np.array(by_stage) @ chain


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("fill", [Problem.linearize, Problem.differentiate])
def test_the_gradient_matches_finite_differences(case, running, fill):
    problem = wild_problem(case, running=running)
    chain, controls = stages_by_controls(problem), problem.controls
    problem.evaluate(controls)
    fill(problem)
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


def test_summing_the_footprints_first_gives_the_same_plain_cost():
    problem = wild_problem("team", running=False)
    summed, objective = problem.evaluate(problem.controls), problem.objective
    objective.weigh(objective.share, objective.weight)  # the same weights, now applied row by row
    assert problem.evaluate(problem.controls) == pytest.approx(summed, rel=1e-12)


def test_a_model_without_zeros_is_rolled_out_whole():
    rng = np.random.default_rng(0)
    model = Dynamics(0.1, rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), np.array([1]))
    start, control, stages = rng.normal(size=(1, 2)), rng.normal(size=(1, 1)), np.empty((1, 3))
    rollout = rollout_kernel(2, 1, model.nonzero)
    rollout(
        model.transition, model.control_gain, model.pose_columns, start, control, stages, np.empty((1, 1))
    )
    assert stages[0, :2] == pytest.approx(model.transition @ start[0] + model.control_gain @ control[0])


def test_the_running_cost_matches_plain_numpy():
    problem = wild_problem("team")
    objective = problem.objective
    surplus = objective.surplus + np.cumsum(
        objective.share[:, None] * (problem.coefficients - objective.target), 0
    )
    weights = variant("lab").basis.weights.ravel()
    assert problem.ergodic_cost == pytest.approx(objective.weight @ surplus**2 @ weights)


@pytest.mark.parametrize(
    ("case", "steps", "direct"), [("plain", 8, 100), ("team", 16, 0), ("terrain", 8, 100)]
)
def test_the_newton_step_solves_the_dense_system(case, steps, direct):
    problem = wild_problem(case, steps)
    chain, (rows, nu) = stages_by_controls(problem), problem.controls.shape
    problem.evaluate(problem.controls)
    problem.linearize(caution=0.1)
    nx, damping = problem.dynamics.state_size, np.full(problem.stages.shape[1], 0.01)
    blocks = problem.hessian + np.diag(damping)
    blocks[:, :nx, nx:] = blocks[:, nx:, :nx] = (
        0.0  # the recursion leaves out terms between state and control
    )
    by_row = chain.reshape(rows, nx + nu, -1)
    curvature = dense_curvature(problem, chain)
    hessian = (by_row.mT @ blocks @ by_row).sum(axis=0) + 2 * curvature.T @ curvature

    objective, columns = problem.objective, len(curvature)
    riccati, blocks = Riccati(problem.dynamics, rows, len(problem.starts), columns), -(-columns // WIDTH)
    (whitened, direction), w = np.empty((2, rows, nu)), lane_array(rows * nu, blocks)
    factor = lane_array(WIDTH * blocks, blocks), np.empty(columns)
    riccati.factor(problem.hessian, damping)
    riccati.whiten(problem.gradient, whitened)
    riccati.whiten_jacobian(problem.jacobian, direct, objective.mode, objective.counted, objective.scale, w)
    woodbury.factorize(w, *factor)
    woodbury.solve(w, *factor, lane_array(1, blocks), whitened.reshape(-1))
    riccati.descend(whitened, direction)
    assert direction.ravel() == pytest.approx(
        -np.linalg.solve(hessian, problem.gradient.ravel() @ chain), abs=1e-8
    )


def test_refining_reuses_the_curvature_until_the_problem_changes():
    problem = wild_problem("plain", 20)
    solver = NewtonSolver(problem)

    def refining_factors():
        damping = solver.pace.damping  # which only a new factor changes
        solver.refine()
        return solver.pace.damping != damping

    solver.restart(0.1 * problem.controls)
    assert refining_factors()
    before = solver.merit
    assert not refining_factors() and solver.merit < before
    problem.drop(1)
    problem.objective.weigh(problem.objective.share[1:], problem.objective.weight[1:])
    solver.resume()
    assert refining_factors()
    solver.restore(solver.save())
    assert refining_factors()
    solver.restart(problem.controls.copy())
    assert refining_factors()


@pytest.mark.parametrize("case", CASES)
def test_linked_routines_take_the_same_steps_as_python(case, monkeypatch):
    def iterates():
        solver = NewtonSolver(wild_problem(case, 20))
        solver.restart(0.3 * solver.problem.controls)
        solver.advance(7)
        return solver._binding.linked is not None, solver.problem.controls

    was_linked, linked = iterates()
    monkeypatch.setattr("feo_rt.optimize.binding.is_compiled", lambda _: False)
    is_linked, unlinked = iterates()
    assert was_linked and not is_linked
    assert linked == pytest.approx(unlinked, abs=1e-9)


def test_a_ceiling_only_cuts_short_what_lies_above_it():
    problem = wild_problem("zones")
    merit = problem.evaluate(problem.controls)
    assert problem.evaluate(problem.controls, ceiling=merit) == merit
    assert 0.0 < problem.evaluate(problem.controls, ceiling=0.0) < merit


def test_the_zone_kernel_matches_plain_numpy():
    scenario, points_m = variant("lab", ZONES), np.random.default_rng(0).uniform(-1.5, 1.5, (2000, 3))
    found = np.empty((len(points_m), 4))
    nearest_zone(points_m, scenario.zones.boxes_m, scenario.zones.cylinders_m, found)
    assert found[:, 0] == pytest.approx(scenario.zones.distance(points_m), abs=1e-9)
