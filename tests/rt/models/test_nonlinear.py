import dataclasses

import numpy as np
import pytest

import feo_rt
from feo_rt import FixedWing, InputError, Unicycle, plan
from feo_rt.api.choices import equipped
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.models.nonlinear.motion import Motion
from feo_rt.optimize.riccati import Riccati
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import model_of
from feo_rt.planning.open_loop import whole_problem
from planning_cases import ZONES, builtin, variant
from robot_cases import FIELD, Car, CarWithJacobians, run, strip

WING = FixedWing(0.3, 0.8, 0.3, 0.2)


@pytest.mark.parametrize("model", [Unicycle(), WING])
def test_the_kernels_match_the_models_own_step_and_its_differences(model):
    robot, rng = model_of(builtin("lab"), model), np.random.default_rng(0)
    fast, nx, nu = robot.motion, robot.motion.state_size, robot.motion.control_size
    plain = Motion(model, 3, fast.is_angle)
    starts, controls = rng.normal(size=(2, nx)), rng.uniform(-1.3, 1.3, (12, nu))
    controls[0, 1] = 0.0
    for feedback in (None, (0.1 * rng.normal(size=(12, nu, nx)), 4.0 * rng.normal(size=(12, nx)))):
        applied = [controls.copy(), controls.copy()]
        states = fast.drive(starts, applied[0], 0.3, feedback)
        assert states == pytest.approx(plain.drive(starts, applied[1], 0.3, feedback))
        assert applied[0] == pytest.approx(applied[1])
    pairs = (motion.step_jacobians(states, applied[0], 0.3) for motion in (fast, plain))
    for exact, differenced in zip(*pairs, strict=True):
        assert exact == pytest.approx(differenced, abs=1e-5)
    assert fast.poses(states) == pytest.approx(plain.poses(states))
    assert fast.pose_jacobians(states) == pytest.approx(plain.pose_jacobians(states), abs=1e-6)


