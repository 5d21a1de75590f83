import numpy as np
import pytest

from feo_rt.sensing.coverage import coverage_sum, outside_share
from feo_rt.sensing.disk import FactoredDisk, SampledDisk, disk_footprint
from feo_rt.sensing.footprint import Pull
from planning_cases import OBLONG, variant

POSES = np.random.default_rng(0).uniform([-1.8, -1.8, 0.25], [1.8, 1.8, 1.0], (12, 3))
SENSORS = [
    {"sensor.sampling": "exact"},
    {"sensor.sampling": "grid", "sensor.step": 0.35},
    {"sensor.sampling": "polar", "sensor.spokes": 6},
    {"sensor.sampling": "polar", "sensor.spokes": 5},
]


def evaluated(footprint, poses):
    coefficients, overhang = np.empty((len(poses), 100)), np.empty((len(poses), 4))
    footprint.evaluate(poses, coefficients, overhang)
    return np.hstack([coefficients, overhang])


def linearized(footprint, poses):
    jacobian, overhang = np.empty((len(poses), 3, 100)), np.empty((len(poses), 4, 3))
    footprint.linearize(poses, jacobian, overhang)
    return np.concatenate([jacobian, overhang.mT], axis=2)


@pytest.mark.parametrize("sensor", SENSORS)
def test_the_kernel_matches_plain_numpy(sensor):
    scenario = variant("lab", OBLONG, sensor)
    expected = np.array([coverage_sum(scenario, pose[None]).ravel() for pose in POSES])
    assert evaluated(disk_footprint(scenario), POSES)[:, :100] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sensor", SENSORS)
def test_the_jacobian_matches_finite_differences(sensor):
    footprint = disk_footprint(variant("lab", OBLONG, sensor))
    slopes = [
        (evaluated(footprint, POSES + h) - evaluated(footprint, POSES - h)) / 2e-6 for h in 1e-6 * np.eye(3)
    ]
    assert linearized(footprint, POSES) == pytest.approx(np.stack(slopes, axis=1), abs=1e-6)


@pytest.mark.parametrize("modes", [3, 8, 10, 17])
def test_the_sums_match_the_rows(modes):
    footprint, rows = disk_footprint(variant("lab", OBLONG, {"workspace.modes": modes})), len(POSES)
    coefficients, jacobian = np.empty((rows, modes**2)), np.empty((rows, 3, modes**2))
    footprint.evaluate(POSES, coefficients, np.empty((rows, 4)))
    footprint.linearize(POSES, jacobian, np.empty((rows, 4, 3)))
    total, gradient = np.empty(modes**2), np.zeros((rows, 3))
    pull = np.random.default_rng(1).normal(size=modes**2)
    footprint.sum(POSES, total, np.empty((rows, 4)))
    lowest = np.empty((rows, 3, 4))
    footprint.pull_back(POSES, Pull(pull, np.arange(3), gradient), lowest, np.empty((rows, 4, 3)))
    assert np.array_equal(lowest, jacobian[:, :, [0, 1, modes, modes + 1]])
    assert total == pytest.approx(coefficients.sum(axis=0), abs=1e-12)
    assert gradient == pytest.approx(jacobian @ pull, abs=1e-11)


def test_the_factored_form_matches_the_papers_per_sample_form():
    scenario = variant("lab", OBLONG, SENSORS[1])
    factored, sampled = disk_footprint(scenario), SampledDisk(scenario)
    assert isinstance(factored, FactoredDisk)
    assert linearized(factored, POSES) == pytest.approx(linearized(sampled, POSES), abs=1e-3)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_footprint_without_overhang_is_under_two_percent_outside_even_in_a_corner(sensor):
    scenario = variant("lab", sensor)
    corner = np.array([[2.0, -2.0, 1.0]])
    overhang = evaluated(disk_footprint(scenario), corner)[0, 100:]
    corner[0, :2] += 4.0 * np.array([-overhang[1], overhang[2]]) * (1 + 1e-9)
    assert outside_share(scenario, corner) <= 0.02


def test_wild_poses_stay_inside_the_table():
    poses = np.array([[0.0, 0.0, np.nan], [0.0, 0.0, 1e300], [0.0, 0.0, -np.inf]])
    assert np.isfinite(evaluated(disk_footprint(variant("lab")), poses)[:, :100]).all()
