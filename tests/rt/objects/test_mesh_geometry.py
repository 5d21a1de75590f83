import numpy as np
import pytest
import trimesh

from feo_rt.config.scenario import Workspace
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.errors import InputError
from feo_rt.files.mesh import Mesh
from feo_rt.objects.basis import MeshBasis
from feo_rt.objects.footprints import AimedCone, GaussianFootprint, OrientedCone
from feo_rt.objects.mesh import MeshSurface
from feo_rt.objects.tour import object_tour
from feo_rt.sensing.samples import cone_pattern, sensor_frames

SPHERE = trimesh.creation.icosphere(4)
SQUARE = trimesh.Trimesh([[0, 0, 0], [3, 0, 0], [3, 3, 0], [0, 3, 0]], [[0, 1, 2], [0, 2, 3]])
PATTERN = cone_pattern(25.0, 2, 5)


def surface_of(shape):
    return MeshSurface(Mesh(np.array(shape.vertices, dtype=float), np.array(shape.faces)))


def basis_of(surface, count):
    return MeshBasis(surface.mesh, surface.vertex_areas_m2, count)


def test_a_sphere_has_its_known_eigenvalues():
    basis, degrees = basis_of(surface_of(SPHERE), 100), np.floor(np.sqrt(np.arange(100)))
    np.testing.assert_allclose(basis.eigenvalues, 4 * np.pi * degrees * (degrees + 1), rtol=0.02, atol=1e-6)
    np.testing.assert_allclose(basis.values.T * basis.area_shares @ basis.values, np.eye(100), atol=0.04)


def test_a_square_has_the_eigenvalues_and_weights_of_the_cosines():
    basis, orders = basis_of(surface_of(SQUARE), 100), np.arange(12) ** 2
    expected = np.pi**2 * np.sort((orders[:, None] + orders).ravel())[:100]
    np.testing.assert_allclose(basis.eigenvalues, expected, rtol=0.02, atol=1e-6)
    cosine_weights = np.sort(CosineBasis(Workspace((0, 0), (3, 3), 12)).weights.ravel())[::-1]
    np.testing.assert_allclose(basis.weights, cosine_weights[:100], rtol=0.03)


def test_a_scan_with_seams_holes_fins_and_specks_is_one_object():
    sphere, rng = trimesh.creation.icosphere(3), np.random.default_rng(0)
    edge = sphere.triangles[0, :2]
    fin, sliver = [*edge, 1.1 * edge.mean(axis=0)], [edge[0], edge[0], edge[1]]
    specks = rng.uniform(1.0, 1.5, (40, 1, 3)) + rng.normal(0.0, 0.01, (40, 3, 3))
    kept = sphere.triangles[rng.random(len(sphere.faces)) > 0.01]
    soup = np.concatenate([kept, kept[:50, ::-1], [fin, sliver], specks]).reshape(-1, 3)
    surface = MeshSurface(Mesh(soup, np.arange(len(soup)).reshape(-1, 3)))
    np.testing.assert_allclose(basis_of(surface, 4).eigenvalues[1:], 8 * np.pi, rtol=0.08)
    assert np.linalg.norm(surface.from_nearest_vertex_m(specks[:, 0]), axis=1).max() < 1e-6


def test_a_mesh_without_area_is_refused():
    with pytest.raises(InputError, match="no area"):
        MeshSurface(Mesh(np.outer([0.0, 1.0, 2.0], [1.0, 1.0, 0.0]), np.array([[0, 1, 2]])))


def test_the_basis_is_cached_and_a_damaged_cache_is_replaced(tmp_path, monkeypatch):
    surface = surface_of(SQUARE)
    first = basis_of(surface, 3)
    (saved,) = (tmp_path / "meshes").iterdir()
    saved.write_bytes(saved.read_bytes()[:999])
    np.testing.assert_allclose(basis_of(surface, 3).eigenvalues, first.eigenvalues, atol=1e-9)
    monkeypatch.setattr("feo_rt.objects.basis._solve_modes", None)
    np.testing.assert_allclose(basis_of(surface, 3).eigenvalues, first.eigenvalues, atol=1e-9)


