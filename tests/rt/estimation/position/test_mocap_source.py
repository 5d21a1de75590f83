import math

import pytest

from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.estimation.position.mocap_source import MocapSource
from feo_rt.geometry.rotations import IDENTITY

HERE, NO_ROTATION = (1000.0, 0.0, 500.0), (0.0, 0.0, 0.0, 0.0)


def source(forward="pose", **mocap):
    return MocapSource(
        Mocap("vicon", "host", scale=0.001, **mocap), Crazyflie("uri", "cf1", 0.03, forward=forward)
    )


def test_a_pose_is_read_into_the_arena_with_its_noise_wherever_it_is():
    reader = source(noise_m=0.002)
    first, far = reader.read(1.0, (HERE, IDENTITY)), reader.read(1.01, ((9e3, 0.0, 0.0), IDENTITY))
    assert first[:5] == (1.0, None, (1.0, 0.0, 0.5), IDENTITY, pytest.approx(4e-6)) and far.defect is None


@pytest.mark.parametrize(
    ("options", "streamed", "defect"),
    [
        ({}, None, "missing"),
        ({}, (HERE, IDENTITY), "frozen"),
        ({"noise_m": 0.0}, (HERE, IDENTITY), None),
        ({}, ((math.nan, 0.0, 0.0), IDENTITY), "invalid"),
        ({}, (HERE, NO_ROTATION), "invalid"),
        ({"forward": "position"}, (HERE, NO_ROTATION), "frozen"),
        ({"forward": "position"}, ((1.0, 0.0, 0.0), NO_ROTATION), None),
    ],
)
def test_defects(options, streamed, defect):
    reader = source(**options)
    reader.read(1.0, (HERE, IDENTITY))
    assert reader.read(1.01, streamed).defect == defect


def test_a_pause_makes_the_time_of_the_next_poses_doubtful():
    reader = source()
    read = [reader.read(time_s, ((time_s, 0.0, 0.0), IDENTITY)) for time_s in (1.0, 1.01, 1.31)]
    assert read[2].timing_variance_s2 > 0.01 > read[1].timing_variance_s2 and read[2].backlog_s > 0.25
