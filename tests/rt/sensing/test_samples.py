import math

import numpy as np
import pytest
from scipy.special import j1

from feo_rt.config.scenario import Sensor
from feo_rt.model.load import load_scenario
from feo_rt.sensing.cones.tangent_plane import tangent_error_bound_m
from feo_rt.sensing.samples import (
    cone_pattern,
    nadir_pattern,
    sensor_frames,
    surface_normals,
)
from terrains import over_function, ridge


@pytest.mark.parametrize(("step", "count"), [(0.5, 13), (0.4, 21), (0.35, 25), (0.3, 37)])
def test_grids_have_the_papers_sample_counts(step, count):
    assert len(nadir_pattern(Sensor(sampling="grid", step=step))) == count


def test_the_exact_pattern_has_the_spectrum_of_a_disk():
    pattern, wavenumbers = nadir_pattern(Sensor(sampling="exact")), np.linspace(0.1, 10.0, 30)
    spectrum = np.cos(np.outer(wavenumbers, pattern @ [0.6, 0.8])).mean(axis=1)
    np.testing.assert_allclose(spectrum, 2 * j1(wavenumbers) / wavenumbers, atol=2e-3)


def test_a_disk_grows_with_the_height_above_the_ground():
    poses = np.array([[5.0, 5.0, 4.0]])
    for scenario in (load_scenario("flat-1"), ridge(sensor__footprint="disk", vehicle__gimbal=False)):
        radius_m = 0.25 * (4.0 - scenario.surface.height_at(5.0, 5.0))
        assert np.linalg.norm(scenario.camera.outlines(poses)[0] - 5.0, axis=1) == pytest.approx(radius_m)


def test_the_sensor_frame_tilts_from_nadir_towards_its_yaw():
    frame = sensor_frames(np.array([[0.0, 0.0, 0.0, math.pi / 6, math.pi / 2]]))[0]
    np.testing.assert_allclose(frame, [[0, 0.5, -(0.75**0.5)], [0, 0.75**0.5, 0.5], [-1, 0, 0]], atol=1e-15)


def test_a_wall_hides_what_is_behind_it():
    scenario = over_function(lambda x, y: 3.0 * (np.abs(x - 5.0) < 0.2))
    points = scenario.camera.points(np.array([[3.0, 5.0, 3.0, 0.9, 0.0]]))
    assert np.abs(points[..., 0] - 4.8).max() < 0.05


def test_the_tangent_plane_respects_its_bound_on_a_sphere():
    radius, centre = 8.0, np.array([5.0, 5.0, -6.0])
    scenario = over_function(lambda x, y: np.sqrt(radius**2 - (x - 5) ** 2 - (y - 5) ** 2) - 6.0, cells=500)
    pattern = cone_pattern(15.0, 3, 12)
    for pose in ([5.0, 5.0, 6.0, 0.0, 0.0], [4.0, 5.0, 5.0, 0.5, 0.0], [7.0, 4.0, 4.0, -0.3, 2.0]):
        poses = np.array([pose])
        contact = scenario.camera.hits(poses, pattern)[0, 0]
        normal, rays = surface_normals(scenario.surface, contact), pattern @ sensor_frames(poses)[0]
        on_plane = pose[:3] + rays * ((contact - pose[:3]) @ normal / (rays @ normal))[:, None]
        error = (np.linalg.norm(on_plane - centre, axis=1) - radius).max()
        assert 0.85 < error / tangent_error_bound_m(scenario.camera, poses) <= 1.0


def test_the_bound_is_infinite_when_the_cone_reaches_over_the_horizon():
    assert tangent_error_bound_m(ridge().camera, np.array([[1.0, 9.0, 0.5, 1.4, 2.0]])) == math.inf
    assert tangent_error_bound_m(ridge().camera, np.array([[1.0, 9.0, 5.0, 2.0, 2.0]])) == math.inf