@pytest.mark.parametrize(
    "shape", [SQUARE, trimesh.creation.cylinder(0.1, 2.0, sections=300)], ids=["refined", "thinned"]
)
def test_the_first_guess_keeps_its_distance_from_the_files_own_faces(shape):
    surface = surface_of(shape)
    shares = surface.vertex_areas_m2 / surface.vertex_areas_m2.sum()
    knots = object_tour(surface, shares, np.ones_like(shares), surface.vertex_distance_m(0.1, 0.3), 0.3, 40)
    along = np.linspace(knots[:-1], knots[1:], 5).reshape(-1, 3)
    assert np.linalg.norm(np.diff(knots, axis=0), axis=1).max() <= 0.3
    assert 0.1 <= surface.clearance_m(knots) <= trimesh.proximity.closest_point_naive(shape, along)[1].min()
    assert surface.clearance_m(np.array([[0.05, 0.05, 1.5], [0.05, 0.05, -1.5]])) <= 0.0


def test_the_first_guess_does_not_enter_a_scan_through_a_hole():
    surface = surface_of(trimesh.Trimesh(SPHERE.vertices, SPHERE.faces[SPHERE.triangles_center[:, 2] > -0.9]))
    shares = surface.vertex_areas_m2 / surface.vertex_areas_m2.sum()
    knots = object_tour(surface, shares, np.ones_like(shares), 0.15, 0.3, 200)
    assert np.linalg.norm(knots[knots[:, 2] > -0.6], axis=1).min() > 1.0


def evaluate(footprint, poses):
    coefficients = np.empty((len(poses), 3))
    footprint.evaluate(poses, coefficients, None)
    return coefficients


@pytest.fixture(scope="module")
def egg():
    """The mean of the coordinates stands in for modes, so a footprint's coefficients are its centre."""
    surface = surface_of(trimesh.Trimesh(SPHERE.vertices * [1.0, 0.7, 1.3], SPHERE.faces))
    areas, values = surface.vertex_areas_m2, surface.mesh.vertices_m
    cone = OrientedCone(surface, values, PATTERN)
    return surface, {
        "oriented": cone,
        "aimed": AimedCone(surface, areas, cone),
        "gaussian": GaussianFootprint(surface, areas, values, 0.2),
    }


POSES = np.array(
    [
        [0.1, 0.2, 1.8, 0.0, 0.0],
        [0.1, 0.1, 2.0, 1e-4, 1.0],
        [-1.5, 0.3, 0.4, 1.4, 0.2],
        [0.9, 1.0, -0.7, 2.2, 3.5],
    ]
)


@pytest.mark.parametrize("method", ["oriented", "aimed", "gaussian"])
def test_jacobians_match_finite_differences(egg, method):
    footprint, poses = egg[1][method], POSES if method == "oriented" else POSES[:, :3].copy()
    jacobian = np.empty((*poses.shape, 3))
    footprint.linearize(poses, jacobian, None)
    rises = [
        evaluate(footprint, poses + d) - evaluate(footprint, poses - d) for d in 1e-7 * np.eye(poses.shape[1])
    ]
    np.testing.assert_allclose(jacobian, np.stack(rises, axis=1) / 2e-7, atol=1e-5)


def test_the_gaussian_matches_numpy(egg):
    surface, footprints = egg
    squares = ((POSES[:, None, :3] - surface.mesh.vertices_m) ** 2).sum(axis=2)
    weights = surface.vertex_areas_m2 * np.exp(-squares / 0.08)
    expected = weights @ surface.mesh.vertices_m / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(evaluate(footprints["gaussian"], POSES[:, :3].copy()), expected, atol=1e-6)


def test_a_cone_credits_only_the_rays_that_hit():
    surface = surface_of(SQUARE)
    cone = OrientedCone(surface, surface.mesh.vertices_m, PATTERN)
    poses = np.array([[0.1, 1.0, 1.0, 0.1, 0.3], [1.0, 1.0, 1.0, np.pi, 0.0]])
    rays = PATTERN @ sensor_frames(poses)[0]
    on_floor = poses[0, :3] - rays / rays[:, 2:]
    hit = on_floor[:, 0] > 0.0
    np.testing.assert_allclose(evaluate(cone, poses), [on_floor[hit].mean(axis=0), [0, 0, 0]], atol=1e-12)
    assert 0.5 < cone.missed_share(poses) == 1.0 - hit.mean() / 2


def test_the_aimed_cone_points_at_the_nearest_surface(egg):
    aimed = egg[1]["aimed"].aimed(np.array([[0.0, 0.0, 2.0], [0.0, 1.5, 0.0]]))
    np.testing.assert_allclose(sensor_frames(aimed)[:, 0], [[0, 0, -1], [0, -1, 0]], atol=0.01)
