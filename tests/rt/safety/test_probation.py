import math

import pytest

from feo_rt.safety.checks import Onboard
from feo_rt.safety.probation import Probation, needs_probation

HERE, THERE = (1.0, 0.0, 0.5), (1.5, 0.0, 0.5)
ONBOARD = Onboard(0.0, HERE, tilt=0.1, yaw=0.0, battery_v=3.7, crashed=False, locked=False)
GOOD = HERE, 0.1, 0.0


@pytest.mark.parametrize(
    ("poses", "expected"),
    [
        ([GOOD] * 3 + [(THERE, 1.0, 1.0)], ["missing", "missing", "", ""]),
        ([GOOD, GOOD, (THERE, 0.1, 0.0), GOOD], ["missing", "missing", "jump", "missing"]),
        ([(HERE, 0.1, math.pi)] * 3 + [(HERE, 3.0, 0.0), GOOD], ["missing", "missing", "flip", "flip", ""]),
    ],
)
def test_poses_are_believed_once_they_have_agreed_with_the_vehicle(poses, expected):
    probation = Probation((1.0, 0.0, 0.0))
    assert [probation.objection(*pose, ONBOARD) for pose in poses] == expected


def test_without_telemetry_nothing_is_vouched_for():
    probation = Probation((0.0, 0.0, 0.0))
    assert {probation.objection(*GOOD, None) for _ in range(5)} == {"jump"}


def test_a_restart_or_a_gap_that_the_vehicle_has_bridged_calls_for_probation():
    assert needs_probation(True, 0.01, None, 0.0)
    assert [needs_probation(False, gap_s, ONBOARD, 0.0) for gap_s in (0.1, 0.5, 3.0)] == [False, True, False]
    assert not needs_probation(False, 0.5, ONBOARD, 1.0)
