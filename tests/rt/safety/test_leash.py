import numpy as np
import pytest

from feo_rt.safety.leash import Leash
from feo_rt.safety.limiter import Setpoint

STILL = (0.0, 0.0, 0.0)


def reference_at(time_s):
    return Setpoint((time_s, 0.0, 1.0), (1.0, 0.0, 0.0))


def leash_after(*ticks):
    """Each tick is the time, and when the vehicle was last heard."""
    leash = Leash()
    for now_s, heard_s in ticks:
        leash.update(heard_s, reference_at, now_s)
    return leash


def test_a_vehicle_that_hears_us_is_left_to_catch_up():
    assert leash_after((0, 0), (0.02, 0)).slack(((5, 5, 5), STILL), (0, 0, 1), 0.02) is None


def test_a_jump_of_the_estimate_does_not_wait_for_the_last_restart_to_age():
    leash, seen = leash_after((0, 0), (0.9, 0.9)), ((0.2, 0.0, 1.0), STILL)
    assert leash.slack(seen, (1, 0, 1), 0.9) == seen
    leash.expect_jump(0.92)
    assert leash.slack(seen, (1, 0, 1), 0.92) == seen


def test_after_a_stall_the_reference_goes_to_a_guess_and_then_to_the_first_witness():
    leash = leash_after((0, 0), (0.9, 0.9))
    (x_m, _, _), velocity_mps = leash.slack(None, (0.9, 0, 1), 0.9)
    assert 0.4 < x_m < 0.7 and velocity_mps == STILL
    leash.update(0.92, reference_at, 0.92)
    assert leash.slack(None, (x_m, 0, 1), 0.92) is None
    seen = (0.2, 0.0, 1.0), STILL
    assert [leash.slack(seen, (x_m, 0, 1), now_s) for now_s in (0.94, 0.96, 1.06, 1.5)] == [
        seen,
        None,
        seen,
        None,
    ]


@pytest.mark.parametrize(("position_m", "is_adrift"), [((0.1, 0, 1), False), ((0, 0, 1.1), True)])
def test_height_counts_for_more(position_m, is_adrift):
    assert bool(leash_after((0, 0), (0.3, 0.3)).slack((position_m, STILL), (0, 0, 1), 0.3)) == is_adrift


def test_a_vehicle_outside_the_fence_is_hauled_in_slowly_and_is_not_adrift_meanwhile():
    leash, fence = leash_after((0, 0), (1, 1)), Setpoint((1.8, 0.0, 1.0))
    leash.pay_out((2.8, 0.0, 1.0), fence.position_m, 1.0)
    assert leash.slack(((2.8, 0.0, 1.0), STILL), fence.position_m, 1.0) is None
    assert np.array(leash.eased(fence, 2.0)[:2]) == pytest.approx(np.array([(2.4, 0, 1), (-0.4, 0, 0)]))
    assert leash.eased(fence, 3.6) == fence


def test_a_silent_vehicle_is_waited_for_only_as_long_as_its_firmware_waits():
    ticks = [(0.1 * index, 0.0) for index in range(25)]
    early, late = leash_after(*ticks[:10]), leash_after(*ticks)
    assert early.is_unheard and not early.has_timed_out
    assert late.has_timed_out and not (late.is_unheard or late.is_heard)


@pytest.mark.parametrize("climb_mps", [0.0, -1.2])
def test_after_an_outage_the_pull_on_the_height_is_softened_both_ways_for_a_while(climb_mps):
    leash, sinking = Leash(), Setpoint((0.0, 0.0, 1.0), (0.0, 0.0, -0.6), (0.3, 0.0, 0.0))
    leash.watch(0.0)
    assert leash.softened(sinking, sinking[:2], 0.1) == sinking
    astray = sinking.position_m, (0.0, 0.0, climb_mps)
    x, _, z = leash.softened(sinking, astray, 0.1).acceleration_mps2
    assert x == 0.3 and abs(z + 11.5 * (-0.6 - climb_mps)) == pytest.approx(2.5)
    assert leash.softened(sinking, astray, 2.0) == sinking
