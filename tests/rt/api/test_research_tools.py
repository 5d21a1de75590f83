"""The cost with its gradient, violations, and the patterns that a method is compared with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import feo_rt
from planning_cases import TEAM, ZONES, builtin, variant

CASES = {
    "disk": ("lab",),
    "team": ("lab", TEAM),
    "walls": ("corridors",),
    "gimbal": ("terrain-ridge",),
}


def wandering(scenario, seed, rows=40):
    rng, width = np.random.default_rng(seed), 5 if scenario.spec.vehicle.gimbal else 3
    steps = rng.normal(size=(scenario.vehicle_count, rows, width)) * [0.1, 0.1, 0.005, 0.03, 0.1][:width]
    return np.pad(scenario.starts_m, ((0, 0), (0, width - 3)))[:, None] + steps.cumsum(axis=1)


@pytest.mark.parametrize("goal", ["ergodic", "find"])
@pytest.mark.parametrize("case", CASES)
def test_the_cost_is_the_score_and_its_gradient_matches_finite_differences(case, goal):
    scenario = variant(*CASES[case])
    poses = wandering(scenario, 1)
    (value, gradient), scores = feo_rt.cost(scenario, poses, goal), feo_rt.evaluate(scenario, poses)
    assert value == (scores.ergodicity if goal == "ergodic" else pytest.approx(scores.mean_time_s, rel=0.04))
    for nudge in 1e-7 * np.random.default_rng(2).normal(size=(2, *poses.shape)):
        rise = feo_rt.cost(scenario, poses + nudge, goal)[0] - feo_rt.cost(scenario, poses - nudge, goal)[0]
        assert rise == pytest.approx(2 * np.vdot(gradient, nudge), rel=2e-3)


@pytest.mark.parametrize("goal", ["ergodic", "find"])
def test_the_gradient_has_the_shape_of_what_was_given(goal):
    scenario = builtin("lab")
    path, nudge = wandering(scenario, 3)[0], np.zeros((9, 3))
    assert feo_rt.cost(scenario, path.tolist(), goal)[1].shape == path.shape
    nudge[-1, 0], short = 1e-6, path[:9] + np.array([0.4, 0.0, 0.0])
    value, gradients = feo_rt.cost(scenario, [path, short], goal)
    assert [each.shape for each in gradients] == [path.shape, short.shape]
    rise = feo_rt.cost(scenario, [path, short + nudge], goal)[0] - value
    assert rise == pytest.approx(1e-6 * gradients[1][-1, 0], rel=1e-2)


def test_an_unknown_goal_has_no_cost():
    with pytest.raises(feo_rt.InputError, match="Choose from ergodic, find"):
        feo_rt.cost(builtin("lab"), np.zeros((2, 3)), "fast")


@pytest.mark.parametrize(
    ("changes", "paths", "expected"),
    [
        ({}, [[[1.7, 0, 0.5], [1.8, 0, 0.5], [1.9, 0, 0.5]]], {"fence": 0.1}),
        ({}, [[[0, 0, 0.5], [0.15, 0, 0.5]]], {"speed": 0.3}),
        ({}, [[[0, 0, 0.5], [0, 0, 0.5], [0.02, 0, 0.5]]], {"acceleration": 0.5}),
        ({"limits.clearance": 0.4}, [[[0, 0, 0.4], [0, 0, 0.35]]], {"clearance": 0.05}),
        (ZONES, [[[1.0, 0.45, 0.5], [1.0, 0.37, 0.5]]], {"keep_out": 0.03}),
        (TEAM, [[[0, 0, 0.5]] * 2, [[0, 0, 0.5]] * 3], {"separation": 1.0}),
    ],
)
def test_each_broken_limit_is_given_with_its_excess(changes, paths, expected):
    assert feo_rt.evaluate(variant("lab", changes), paths).violations == pytest.approx(expected)


def test_a_step_right_through_a_zone_breaks_it():
    assert "keep_out" in feo_rt.evaluate(variant("lab", ZONES), [[1, 0.6, 0.5], [1, -1.5, 0.5]]).violations


@settings(max_examples=4)
@given(st.sampled_from([{}, ZONES, TEAM]), st.integers(0, 99))
def test_a_feasible_plan_breaks_nothing_as_a_trajectory_or_as_poses(changes, seed):
    result = feo_rt.plan(scenario := variant("lab", changes), starts=1, seed=seed)
    for paths in (result.trajectories, [each.poses for each in result.trajectories]):
        assert (feo_rt.evaluate(scenario, paths).violations == {}) == (result.status == "feasible")


def test_the_lawnmower_is_no_slower_than_a_plain_one_at_any_height():
    scenario = variant(
        "lab", {"map.gaussians": [{"weight": 1, "mean": [0, 0], "sigma": 9}], "planner.steps": 600}
    )
    ours = feo_rt.plan(scenario, goal="find", method="lawnmower")
    assert ours.status == "feasible"
    for height_m in (0.6, 0.8, 1.0):
        lanes_m = np.linspace(-2 + height_m / 2, 2 - height_m / 2, int(np.ceil(4 / height_m))).clip(-1.8, 1.8)
        corners = [[x, 1.8 * side * (-1) ** i, height_m] for i, x in enumerate(lanes_m) for side in (-1, 1)]
        line_m = np.array([scenario.starts_m[0], *corners, *corners[::-1], *corners])
        # Each leg takes its length at the top speed, and the time to speed up and brake.
        legs_s = np.linalg.norm(np.diff(line_m, axis=0), axis=1) / 1.2 + 0.8
        plain = np.transpose(
            [np.interp(0.1 * np.arange(601), np.r_[0, legs_s.cumsum()], x) for x in line_m.T]
        )
        assert ours.mean_time_s < feo_rt.evaluate(scenario, plain).mean_time_s


@pytest.mark.parametrize("method", ["lawnmower", "spiral"])
@pytest.mark.parametrize("goal", ["ergodic", "find"])
def test_a_pattern_keeps_the_limits_round_zones(method, goal):
    result = feo_rt.plan(variant("lab", ZONES, {"sensor.sampling": "grid"}), goal=goal, method=method)
    assert result.status == "feasible" and result.seen > 0.2


def test_a_plan_draws_on_the_axes_that_it_is_given():
    left, right = Figure().subplots(1, 2)
    assert feo_rt.plan(builtin("lab"), starts=1).plot(ax=right) is right.figure
    assert right.has_data() and not left.has_data()
