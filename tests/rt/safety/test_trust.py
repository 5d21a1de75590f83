import pytest

from estimates import RECKONED, SEEN, estimate
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Verdict
from feo_rt.safety.phases import Trust
from feo_rt.safety.trust import TRUST_TABLE, Activity, assess

CASES = [
    ({}, "tracked", 3),
    ({"age_s": 0.07, "verdict": Verdict.JUMP}, "tracked", 3),
    ({"lag_doubt_s": 0.2}, "lag_unverified", 2),
    ({"lag_doubt_s": 0.2, "lag_doubt_m": 0.05}, "lag_unverified", 1),
    ({"age_s": 0.02, "verdict": Verdict.LATE}, "lag_unverified", 2),
    ({"is_proven": False, "lag_doubt_s": 0.2}, "unproven", 1),
    ({"age_s": 0.1, "verdict": Verdict.MISSING}, "coasting", 0),
    ({"age_s": 0.9, "verdict": Verdict.CONFIRMING}, "reacquiring", 0),
    ({"age_s": 1.1, "verdict": Verdict.CONFIRMING}, "lost", 0),
]


def assessed(activity=Activity.MOVING, height_m=1.0, **facts):
    return assess(estimate(**facts), activity, height_m, THRESHOLDS)


@pytest.mark.parametrize(("facts", "trust", "sending"), CASES)
def test_each_state_and_in_how_many_activities_its_poses_are_sent(facts, trust, sending):
    positions = [assessed(activity, **facts) for activity in Activity]
    assert {position.trust for position in positions} == {trust}
    assert [position.may_send for position in positions] == [index < sending for index in range(3)]


def test_every_state_has_a_row_and_a_case():
    assert set(TRUST_TABLE) == set(Trust) == {trust for _, trust, _ in CASES}


def test_from_high_up_a_position_is_given_up_sooner():
    states = [assessed(height_m=high, age_s=age).trust for age, high in ((0.7, 1.0), (0.7, 2.0), (0.55, 2.0))]
    assert states == ["coasting", "lost", "coasting"]


@pytest.mark.parametrize(
    ("facts", "best", "steered_by"),
    [
        ({}, SEEN, SEEN),
        ({"lag_doubt_s": 0.2}, SEEN, RECKONED),
        ({"lag_doubt_s": 0.2, "reckoned": None}, SEEN, SEEN),
        ({"is_proven": False}, RECKONED, RECKONED),
        ({"age_s": 0.5, "reckoned": None}, None, None),
    ],
)
def test_no_reference_starts_from_poses_that_the_vehicle_is_not_sent(facts, best, steered_by):
    assert (assessed(**facts).best, assessed(**facts).steered_by) == (best, steered_by)
