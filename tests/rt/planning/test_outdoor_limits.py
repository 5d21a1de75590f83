"""A fence of polygons, a ceiling, climb and descent, and every vehicle's end."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt import InputError, Planner, Scenario, Trajectory, Unicycle, evaluate, load_scenario, plan
from feo_rt.constraints.fence import Fence
from feo_rt.geometry.polygons import depth_inside
from feo_rt.geometry.site import edges_of
from feo_rt.models.governor import follow
from feo_rt.planning.certificate import Certifier

RIDGE = {
    "workspace": {"lower": [0, 0], "upper": [600, 400]},
    "surface": {"hills": [{"height": 90, "mean": [330, 200], "sigma": 90}]},
    "map": {"gaussians": [{"weight": 1, "mean": [420, 220], "sigma": 70}]},
    "sensor": {"radius_per_height": 0.4},
    "vehicle": {"start": [60, 100, 40]},
    "limits": {"lower": [0, 0, 0], "upper": [600, 400, 300], "acceleration": 2, "speed": 10, "clearance": 20},
    "planner": {"steps": 70, "dt": 2},
    "belief": {"half_detection_radius": 100},
}
OUTDOOR = {"ceiling": 60, "climb": 2, "descent": 1}


def ridge(**limits):
    return Scenario.from_dict(RIDGE | {"limits": RIDGE["limits"] | limits})


def fence_depths(edges_m, points_m):
    found = np.full((len(points_m), 4), np.inf)
    Fence(edges_m).tighten(np.pad(points_m, ((0, 0), (0, 1))), found)
    return found


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_the_fence_kernel_matches_numpy_and_its_gradient_finite_differences(seed):
    rng = np.random.default_rng(seed)
    region = shapely.union_all(shapely.buffer(shapely.points(rng.uniform(0, 10, (7, 2))), 2.0, quad_segs=3))
    edges_m, points_m = edges_of(region.difference(shapely.box(4, 4, 5, 6))), rng.uniform(-3, 13, (200, 2))
    found = fence_depths(edges_m, points_m)
    np.testing.assert_allclose(found[:, 0], depth_inside(points_m, edges_m), atol=1e-9)
    for axis, nudge_m in enumerate(1e-7 * np.eye(2)):
        change = fence_depths(edges_m, points_m + nudge_m) - fence_depths(edges_m, points_m - nudge_m)
        np.testing.assert_allclose(found[:, 1 + axis], change[:, 0] / 2e-7, atol=1e-4)


@pytest.mark.parametrize("goal", ["find", "ergodic"])
def test_a_plan_keeps_the_ceiling_and_the_vertical_speeds_between_samples(goal):
    scenario = ridge(**OUTDOOR)
    result = plan(scenario, goal=goal, starts=3)
    states = np.array([result.trajectory.sample(time_s)[0] for time_s in np.arange(0, 140, 0.05)])
    above_m = states[:, 2] - 90 * np.exp(-((states[:, :2] - (330, 200)) ** 2).sum(axis=1) / (2 * 90**2))
    assert result.status == "feasible" and states[:, 0].max() > 420
    assert above_m.min() >= 20 and 50 < above_m.max() <= 60
    assert states[:, 5].min() >= -1 and 1.5 < states[:, 5].max() <= 2


@pytest.mark.parametrize("limit, push_mps2", [("ceiling", 0.7), ("climb", 1.2), ("descent", -0.7)])
def test_the_certificate_names_the_limit(limit, push_mps2):
    controls = np.zeros((3 + 20 * (limit == "ceiling"), 3))
    controls[[0, -1], 2] = push_mps2, -push_mps2
    path = [Trajectory.integrate(np.array([60.0, 100, 40, 0, 0, 0]), controls, 2.0)]
    assert Certifier(ridge()).check(path).feasible
    assert Certifier(ridge(**OUTDOOR)).check(path).limit == limit
    for given_path in (path[0], path[0].poses):
        assert evaluate(ridge(), given_path).violations == {}
        assert limit in evaluate(ridge(**OUTDOOR), given_path).violations


@pytest.mark.parametrize("goal", ["find", "ergodic"])
def test_over_a_flat_floor_the_clearance_and_the_ceiling_narrow_the_fence(goal):
    limits = {"limits.clearance": 0.5, "limits.ceiling": 0.6, "vehicle.start": [0, 0, 0.55]}
    result = plan(load_scenario("lab", limits | {"planner.steps": 30}), goal=goal, starts=2)
    heights_m = result.trajectory.poses[:, 2]
    assert result.status == "feasible" and 0.5 <= heights_m.min() <= heights_m.max() <= 0.6


@pytest.mark.parametrize("goal", ["find", "ergodic"])
def test_a_planner_keeps_the_ceiling_and_the_vertical_speeds_and_comes_back_under_them(goal):
    scenario = ridge(**OUTDOOR)
    planner, state = Planner(scenario, 140, goal=goal, prepare=False), np.array([60.0, 100, 40, 0, 0, 0])
    rng, statuses, flown = np.random.default_rng(0), [], []
    for time_s in 2.0 * np.arange(70):
        state[2] += 25.0 * (time_s == 100)  # an updraught
        trajectory = planner.step(time_s, state + rng.normal(0, 0.01, 6))
        statuses.append(planner.status)
        flown.append([trajectory.sample(at_s)[0] for at_s in time_s + np.linspace(0, 2, 11)])
        state = flown[-1][-1].copy()
    x_m, y_m, z_m, _, _, climbs_mps = np.transpose(flown, (2, 0, 1))
    above_m, is_certified = z_m - scenario.surface.height(x_m, y_m), np.array(statuses) != "recovering"
    assert x_m.max() > 330 and statuses[50] == "recovering" and statuses[-1] == "searching"
    assert statuses[:50].count("searching") >= 40  # it brakes where the ground falls faster than it may
    assert above_m[is_certified].min() >= 20 and 50 < above_m[is_certified].max() <= 60
    assert climbs_mps.min() >= -1.05 and climbs_mps.max() <= 2.05


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_the_governor_keeps_the_vertical_speeds_whatever_it_is_asked(seed):
    state, stages = np.array([60.0, 100, 150, 0, 0, 0]), np.random.default_rng(seed).normal(0, 200, (40, 9))
    controls = follow(ridge(**OUTDOOR).envelope, 2.0, state, stages)
    climbs_mps = Trajectory.integrate(state, controls, 2.0).states[:, 5]
    assert climbs_mps.min() >= -1 and climbs_mps.max() <= 2


def test_a_team_whose_end_is_its_start_all_come_home():
    start_m = list(load_scenario("lab").spec.vehicle.start)
    team = {"team.other_starts": [[start_m[0] + 0.7, *start_m[1:]]], "vehicle.end": start_m}
    scenario = load_scenario("lab", team)
    result = plan(scenario, starts=3)
    assert result.status == "feasible"
    for trajectory, home_m in zip(result.trajectories, scenario.starts_m, strict=True):
        assert np.ptp(trajectory.poses[:, :2], axis=0).max() > 0.5
        np.testing.assert_allclose(trajectory.states[-1], [*home_m, 0, 0, 0], atol=1e-8)
    elsewhere = load_scenario("lab", team | {"vehicle.end": [start_m[0], start_m[1] + 0.5, start_m[2]]})
    assert any("first vehicle's alone" in note for note in elsewhere.notes)


def test_a_start_over_the_ceiling_is_refused_with_one_that_works():
    with pytest.raises(
        InputError, match=r"plus the ceiling.*vehicle.start = \[60(\.0)?, 100(\.0)?, 30\.\d\]"
    ):
        ridge(ceiling=30)


@pytest.mark.parametrize("key", OUTDOOR)
def test_what_cannot_honour_a_limit_refuses_it(key):
    scenario = ridge(**{key: OUTDOOR[key]})
    for attempt in (
        lambda: plan(scenario, method="hedac"),
        lambda: plan(scenario, dynamics=Unicycle()),
    ):
        with pytest.raises(InputError, match=f"limits.{key}: .* cannot honour"):
            attempt()
