import numpy as np
import pytest

from feo_rt.safety.lag import LagWatch


def sway(time_s):
    return 0.15 + 0.1 * np.sin(7 * time_s) + 0.04 * np.sin(13 * time_s)


def watch_tilts(watch, tilt, lag_s, from_s, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.002, 40)
    for time_s, error in zip(from_s + 0.05 * np.arange(40), noise, strict=True):
        watch.take_tilts(time_s, tilt(time_s), time_s, tilt(time_s - lag_s) + error)
    return watch.lag_s


@pytest.mark.parametrize(("lag_s", "expected_s"), [(0, 0), (0.03, 0), (0.1, 0.1), (0.16, 0.16)])
def test_the_tilts_give_the_lag_and_its_end(lag_s, expected_s):
    watch = LagWatch()
    assert watch_tilts(watch, sway, lag_s, 0.0) == pytest.approx(expected_s, abs=0.021)
    assert watch_tilts(watch, sway, 0.0, 2.0) == 0


def test_a_hover_is_no_evidence():
    assert watch_tilts(LagWatch(), lambda time_s: 0.01, 0.1, 0.0) == 0


def test_slow_errors_of_the_onboard_tilt_are_no_lag():
    watch = LagWatch()
    for time_s in 0.05 * np.arange(200):
        tilt, error = 0.15 + 0.1 * np.sin(1.2 * time_s), 0.03 * np.cos(1.2 * time_s)
        watch.take_tilts(time_s, tilt + error, time_s, tilt)
        assert watch.lag_s == 0


def lag_after(frames, speed_mps=1.0):
    """`frames`: (arrival, capture) of each pose after one at time 0."""
    watch = LagWatch()
    for arrival_s, captured_s in [(0.0, 0.0), *frames]:
        watch.take_position(arrival_s, (speed_mps * captured_s, 0.0, 0.5), (speed_mps, 0.0, 0.0))
    return watch.lag_s


def test_poses_that_carry_on_after_a_pause_are_late():
    frames = [(0.1 + 0.01 * i, 0.01 * i) for i in range(1, 10)]
    assert lag_after(frames) == pytest.approx(0.1)
    assert lag_after(frames, speed_mps=0.0) == 0


def test_an_occlusion_or_a_burst_is_no_lag():
    assert lag_after([(0.11, 0.11), (0.12, 0.12)]) == 0
    assert lag_after([(0.11 + 1e-4 * i, 0.01 * i) for i in range(1, 12)]) == 0
