import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.safety.airspace import Airspace
from feo_rt.safety.limiter import Envelope, Setpoint, limit
from layouts import lab

AIRSPACE, ENVELOPE = Airspace(lab()), Envelope(0.1, 0.5, 1.0)
REFERENCE = Setpoint((1.0, 0.0, 0.5), (0.5, 0.0, 0.0), (0.0, 1.0, 0.0))
VECTORS = st.tuples(*[st.floats()] * 3)


def limited(shaped, vehicle_m=(), is_landing=False, is_recovering=False, airspace=AIRSPACE):
    return limit(shaped, REFERENCE, airspace, ENVELOPE, vehicle_m, is_landing, is_recovering)


@settings(derandomize=True, deadline=None)
@given(VECTORS, VECTORS, VECTORS)
def test_whatever_comes_in_what_goes_out_is_inside_the_envelope(position_m, velocity_mps, acceleration_mps2):
    (x, y, z), velocity_mps, acceleration_mps2, _ = limited(
        Setpoint(position_m, velocity_mps, acceleration_mps2)
    )
    assert max(abs(x), abs(y)) <= 1.9 + 1e-9 and -0.1 <= z <= 1.1
    assert math.hypot(*velocity_mps) <= 1.7 + 1e-9 and np.abs(acceleration_mps2).max() <= 2.5


def test_a_sound_setpoint_passes_unchanged_and_one_that_is_not_finite_gives_way_to_its_reference():
    sound = Setpoint((1.85, 0.0, 0.02), (1.0, 1.0, 0.0), (2.0, 0.0, -2.0))
    assert limited(sound) == sound
    assert limited(sound._replace(velocity_mps=(0.0, math.nan, 0.0))) == REFERENCE


def test_a_vehicle_outside_the_fence_is_neither_yanked_in_nor_led_further_out():
    outside_m = [(2.5, 0.0, 0.5)]
    kept_m = [limited(Setpoint((x, 0.0, 0.5)), outside_m).position_m[0] for x in (2.4, 4.0, -4.0)]
    assert kept_m == pytest.approx([2.4, 2.6, -1.9])


def test_only_a_landing_sinks_fast_and_under_the_ground_and_only_a_recovery_offsets_a_pull():
    dive = Setpoint((0.0, 0.0, -3.0), (0.0, 0.0, -2.2), (0.0, 0.0, 8.0))
    assert [part[2] for part in limited(dive)[:3]] == pytest.approx([-0.1, -1.7, 2.5])
    assert [part[2] for part in limited(dive, is_landing=True)[:3]] == [-3.0, -2.2, 2.5]
    assert limited(dive, is_landing=True, is_recovering=True) == dive


def test_a_setpoint_always_fits_its_packet():
    wild = Setpoint((500.0, 0.0, -500.0), (90.0, 0.0, 0.0))
    unlimited = Airspace(lab())
    unlimited.speed_mps = math.inf
    assert np.abs(limited(wild, [(99.0, 0.0, 0.0)], True, airspace=unlimited)[:3]).max() == 32


def test_with_no_finite_reference_either_the_vehicle_is_stopped_where_it_is():
    spoilt = Setpoint((math.nan, 0.0, 0.5))
    assert limit(spoilt, spoilt, AIRSPACE, ENVELOPE, [(1.0, 1.0, 0.5)], False, False) == Setpoint(
        (1.0, 1.0, 0.5)
    )
