import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.config.scenario import Workspace
from feo_rt.sensing.cones.cone import ConeFootprint
from feo_rt.sensing.cones.height_tables import _ceiling
from feo_rt.sensing.footprint import Pull
from feo_rt.sensing.samples import cone_pattern, sensor_frames, surface_normals
from terrains import over_function, over_grid, random_poses, ridge, rolling

PATTERN = cone_pattern(15.0, 3, 12)
AT_AND_NEAR_NADIR = np.array([[4.0, 6.1, 5.0, tilt, 0.3] for tilt in (0.0, 1e-9, -1e-4, 1e-2)])


def evaluate(footprint, poses, modes=10):
    coefficients, overhang = np.empty((len(poses), modes**2)), np.empty((len(poses), 4))
    footprint.evaluate(np.ascontiguousarray(poses), coefficients, overhang)
    return coefficients, overhang


def linearize(footprint, poses, modes=10):
    jacobian, overhang = np.empty((*poses.shape, modes**2)), np.empty((len(poses), 4, poses.shape[1]))
    footprint.linearize(np.ascontiguousarray(poses), jacobian, overhang)
    return jacobian, overhang.transpose(0, 2, 1)


def coefficients_of(scenario, points):
    basis = scenario.basis
    return np.array([basis.point_sum(seen).ravel() / len(seen) for seen in points])


def differences(function, poses, step=1e-6):
    steps = step * np.eye(poses.shape[1])
    return np.stack([(function(poses + d) - function(poses - d)) / (2 * step) for d in steps], axis=1)


def on_tangent_planes(scenario, planes_of, poses):
    contacts = scenario.camera.hits(planes_of, PATTERN[:1])
    normals, rays = surface_normals(scenario.surface, contacts), PATTERN @ sensor_frames(poses)
    lengths = ((contacts - poses[:, None, :3]) * normals).sum(axis=2) / (rays * normals).sum(axis=2)
    return coefficients_of(scenario, poses[:, None, :2] + lengths[..., None] * rays[..., :2])


def large_with_cliffs():
    return over_function(
        lambda x, y: 1.0 + 0.3 * np.sin(2 * x + y) + (np.abs(x - 5) + np.abs(y - 4) < 2), 701
    )


def test_a_large_grid_lies_under_its_ceiling():
    scenario = over_grid(np.random.default_rng(0).random((403, 31)) ** 400)
    x, y = np.random.default_rng(1).uniform(-1.0, 11.0, (2, 100_000))
    assert (_ceiling(scenario.surface).height(x, y) > scenario.surface.height(x, y)).all()


@pytest.mark.parametrize("make", [ridge, rolling, large_with_cliffs])
@pytest.mark.parametrize(("columns", "modes", "count"), [(5, 10, 61), (3, 7, 8), (5, 1, 1)])
def test_the_kernels_match_numpy(make, columns, modes, count):
    scenario, poses = make(), random_poses(count)[:, :columns]
    workspace = Workspace((0.0, 0.0), (10.0, 10.0), modes)
    scenario = replace(scenario, spec=msgspec.structs.replace(scenario.spec, workspace=workspace))
    points = scenario.camera.points(poses)
    coefficients, overhang = evaluate(ConeFootprint(scenario), poses, modes)
    np.testing.assert_allclose(coefficients, coefficients_of(scenario, points), atol=1e-4)
    low, high = points.min(axis=1).T / 10, points.max(axis=1).T / 10
    np.testing.assert_allclose(overhang.T, [-low[0], high[0] - 1, -low[1], high[1] - 1], atol=1e-4)


@given(st.integers(0, 10_000))
def test_rays_stop_at_their_first_hit_on_rough_ground(seed):
    scenario = over_grid(np.random.default_rng(seed).uniform(0.0, 2.9, (12, 17)), sensor__rings=1)
    poses = random_poses(3, tilt=1.2, seed=seed)
    coefficients, _ = evaluate(ConeFootprint(scenario), poses)
    expected = coefficients_of(scenario, scenario.camera.points(poses))
    # Either may step through a crest thinner than its stride, so allow for one ray's worth.
    assert np.sort(np.abs(coefficients - expected).max(axis=1))[1] < 1e-3


