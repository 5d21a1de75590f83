from typing import get_args

import pytest
from scipy.spatial.transform import Rotation

from feo_rt.config.rig import Crazyflie, EulerOrder, Mocap
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.geometry.rotations import angle_between


@pytest.mark.parametrize("order", get_args(EulerOrder))
def test_angles_that_the_qualisys_client_misread_are_put_right(order):
    transform = ArenaTransform(Mocap("qualisys", "127.0.0.1", euler_order=order), Crazyflie("", "cf1", 0.03))
    for true in Rotation.random(50, 1):
        streamed = Rotation.from_euler("XYZ", true.as_euler(order.upper()))
        assert angle_between(transform.attitude(tuple(streamed.as_quat())), tuple(true.as_quat())) < 1e-6
