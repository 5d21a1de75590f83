from dataclasses import replace

import pytest

from feo_rt.estimation.position.values import Onboard
from feo_rt.safety.phases import Landing
from feo_rt.safety.touchdown import Arrival, Height, LandDetector

RESTING, RECKONED = Height(0.02, 0.0, True), Height(0.4, 0.0, False)


def report(time_s, felt, thrust):
    return Onboard(
        time_s, (0, 0, 0), 0, 0, 4, False, False, specific_force_mps2=(0, 0, 9.81 * felt), thrust=thrust
    )


def is_down_after(samples, height=RECKONED, period_s=0.05, detector=None):
    """`samples`: what the accelerometer feels and what the motors are asked for, in weights."""
    detector = detector or LandDetector()
    for index, sample in enumerate(samples):
        detector.take_report(report(now_s := 10 + period_s * index, *sample), is_cruising=False)
    return detector.is_down(height, 0.3, now_s)


def test_the_ground_is_felt_when_it_carries_the_weight_for_a_while():
    assert is_down_after([(1.0, 0.3)] * 4)
    assert not is_down_after([(1.0, 0.3)] * 2)
    assert not is_down_after([(1.0, 0.3)] * 4, period_s=0.3)


def test_one_sample_that_is_repeated_for_lost_packets_has_not_lasted():
    detector = LandDetector()
    for age_s in 0.0, 0.05, 0.1, 0.15:
        detector.take_report(replace(report(10 + age_s, 1.0, 0.3), imu_age_s=age_s), is_cruising=False)
        assert not detector.is_down(RECKONED, 0.3, 10 + age_s)


@pytest.mark.parametrize("sample", [(1.0, 1.0), (0.3, 0.3), (0.0, 0.0)], ids=["sinking", "diving", "falling"])
def test_nothing_in_the_air_feels_like_the_ground(sample):
    assert not is_down_after([sample] * 40)


@pytest.mark.parametrize(
    ("samples", "is_suspected"),
    [([(1.0, 0.75)] * 6, True), ([(1.0, 1.0), (1.0, 0.25)], False)],
    ids=["resting", "rotors that have yet to slow"],
)
def test_a_vehicle_that_rests_on_most_of_its_thrust_is_suspected_but_not_stopped(samples, is_suspected):
    detector = LandDetector()
    assert not is_down_after(samples, detector=detector) and detector.may_be_down is is_suspected


@pytest.mark.parametrize("height", [Height(0.8, -0.5, True), Height(0.3, 0.0, True), None])
def test_a_vehicle_that_moves_or_is_not_pressed_down_is_not_down_whatever_it_feels(height):
    assert not is_down_after([(1.0, 0.3)] * 9, height)


def test_the_ground_is_felt_under_an_estimate_that_has_sunk_through_it_as_fast_as_the_setpoints():
    detector = LandDetector()
    assert is_down_after([(1.0, 0.3)] * 4, detector=detector)
    assert detector.is_down(Height(-1.0, -1.2, False), -0.9, 10.15)


def test_a_vehicle_that_hovers_on_little_thrust_is_not_taken_for_landed():
    detector = LandDetector()
    for index in range(100):
        detector.take_report(report(0.05 * index, 1.0, 0.55), is_cruising=True)
    assert detector.is_still_flying(6.0) and not detector.is_still_flying(7.0)
    assert not is_down_after([(1.0, 0.55)] * 9, detector=detector)


@pytest.mark.parametrize(
    ("seen", "reference_m", "is_down"),
    [
        (RESTING, -0.05, True),
        (RESTING, 0.02, False),
        (RESTING._replace(is_seen=False), -0.05, False),
        (None, -3.0, False),
        (Height(0.75, 0.0, True), -0.5, False),
        (Height(0.05, -0.3, True), -0.05, False),
    ],
)
def test_the_ground_is_seen_when_the_body_rests_above_setpoints_that_it_hears(seen, reference_m, is_down):
    detector = LandDetector()
    assert [detector.is_down(seen, reference_m, now_s) for now_s in (1.0, 1.1)] == [False, is_down]


def test_a_body_that_rests_a_little_higher_gets_time_to_sink():
    detector, hovering = LandDetector(), Height(0.09, 0.0, True)
    assert [detector.is_down(hovering, -0.05, now_s) for now_s in (1.0, 1.2, 1.4)] == [False, False, True]


@pytest.mark.parametrize(
    ("story", "was_cut", "landing"),
    [
        ([], True, None),
        ([(0, 0.2, 0.3, True), (0.02, 0.1, 0.3, True)], False, Landing.SOFT),
        ([(0, 0.2, None, True), (0.02, 0.1, None, True)], False, Landing.BLIND),
        ([(0, 0.2, 3.0, False), (0.02, 0.1, 3.0, False)], False, Landing.FELL),
        ([(0, -0.5, None, True)], True, Landing.FELL),
        ([(0, 0.8, 0.0, True)], True, Landing.FELL),
        ([(0, 0.8, 0.0, True), (2.4, 0.4, None, False), (2.5, 0.02, 0.0, False)], True, Landing.FELL),
        ([(0, 0.3, 0.3, True), (0.5, 0.16, 0.3, False), (0.52, 0.14, 0.3, False)], True, Landing.SOFT),
    ],
    ids=["never flew", "seen", "blind", "hard", "cut blind", "cut", "fell in a stall", "cut once down"],
)
def test_how_a_flight_ended(story, was_cut, landing):
    arrival, sinking_mps = Arrival(), None
    for _, height_m, sinking_mps, is_powered in story:
        arrival.follow(height_m, None if sinking_mps is None else (0, 0, -sinking_mps), is_powered)
    assert arrival.landing(was_cut, is_seen=sinking_mps is not None) is landing


@pytest.mark.parametrize(
    ("sinking_mps", "is_seen", "landing"),
    [(0.8, False, Landing.BLIND), (1.8, False, Landing.FELL), (1.8, True, Landing.SOFT)],
)
def test_a_dive_that_nobody_saw_end_is_a_fall(sinking_mps, is_seen, landing):
    arrival = Arrival()
    arrival.follow(0.1, None, True)
    arrival.follow_asked(sinking_mps)
    assert arrival.landing(False, is_seen) is landing


@pytest.mark.parametrize("height_m", [0.1, -0.2, -1.0])
def test_a_cut_with_a_deck_is_a_fall_however_low_the_estimate_ends(height_m):
    arrival = Arrival(error_m=0.3)
    arrival.follow(0.14, (0.0, 0.0, 0.0), True)
    arrival.follow(height_m, (0.0, 0.0, 0.0), False)
    assert arrival.landing(was_cut=True, is_seen=True) is Landing.FELL


@pytest.mark.parametrize(("height_m", "landing"), [(0.02, Landing.FELL), (0.12, Landing.SOFT)])
def test_sideways_speed_counts_only_at_the_ground(height_m, landing):
    arrival = Arrival()
    arrival.follow(height_m, (2.0, 0.0, -0.3), True)
    assert arrival.landing(False, True) is landing


@pytest.mark.parametrize(
    ("reports", "thrust", "height_m", "is_down"),
    [(12, 0.65, -0.5, True), (6, 0.65, -0.5, False), (12, 0.65, 0.4, False), (40, 0.75, -0.5, False)],
)
def test_between_outages_the_ground_is_felt_by_less_that_lasts_longer(reports, thrust, height_m, is_down):
    detector = LandDetector()
    for index in range(reports):
        detector.take_report(report(now_s := 0.3 * index, 1.0, thrust), is_cruising=False)
    assert detector.is_down(Height(height_m, -0.3, False), -0.6, now_s) is is_down