@pytest.mark.parametrize("make", [ridge, rolling])
@pytest.mark.parametrize(("columns", "modes"), [(5, 10), (3, 7)])
def test_ray_cast_jacobians_match_finite_differences(make, columns, modes):
    footprint = ConeFootprint(make(workspace__modes=modes, workspace__upper=[10.0, 12.0]))
    poses = np.vstack([random_poses(9, tilt=0.5), AT_AND_NEAR_NADIR])[:, :columns]
    for part, jacobian in enumerate(linearize(footprint, poses, modes)):
        expected = differences(lambda moved, part=part: evaluate(footprint, moved, modes)[part], poses)
        np.testing.assert_allclose(jacobian, expected, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("columns", "modes", "kept"), [([0, 1, 2, 6, 7], 10, 8), ([0, 1, 2], 7, 3), ([0, 1, 2], 4, 0)]
)
def test_the_sums_match_the_rows(columns, modes, kept):
    footprint, poses = (
        ConeFootprint(rolling(workspace__modes=modes)),
        random_poses(11)[:, : len(columns)].copy(),
    )
    coefficients, jacobian = evaluate(footprint, poses, modes)[0], linearize(footprint, poses, modes)[0]
    total, lowest = np.empty(modes**2), np.empty((*poses.shape, kept**2))
    pull = Pull(np.random.default_rng(1).normal(size=modes**2), np.array(columns), np.ones((11, 13)))
    footprint.sum(poses, total, np.empty((11, 4)))
    footprint.pull_back(poses, pull, lowest, np.empty((11, 4, len(columns))))
    square = jacobian.reshape(*poses.shape, modes, modes)
    assert lowest == pytest.approx(square[..., :kept, :kept].reshape(lowest.shape), abs=1e-12)
    assert total == pytest.approx(coefficients.sum(axis=0), abs=1e-12)
    assert pull.gradient[:, columns] == pytest.approx(1.0 + jacobian @ pull.by_mode, abs=1e-10)


def test_the_tangent_model_and_its_jacobians_hold_the_plane_fixed():
    scenario = rolling(sensor__model="tangent")
    footprint, poses = ConeFootprint(scenario), np.vstack([random_poses(9, tilt=0.3), AT_AND_NEAR_NADIR])
    np.testing.assert_allclose(
        evaluate(footprint, poses)[0], on_tangent_planes(scenario, poses, poses), atol=1e-3
    )
    expected = differences(lambda moved: on_tangent_planes(scenario, poses, moved), poses)
    np.testing.assert_allclose(linearize(footprint, poses)[0], expected, atol=1e-3 * np.abs(expected).max())


def test_on_a_slope_the_models_agree_even_looking_straight_at_it():
    scenario = over_function(lambda x, y: 0.3 * x)
    poses = np.array([[4.0, 5.0, 5.0, math.atan(0.3), 0.0], [5.0, 4.0, 4.0, 0.4, 1.0]])
    cast, tangent = ConeFootprint(scenario, "raycast"), ConeFootprint(scenario, "tangent")
    np.testing.assert_allclose(evaluate(tangent, poses)[0], evaluate(cast, poses)[0], atol=1e-9)
    np.testing.assert_allclose(linearize(tangent, poses)[0], linearize(cast, poses)[0], atol=1e-9)


