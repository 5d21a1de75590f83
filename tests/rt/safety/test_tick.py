import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.safety.tick import BEFORE_FIRST_TICK, Tick


def ticks(times_s):
    return list(itertools.accumulate(times_s, Tick.next, initial=BEFORE_FIRST_TICK))[1:]


def test_the_first_tick_is_due_for_all_that_has_begun():
    first, second = ticks([100.03, 100.05])
    assert first.is_due(0.1) and first.running_s == 0 and not first.is_due(0.1, from_s=100.04)
    assert not second.is_due(0.1) and second.is_due(0.1, from_s=100.04)
    assert second.running_s == pytest.approx(0.02)


def test_missed_periods_are_not_made_up_after_a_stall():
    assert [tick.is_due(0.1) for tick in ticks([0.01, 0.03, 0.95, 0.95, 0.97, 1.01])] == [1, 0, 1, 0, 0, 1]


@given(st.lists(st.floats(0.0, 0.05), min_size=1, max_size=200), st.floats(0.0, 1.0), st.floats(0.0, 0.1))
def test_work_keeps_its_rate_however_the_ticks_jitter(steps_s, from_s, lead_s):
    each = [tick.ahead(lead_s) for tick in ticks(itertools.accumulate(steps_s, initial=-0.2))]
    due_s = [tick.now_s for tick in each if tick.is_due(0.125, from_s)]
    assert len(due_s) == max((each[-1].now_s - from_s) // 0.125 + 1, 0)
    assert all(-1e-9 <= time_s - from_s - 0.125 * index <= 0.051 for index, time_s in enumerate(due_s))
