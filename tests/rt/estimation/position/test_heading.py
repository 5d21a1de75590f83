import math

import pytest

from feo_rt.estimation.position.heading import Turn


def test_a_turn_is_about_the_pad_and_can_be_undone():
    turn = Turn(math.pi / 2, 1.0, 2.0)
    assert turn.point((2.0, 2.0, 0.5)) == pytest.approx((1.0, 3.0, 0.5))
    assert turn.vector((1.0, 0.0, 0.3)) == pytest.approx((0.0, 1.0, 0.3))
    assert turn.yaw(3.0) == pytest.approx(3.0 - 1.5 * math.pi)
    assert turn.undone().point(turn.point((0.3, 0.4, 0.5))) == pytest.approx((0.3, 0.4, 0.5))


def test_no_turn_changes_no_bit():
    point_m = 0.1, 0.2, 0.3
    assert Turn(0.0, 7.0, 7.0).point(point_m) == Turn().vector(point_m) == point_m
