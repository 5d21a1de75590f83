import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt import InputError, ergodicity
from feo_rt.config.scenario import Gaussian, Workspace
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.maps import gaussian_image, gaussian_integrals, grid_image
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.sensing.coverage import coverage_image, coverage_sum, outside_share, running_ergodicity
from planning_cases import OBLONG, builtin, variant

BASIS = CosineBasis(Workspace((-3.0, -2.0), (2.5, 2.2), 10))
PATH = np.random.default_rng(0).uniform([-1.2, -1.2, 0.3], [1.2, 1.2, 1.0], (60, 3))


def test_the_cosines_are_orthonormal():
    along = BASIS.cosines((np.arange(200) + 0.5) / 200)
    assert along.T @ along / 200 == pytest.approx(np.eye(10), abs=1e-12)


def test_a_grid_gives_the_same_coefficients_at_any_resolution():
    grid = np.random.default_rng(1).random((3, 5))
    assert BASIS.grid_coefficients(grid) == pytest.approx(
        BASIS.grid_coefficients(np.kron(grid, np.ones((7, 4))))
    )


@given(st.floats(-3.5, 3.0), st.floats(-2.5, 2.7), st.floats(0.15, 5.0))
def test_a_gaussian_is_cut_to_the_workspace_as_a_fine_grid_would_cut_it(x, y, sigma):
    gaussians = [Gaussian(1.0, (x, y), sigma)]
    total = gaussian_integrals(BASIS, gaussians)
    assert total / total[0, 0] == pytest.approx(
        BASIS.grid_coefficients(gaussian_image(BASIS, gaussians, 600)), abs=2e-3
    )


def test_a_needle_of_a_gaussian_is_a_point():
    needle = gaussian_integrals(BASIS, [Gaussian(1.0, (0.3, 0.7), 1e-6)])
    assert needle == pytest.approx(BASIS.point_sum(np.array([0.3, 0.7])), abs=1e-8)


def test_one_bright_cell_of_a_fine_grid_shows_in_its_picture():
    grid = np.zeros((1000, 700))
    grid[990, 3] = 1.0
    assert grid_image(grid, 10)[9, 0] == pytest.approx(100.0)


@pytest.mark.parametrize("sampling", ["grid", "polar", "exact"])
def test_the_metric_tends_to_the_point_metric_as_the_footprint_shrinks(sampling):
    target = variant("lab", OBLONG).map.coefficients()
    point = BASIS.distance(BASIS.point_sum(PATH[1:, :2]) / 59, target)
    scenarios = [
        variant("lab", OBLONG, {"sensor.sampling": sampling, "sensor.radius_per_height": radius})
        for radius in (0.1, 0.01, 0.001)
    ]
    gaps = np.abs([ergodicity(scenario, PATH) - point for scenario in scenarios])
    assert gaps[1:] / gaps[:-1] == pytest.approx([0.01, 0.01], rel=0.1)  # second order in the radius


def test_the_exact_disk_is_the_limit_of_its_samples():
    scenario = variant("lab", OBLONG)
    samples = scenario.camera.points(PATH)
    assert coverage_sum(scenario, PATH) == pytest.approx(
        BASIS.point_sum(samples) / samples.shape[1], abs=0.02
    )


def test_the_running_metric_is_the_metric_of_each_prefix():
    path = np.tile(PATH, (100, 1))  # long enough to be taken in several blocks
    running = running_ergodicity(builtin("lab"), path)
    assert [running[8], running[-1]] == pytest.approx(
        [ergodicity(builtin("lab"), p) for p in (path[:10], path)]
    )


def test_a_team_pools_its_looks_and_leaves_out_each_start():
    pooled = np.vstack([PATH[:30], PATH[31:]])
    assert ergodicity(builtin("lab"), [PATH[:30], PATH[30:]]) == pytest.approx(
        ergodicity(builtin("lab"), pooled)
    )


def test_a_disk_on_the_edge_is_half_outside():
    pose = np.array([[2.0, 0.0, 0.5]])
    assert outside_share(builtin("lab"), pose) == pytest.approx(0.5, abs=0.04)
    assert coverage_image(builtin("lab"), pose, 40).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (PATH[:1], "2 or more rows"),
        (PATH[:, :2], "3 or 5 columns"),
        (PATH * np.nan, "is nan"),
        ([], "shape is"),
    ],
)
def test_a_malformed_path_is_refused(path, cause):
    with pytest.raises(InputError, match=cause):
        ergodicity(builtin("lab"), path)


def test_memory_bounds_the_debt_but_reports_the_true_ergodicity():
    target, look = builtin("lab").map.coefficients(), BASIS.point_sum(np.array([0.0, 0.0]))
    memory = CoverageMemory(BASIS.weights, target, largest_surplus=10.0)
    for _ in range(100):
        memory.add(np.tile(look.ravel(), (5, 1)))
    assert memory.metric(memory.surplus) == pytest.approx(100.0)
    assert memory.ergodicity == pytest.approx(BASIS.distance(look, target))
    memory.retarget(look, keep=0.5)
    assert (memory.count, memory.ergodicity) == pytest.approx((250.0, 0.0))