@pytest.mark.parametrize("model", ["raycast", "tangent"])
def test_over_the_floor_a_nadir_cone_gives_the_matching_disk(model):
    floor, poses = ridge(surface__hills=[], sensor__rings=1), random_poses(5)[:, :3]
    disk = ridge(
        surface__hills=[],
        vehicle__gimbal=False,
        sensor={
            "footprint": "disk",
            "sampling": "polar",
            "rings": 1,
            "radius_per_height": math.tan(math.radians(15)),
        },
    )
    rim_and_centre = np.concatenate([disk.camera.points(poses), poses[:, None, :2]], axis=1)
    coefficients, _ = evaluate(ConeFootprint(floor, model), poses)
    np.testing.assert_allclose(coefficients, coefficients_of(floor, rim_and_centre), atol=1e-12)


@pytest.mark.parametrize("model", ["raycast", "tangent"])
def test_misses_earn_nothing_and_are_pulled_back(model):
    footprint, poses = (
        ConeFootprint(ridge(), model),
        np.array([[5.0, 5.0, 6.0, tilt, 0.1] for tilt in (1.8, 2.4)]),
    )
    (coefficients, overhang), (jacobian, overhang_jacobian) = (
        evaluate(footprint, poses),
        linearize(footprint, poses),
    )
    assert not coefficients.any() and not jacobian.any()
    assert (overhang[:, 1] > 1.0).all() and (overhang_jacobian[:, 3, 1] > 0.0).all()
    expected = differences(lambda moved: evaluate(footprint, moved)[1], poses)
    np.testing.assert_allclose(overhang_jacobian, expected, atol=1e-5)


@pytest.mark.parametrize("model", ["raycast", "tangent"])
def test_a_grazing_ray_earns_nothing(model):
    scenario = ridge(surface__hills=[], sensor__rings=1, sensor__half_angle_deg=0.1)
    poses = np.array([[1.0, 5.0, 0.05, math.pi / 2 - angle, 0.0] for angle in (0.01, 0.04)])
    assert evaluate(ConeFootprint(scenario, model), poses)[0][:, 0] == pytest.approx([0.0, 1.0])
    assert np.isnan(scenario.camera.points(poses)).any(axis=(1, 2)).tolist() == [True, False]


FOOTPRINTS = [
    ConeFootprint(make(), model) for make in (ridge, large_with_cliffs) for model in ("raycast", "tangent")
]
ANGLES = st.sampled_from([0.0, math.pi / 2, math.pi, math.radians(75)]) | st.floats(-7, 7)


@given(st.tuples(*[st.floats(-1e3, 1e3) | st.floats(0, 10)] * 3, ANGLES, ANGLES))
def test_no_pose_gives_nan(pose):
    for footprint in FOOTPRINTS:
        results = (*evaluate(footprint, np.array([pose])), *linearize(footprint, np.array([pose])))
        assert all(np.isfinite(result).all() for result in results)


def test_results_depend_on_the_pose_alone():
    footprint, poses = ConeFootprint(rolling()), random_poses(11, tilt=1.5)
    alone = evaluate(footprint, poses[:1])[0], linearize(footprint, poses[:1])[0]
    poses[1:4] = [[np.nan], [np.inf], [1e300]]
    evaluate(footprint, poses[::-1])
    assert (linearize(footprint, poses)[0][:1] == alone[1]).all()
    assert (evaluate(footprint, poses)[0][:1] == alone[0]).all()
    poses[0, 2] += 0.5  # in place, as the solver does
    assert (evaluate(footprint, poses)[0][:1] != alone[0]).any()


def test_kilometres_far_from_the_origin_give_the_same_coefficients():
    small, poses, corner = rolling(), random_poses(20), np.array([500_000.0, 4_000_000.0, 1_500.0])
    workspace = Workspace(tuple(corner[:2]), tuple(corner[:2] + 8_000.0))
    spec = msgspec.structs.replace(small.spec, workspace=workspace)
    large = replace(small, spec=spec, elevation_m=corner[2] + 800.0 * small.elevation_m)
    far_poses = np.hstack([corner + 800.0 * poses[:, :3], poses[:, 3:]])
    np.testing.assert_allclose(
        evaluate(ConeFootprint(large), far_poses)[0], evaluate(ConeFootprint(small), poses)[0], atol=1e-8
    )
