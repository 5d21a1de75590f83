import pytest

from feo_rt.safety.faults import RULES, Action, Fault, FaultTracker, worst_action


def actions(story):
    """`story`: (time, causes) in order. Returns the action after each."""
    tracker, found = FaultTracker(), []
    for now_s, causes in story:
        tracker.update(causes, now_s)
        found.append(worst_action(tracker.raised_s, now_s))
    return found


def test_every_fault_has_a_rule():
    assert set(RULES) == set(Fault)


def test_the_worst_fault_wins():
    causes = {Fault.RECORDER_FAILED, Fault.PLAN_STALE, Fault.LINK_LOST}
    assert actions([(0, causes), (1, causes | {Fault.TUMBLE})]) == [Action.LAND, Action.CUT]


def test_a_cause_must_last_without_a_break():
    low = {Fault.BATTERY_LOW}
    story = [(0, low), (1.0, low), (1.1, set()), (1.2, low), (2.6, low), (2.8, low)]
    assert actions(story) == [Action.CONTINUE] * 5 + [Action.LAND]


def test_a_hold_clears_once_its_cause_has_stayed_away():
    story = [(0, {Fault.POSITION_STALE}), (0.3, set()), (0.9, set())]
    assert actions(story) == [Action.HOLD, Action.HOLD, Action.CONTINUE]


def test_a_flickering_hold_becomes_a_landing():
    story = [(0.2 * i, {Fault.TELEMETRY_SILENT} if i % 2 == 0 else set()) for i in range(17)]
    assert actions(story)[-4:] == [Action.HOLD, Action.HOLD, Action.LAND, Action.LAND]


def test_an_operator_may_hold_for_any_time_and_resumes_at_once():
    hold = {Fault.OPERATOR_HOLD}
    assert actions([(0, hold), (300, hold), (300.02, set())]) == [Action.HOLD, Action.HOLD, Action.CONTINUE]


def test_a_landing_without_a_position_is_a_descent():
    assert actions([(0, {Fault.OPERATOR_LAND, Fault.POSITION_STALE})]) == [Action.DESCEND]


@pytest.mark.parametrize(
    "fault", [fault for fault in Fault if RULES[fault].action in (Action.LAND, Action.CUT)]
)
def test_what_lands_or_cuts_never_clears(fault):
    assert actions([(0, {fault}), (20, {fault}), (1000, set())])[-1] is RULES[fault].action


@pytest.mark.parametrize(("period_s", "action"), [(0.9, Action.DESCEND), (3.0, Action.HOLD)])
def test_a_hold_that_keeps_coming_back_becomes_a_landing(period_s, action):
    gap = [(0.0, {Fault.POSITION_STALE}), (0.1, set()), (0.7, set())]
    assert max(actions([(period_s * n + at_s, causes) for n in range(9) for at_s, causes in gap])) is action
