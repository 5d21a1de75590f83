import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.config.decks import DECKS
from feo_rt.config.rig import Crazyflie
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.deck_source import DeckSource
from feo_rt.estimation.position.drift import settling_at_variance_s, settling_with_poses_s
from feo_rt.estimation.position.estimator import Estimator
from feo_rt.estimation.position.values import Onboard, Reception, Verdict
from feo_rt.safety import checks
from feo_rt.safety.faults import Fault
from feo_rt.safety.trust import Activity, assess

LIGHTHOUSE = DECKS["lighthouse"]
LIMITS = Thresholds.for_deck(LIGHTHOUSE)
STEADY = [2e-6 * (1 + 0.3 * (n % 2)) for n in range(10)]


def report(step, variance_m2, stations=2, has_refused=False, x_m=0.0):
    reception = Reception((variance_m2,) * 3, stations, has_refused)
    return Onboard(0.05 * step, (x_m, 0.0, 1.0), 0.0, 0.0, 4.0, False, False, True, reception=reception)


def unaided(steps):
    """The variance of a filter whose speed wanders, as the firmware's does."""
    return [2e-6 + 3e-5 * t + 2e-4 * t**2 + 3e-4 * t**3 for t in (0.05 * n for n in range(1, steps + 1))]


def defects(variances_m2, stations=2):
    source = DeckSource(LIGHTHOUSE)
    return [source.read(report(n, each, stations)).defect for n, each in enumerate(variances_m2)]


def test_a_gap_shows_at_once_though_the_list_of_stations_is_old():
    found = defects([*STEADY[:9], *unaided(200), 2e-6])
    assert found[:9:2] == [None] * 5 and set(found[9:-1]) == {Verdict.MISSING} and found[-1] is None


def test_a_lost_packet_of_variances_does_not_end_a_gap():
    growing = unaided(5)
    assert set(defects([*STEADY[:9], *growing, growing[-1]])[9:]) == {Verdict.MISSING}


def test_one_station_counts_until_the_variance_is_too_large():
    found = defects(unaided(200), stations=1)
    assert found[:60] == [None] * 60 and found[-1] is Verdict.MISSING


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.floats(), min_size=1, max_size=6), st.sampled_from([None, 0, 1, 2]))
def test_no_variance_that_is_not_small_and_positive_gives_a_measurement(variances_m2, stations):
    for variance_m2, defect in zip(variances_m2, defects(variances_m2, stations), strict=True):
        assert defect or 0 < variance_m2 <= LIGHTHOUSE.usable_m**2


class Followed:
    def __init__(self):
        self.source, self.step = DeckSource(LIGHTHOUSE), 0
        self.estimator = Estimator(Crazyflie("", mass_kg=0.033), None, LIMITS, lambda _: 0.0)
        self.estimator.align(0.0, 0.0)

    def take(self, variances_m2, **keys):
        for variance_m2 in variances_m2:
            self.step += 1
            onboard = report(self.step, variance_m2, **keys)
            self.has_jumped = self.estimator.take_report(onboard, self.source.read(onboard))
        return self.at(0.0)

    def at(self, later_s):
        position = assess(self.estimator.estimate(0.05 * self.step + later_s), Activity.MOVING, 1.0, LIMITS)
        assert not position.may_send
        return position.trust, set(checks.check_position(position, LIMITS))


def test_the_same_table_trusts_a_deck_and_waits_out_its_normal_gaps():
    flight, growing = Followed(), unaided(40)
    assert flight.take(STEADY[:9]) == ("tracked", set())
    assert flight.take(growing[:17]) == ("coasting", set())
    assert flight.take(growing[17:25]) == ("coasting", {Fault.STATIONS_LOST, Fault.POSITION_STALE})
    assert flight.take(growing[25:])[0] == "lost"
    assert flight.take(STEADY[:1]) == ("tracked", set())
    assert flight.at(2.0) == ("lost", {Fault.POSITION_STALE, Fault.POSITION_LOST})  # the link is to blame


def test_a_gap_that_an_old_list_of_one_station_hid_counts_from_its_start():
    flight, growing = Followed(), unaided(40)
    flight.take(STEADY[:9], stations=1)
    assert flight.take(growing[:19], stations=1) == ("tracked", set())
    assert Fault.POSITION_STALE in flight.take(growing[19:22], stations=0)[1]
    assert flight.take(growing[22:32], stations=0)[0] == "lost"


def test_growth_under_one_station_is_not_held_against_it_for_longer_than_a_list_lasts():
    flight, growing = Followed(), unaided(70)
    flight.take(STEADY[:9])
    flight.take(growing[:60], stations=1)
    assert flight.take(growing[60:62], stations=0)[0] == "coasting"


def test_a_jump_is_followed_and_told():
    flight = Followed()
    flight.take(STEADY[:9])
    assert not flight.has_jumped
    assert flight.take([1.9e-6], x_m=0.2) == ("tracked", set()) and flight.has_jumped
    assert flight.estimator.fix.position_m[0] == 0.2


def test_stations_disagree_only_if_sweeps_keep_being_refused():
    flight = Followed()
    assert flight.take(STEADY[:9] * 2, has_refused=True)[1] == set()
    assert Fault.STATIONS_DISAGREE in flight.take(STEADY[:9] * 3, has_refused=True)[1]


def test_both_ways_to_the_settling_time_agree():
    density_m2s = 0.01**2 * 0.01  # of poses at 100 Hz
    variance_m2 = math.sqrt(2) * 1e-3**0.25 * density_m2s**0.75
    assert settling_at_variance_s(variance_m2) == pytest.approx(settling_with_poses_s(0.01))