@pytest.mark.parametrize(("model", "footprint"), [(Unicycle(), None), (Car(), strip)])
def test_the_solvers_direction_has_the_slope_that_it_claims(model, footprint):
    """Through the extended state, with walls, a speed limit, a team, and a footprint that turns."""
    changes = {"planner.steps": 15, "limits.speed": 0.2, "team.other_starts": [[0.0, 0.32, 0.5]]}
    problem = whole_problem(ErgodicGoal(*equipped(variant("lab", ZONES, changes), model, footprint)))
    problem.restart(np.random.default_rng(1).uniform(0.0, 0.8, problem.controls.shape))
    problem.evaluate(problem.controls)
    problem.linearize()
    riccati = Riccati(problem.model, len(problem.controls), 2)
    riccati.factor(problem.hessian, np.ones(problem.stages.shape[1]))
    whitened, direction = np.zeros((2, *problem.controls.shape))
    riccati.whiten(problem.gradient, whitened)
    riccati.descend(whitened, direction)
    ahead, behind = (problem.evaluate(problem.controls + size * direction) for size in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(-(whitened**2).sum(), rel=0.02)


def test_a_unicycle_covers_flat_2_and_its_plan_is_its_models_own():
    model = Unicycle(0.5)
    result = plan(builtin("flat-2"), dynamics=model, starts=3)
    states, controls = result.trajectory.states, result.trajectory.controls
    assert (result.status, result.ergodicity < 1e-3) == ("feasible", True)
    assert np.array([model.step(*row, 0.1) for row in zip(states, controls, strict=False)]) == pytest.approx(
        states[1:]
    )
    assert result.trajectory.sample(0.25)[0] == pytest.approx(model.step(states[2], controls[2], 0.05))
    assert plan(builtin("flat-2"), dynamics=model, guess=result.trajectory).objective <= result.objective


def test_a_fixed_wing_keeps_its_least_speed_and_turn_radius():
    scenario = feo_rt.Scenario.from_dict(FIELD | {"planner": {"steps": 120, "dt": 1.0}})
    result = plan(scenario, dynamics=FixedWing(6.0, 10.0, 25.0), starts=3)
    path_m = np.array([result.trajectory.sample(t)[0][:2] for t in np.arange(0, 120, 0.25)])
    strides = np.diff(path_m @ [1, 1j])
    assert (result.status, result.ergodicity < 5e-3) == ("feasible", True)
    assert 5.99 <= np.abs(strides).min() / 0.25 <= np.abs(strides).max() / 0.25 <= 8.0
    turns = np.abs(np.angle(strides[1:] / strides[:-1]))
    assert (turns / (np.abs(strides[1:]) + np.abs(strides[:-1])) * 2).max() <= 1.001 / 25.0


@pytest.mark.parametrize("model", [Car(), CarWithJacobians()])
def test_a_plain_numpy_model_plans_within_its_state_bounds(model):
    result = plan(builtin("flat-2"), dynamics=model, starts=2)
    assert (result.status, result.ergodicity < 3e-3) == ("feasible", True)
    assert -0.1 <= result.trajectory.states[:, 3].min() < result.trajectory.states[:, 3].max() <= 0.4


def test_first_guesses_turn_round_and_do_not_creep_backwards():
    robot, behind_m = model_of(builtin("lab"), Car()), np.linspace([0, 0, 0.5], [-1.5, 0, 0.5], 61)
    controls = robot.follow(robot.starts[0], GeometricPath(behind_m, 0.1 * np.arange(61)), 60, 0.1)
    states = robot.motion.drive(robot.starts, controls, 0.1)
    assert states[-1, 0] < -1.1  # in reverse it would get to -0.6


@pytest.mark.parametrize(
    ("changes", "control", "limit"),
    [
        ({}, [0.5, 3.0], ""),
        ({}, [0.5, 3.5], "control"),
        ({}, [1.0, 0.0], "position"),
        ({"limits.speed": 0.4}, [0.5, 3.0], "speed"),
        ({"keep_out.cylinders": [{"centre": [0.55, 0.0], "radius": 0.01}]}, [0.5, 0.0], "keep-out margin"),
    ],
)
def test_the_certificate_names_the_limit_that_is_broken(changes, control, limit):
    robot = model_of(variant("lab", changes), Unicycle())
    controls = robot.motion.scaled(np.tile(control, (25, 1)))
    (driven,) = robot.trajectories(robot.starts, controls, 0.1)
    driven = dataclasses.replace(driven, controls=np.tile(control, (25, 1)))
    assert Certifier(variant("lab", changes), robot).check([driven]).limit == limit


def altered(**members):
    return type("Altered", (CarWithJacobians,), members)()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (altered(jacobians=lambda *_: (np.eye(4), np.zeros((4, 2)))), r"disagrees with step: d state\[0\]"),
        (altered(jacobians=lambda *_: (np.eye(3), np.zeros((4, 2)))), r"by the state: its shape is \(3, 3\)"),
        (altered(step=lambda *_: np.zeros(3)), r"dynamics.step: its shape is \(3,\)"),
        (altered(step=lambda *_: np.full(4, np.nan)), r"dynamics.step: entry \[0\] is nan"),
        (altered(step=lambda _, state: state), "dynamics.step: it raised TypeError"),
        (altered(pose=lambda _, state: state[:2]), "dynamics.pose: it returned 2"),
        (altered(control_bounds=([1, 1], [0, 2])), "lower bound is above"),
        (altered(control_bounds=([0, 0], [np.inf, 1])), "control_bounds: entry"),
        (Unicycle(height_m=5.0), "outside"),
        (FixedWing(2.0, 3.0, 1.0), "least speed"),
        (Unicycle, "is a class"),
        (object(), "it has no control_bounds"),
    ],
)
def test_a_faulty_model_is_refused_with_its_fault(model, message):
    for make in (plan, feo_rt.Planner):
        with pytest.raises(InputError, match=message):
            make(builtin("lab"), dynamics=model)


def test_right_jacobians_pass_and_wrong_numbers_do_not():
    assert model_of(builtin("lab"), CarWithJacobians()).motion.is_angle.tolist() == [
        False,
        False,
        True,
        False,
    ]
    for make in (lambda: Unicycle(0.0), lambda: Unicycle("1"), lambda: FixedWing(2, 1, 1)):
        with pytest.raises(InputError, match="speed_mps"):
            make()


def test_a_unicycle_finds_sooner_with_that_goal():
    sooner, even = (plan(builtin("lab"), dynamics=Unicycle(), goal=g, starts=3) for g in ("find", "ergodic"))
    assert sooner.status == "feasible"
    assert sooner.mean_time_s < 0.95 * even.mean_time_s


def test_a_replanning_unicycle_finds_sooner_with_that_goal():
    times_s = []
    for goal in ("find", "ergodic"):
        planner = feo_rt.Planner(builtin("lab"), 25, dynamics=Unicycle(), goal=goal)
        states, statuses = run(planner, np.zeros(3), 0.1 * np.arange(251))
        assert statuses.count("searching") > 240
        times_s.append(feo_rt.evaluate(builtin("lab"), list(map(Unicycle().pose, states))).mean_time_s)
    assert times_s[0] < 0.95 * times_s[1]
