"""A vehicle that hovers in place while it rolls, so any acceleration is an error."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from feo_rt.estimation.position.inertial import Inertial
from feo_rt.estimation.position.values import Onboard


def report(time_s, imu_age_s, sign=1):
    attitude, sampled = (Rotation.from_euler("x", 2 * at_s) for at_s in (time_s, time_s - imu_age_s))
    sensed = {
        "quaternion": tuple(sign * attitude.as_quat()),
        "specific_force_mps2": tuple(sampled.inv().apply((0, 0, 9.81))),
    }
    return Onboard(time_s, (0, 0, 1), 0, 0, 4, False, False, imu_age_s=imu_age_s, **sensed)


@pytest.mark.parametrize("imu_age_s", [0.0, 0.02, 0.05])
def test_a_sample_is_turned_by_the_attitude_of_its_own_time(imu_age_s):
    inertial = Inertial()
    inertial.take(report(-0.05, 0.0))
    for step in range(20):
        inertial.take(report(0.05 * step, imu_age_s, sign=(-1) ** step))
    times_s, positions_m = inertial.path()
    assert times_s[-1] == pytest.approx(0.95 - imu_age_s) and np.abs(positions_m).max() < 1e-3


def test_a_sample_that_is_repeated_for_a_lost_packet_stands_in_and_keeps_the_path_whole():
    inertial = Inertial()
    for step, imu_age_s in enumerate([0.03, 0.03, 0.0801, 0.13, 0.18, 0.03]):
        inertial.take(report(0.05 * step, imu_age_s))
    assert inertial.path()[0] == pytest.approx(0.05 * np.arange(6) - 0.03)
