import math

import pytest

from feo_rt.estimation.position.values import Motion
from feo_rt.safety.contact import Contact, ContactMonitor, Disturbance
from feo_rt.safety.limiter import Setpoint

SEEN = Motion((0.2, 0.0, 1.0))


def after(*ticks):
    """Each tick is the time, and when the vehicle last answered. The reference moves along x at 1 m/s."""
    monitor, last_s = ContactMonitor(lambda time_s: Setpoint((time_s, 0.0, 1.0), (1.0, 0.0, 0.0))), math.inf
    for now_s, answered_s in ticks:
        monitor.update(answered_s, last_s, now_s)
        last_s = now_s
    return monitor


def test_a_vehicle_that_hears_us_is_left_to_catch_up():
    monitor = after((0, 0), (0.02, 0))
    assert monitor.restart_from(Motion((5, 5, 5)), (0, 0, 1), 0.02) is None
    assert monitor.is_heard and not monitor.is_recovering(0.02)


def test_a_correction_does_not_wait_for_the_last_restart_to_age_and_is_no_outage():
    monitor = after((0, 0), (0.9, 0.9))
    assert monitor.restart_from(SEEN, (1, 0, 1), 0.9) == SEEN
    monitor.expect_correction(0.92)
    assert monitor.restart_from(SEEN, (1, 0, 1), 0.92) == SEEN and monitor.disturbance is Disturbance.OUTAGE
    monitor.expect_correction(2.0)
    assert monitor.disturbance is Disturbance.CORRECTION
    assert monitor.is_recovering(2.7) and not monitor.is_recovering(2.9)


def test_after_a_stall_the_reference_goes_to_a_guess_and_then_to_what_is_first_known():
    monitor = after((0, 0), (0.9, 0.9))
    (x_m, _, _), velocity_mps = monitor.restart_from(None, (0.9, 0, 1), 0.9)
    assert 0.4 < x_m < 0.7 and not any(velocity_mps)
    monitor.update(0.92, 0.9, 0.92)
    assert monitor.restart_from(None, (x_m, 0, 1), 0.92) is None
    found = [monitor.restart_from(SEEN, (x_m, 0, 1), now_s) for now_s in (0.94, 0.96, 1.06, 1.5)]
    assert found == [SEEN, None, SEEN, None]


@pytest.mark.parametrize(("position_m", "is_adrift"), [((0.1, 0, 1), False), ((0, 0, 1.1), True)])
def test_height_counts_for_more(position_m, is_adrift):
    assert (
        bool(after((0, 0), (0.3, 0.3)).restart_from(Motion(position_m, (1, 0, 0)), (0, 0, 1), 0.3))
        == is_adrift
    )


@pytest.mark.parametrize(("speed_mps", "is_adrift"), [(0.9, False), (0.3, True)])
def test_a_vehicle_that_has_braked_in_a_stall_is_not_jerked_back_to_speed(speed_mps, is_adrift):
    found = Motion((0.3, 0.0, 1.0), (speed_mps, 0.0, 0.0))
    assert bool(after((0, 0), (0.4, 0.4)).restart_from(found, (0.4, 0, 1), 0.4)) == is_adrift


def test_a_silent_vehicle_is_waited_for_only_as_long_as_its_firmware_waits():
    ticks = [(0.1 * index, 0.0) for index in range(25)]
    early, late = after(*ticks[:10]), after(*ticks)
    assert early.contact is Contact.SILENT and not early.has_timed_out
    assert late.contact is Contact.GONE and late.has_timed_out
    assert late.restart_from(None, (9, 9, 9), 2.4) is None


def test_a_decks_jump_is_not_followed_in_a_landing():
    monitor, found = ContactMonitor(lambda _: Setpoint((0.0, 0.0, 0.4)), 0.2), Motion((0.0, 0.0, 0.65))
    monitor.expect_correction(1.0)
    assert monitor.restart_from(found, (0.0, 0.0, 0.4), 1.0) is None
    assert monitor.restart_from(found, (0.0, 0.0, 0.4), 1.0, is_landing=True) == found
