import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.config.rig import Crazyflie
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.estimator import Estimator
from feo_rt.estimation.position.frame_counter import FrameCounter
from feo_rt.estimation.position.values import Measurement, Verdict


def follow(taken_s, arrived_s, speed_mps, rate_hz=100, noise_m=5e-4, seed=0, is_steady=True, counter=None):
    """Round a circle. Returns the lag at which the frames count as queued, and the time missed in a hover."""
    counter, missed_s = counter or FrameCounter(Thresholds.for_source(rate_hz, noise_m)), 0.0
    angles = speed_mps * (taken_s if is_steady else np.sin(taken_s))
    positions_m = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    positions_m += np.random.default_rng(seed).normal(0, noise_m, positions_m.shape)
    for lag_s, time_s, position_m in zip(arrived_s - taken_s, arrived_s, positions_m.tolist(), strict=True):
        missed_s += counter.add(time_s, position_m, noise_m**2)
        if counter.is_queued:
            return lag_s, missed_s
    return None, missed_s


@pytest.mark.parametrize("rate_hz", [60, 100, 240])
@pytest.mark.parametrize("growth", [0.05, 0.2, 0.4, 0.6, 1.5])
def test_a_queue_is_found_while_its_lag_is_small(rate_hz, growth):
    taken_s = np.arange(0, 10, 1 / rate_hz)
    lag_s, _ = follow(taken_s, taken_s + growth * np.maximum(taken_s - 5, 0), 1.0, rate_hz)
    assert 0.05 < lag_s < 0.13


def test_in_a_hover_lost_frames_are_only_missed_time():
    taken_s = np.delete(np.arange(0, 15, 0.01), np.s_[500::12])
    lag_s, missed_s = follow(taken_s, taken_s, 0.0)
    assert lag_s is None and missed_s == pytest.approx(0.75, abs=0.1)


@pytest.mark.parametrize("jitter_s", [0, 0.001, 0.003, 0.008])
@pytest.mark.parametrize(("rate_hz", "growth"), [(100, 0.1), (240, 0.1), (240, 0.2)])
def test_a_queue_whose_frames_cannot_be_counted_is_found_by_their_shortfall(rate_hz, growth, jitter_s):
    taken_s = np.arange(0, 15, 1 / rate_hz)
    late_s = growth * np.maximum(taken_s - 10, 0) + np.random.default_rng(0).exponential(
        jitter_s, len(taken_s)
    )
    lag_s, _ = follow(taken_s, np.maximum.accumulate(taken_s + late_s), 0.25, rate_hz, noise_m=0.001)
    assert 0.05 < lag_s < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_gaps_of_several_frames_are_counted_at_a_speed_at_which_one_is_not(seed):
    taken_s = np.arange(0, 15, 0.01)
    queued_s = taken_s + 0.03 * np.ceil(np.maximum(taken_s - 5, 0) / 0.4)
    assert follow(taken_s, queued_s, 0.3, noise_m=0.001, seed=seed)[0] < 0.13
    kept_s = taken_s[(taken_s < 5) | (np.arange(1500) % 40 > 2)]
    assert follow(kept_s, kept_s, 0.3, noise_m=0.001, seed=seed)[0] is None


def test_a_queue_that_drops_its_frames_has_ended_at_any_speed_at_which_it_was_found():
    counter, random, were_queued = FrameCounter(Thresholds()), np.random.default_rng(0), []
    for frame in [*range(500), *range(506, 600)]:
        taken_s = 0.01 * (frame - 6 * (500 < frame < 520))
        counter.add(0.01 * frame, tuple(random.normal((0.35 * taken_s, 0, 0), 0.001)), 1e-6)
        were_queued.append(counter.lag_s > 0.02)
    assert any(were_queued) and not were_queued[-1]


@pytest.mark.parametrize("rate_hz", [100, 360])
def test_a_fast_queue_is_found_in_a_hover_too(rate_hz):
    taken_s = np.arange(0, 7, 1 / rate_hz)
    assert follow(taken_s, taken_s + 0.3 * np.maximum(taken_s - 5, 0), 0.0, rate_hz)[0] < 0.1


def test_steady_losses_do_not_hide_a_queue():
    taken_s = np.arange(0, 10, 0.01)
    taken_s = taken_s[np.random.default_rng(0).random(len(taken_s)) > 0.1]
    assert follow(taken_s, taken_s + 0.1 * np.maximum(taken_s - 5, 0), 1.0)[0] < 0.1


def test_a_counter_that_begins_in_a_queue_needs_the_period():
    taken_s, heir = np.arange(0, 3, 0.01), FrameCounter(Thresholds())
    heir.inherit(0.01, 0.0)
    assert follow(taken_s, 1.3 * taken_s, 1.0)[0] is None
    assert follow(taken_s, 1.3 * taken_s, 1.0, counter=heir)[0] < 0.1


def test_stray_poses_among_lost_frames_are_no_queue():
    counter, random = FrameCounter(Thresholds()), np.random.default_rng(0)
    for time_s in np.arange(0, 30, 0.01)[random.random(3000) > 0.08].tolist():
        stray_m = random.normal(0, 0.3, 3) * (random.random() < 0.02)
        counter.add(time_s, tuple(stray_m + np.array([0.5 * time_s, 0, 0])), 25e-8)
        assert not counter.is_queued


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from([60, 100, 120, 240]),
    st.floats(0, 2),
    st.floats(0, 0.15),
    st.floats(0, 0.01),
    st.integers(0, 99),
)
def test_lost_frames_jitter_and_short_stalls_are_no_queue(rate_hz, speed_mps, lost_share, jitter_s, seed):
    random, taken_s = np.random.default_rng(seed), np.arange(0, 20, 1 / rate_hz)
    lost_share *= 1.0 if speed_mps > 1.5 else 0.1  # in slow flight, many losses pass for a queue
    taken_s = taken_s[(taken_s < 5) | (random.random(len(taken_s)) > lost_share)]
    arrived_s = taken_s + random.exponential(jitter_s + 1e-9, len(taken_s))
    arrived_s[random.integers(len(taken_s), size=10)] += 0.06
    arrived_s = np.maximum.accumulate(arrived_s)
    assert follow(taken_s, arrived_s, speed_mps, rate_hz, seed=seed, is_steady=False)[0] is None


@pytest.mark.parametrize(("rate_hz", "batch_s"), [(120, 0.0156), (100, 0.016), (100, 0.03), (240, 0.02)])
@pytest.mark.parametrize("speed_mps", [0.0, 0.3, 1.0])
def test_frames_that_come_in_batches_are_no_queue_and_hide_none(rate_hz, batch_s, speed_mps):
    taken_s = np.arange(0, 20, 1 / rate_hz) + 0.003
    queued_s = taken_s + 0.15 * np.maximum(taken_s - 10, 0)
    assert follow(taken_s, taken_s + -taken_s % batch_s, speed_mps, rate_hz)[0] is None
    assert follow(taken_s, queued_s + -queued_s % batch_s, speed_mps, rate_hz)[0] < 0.25


def test_a_few_dropouts_in_a_jittery_hover_are_no_queue():
    taken_s = np.arange(0, 14, 0.01)
    taken_s = taken_s[(taken_s < 10) | (taken_s % 1 > 0.055)]
    arrived_s = np.maximum.accumulate(taken_s + np.random.default_rng(0).exponential(0.003, len(taken_s)))
    assert follow(taken_s, arrived_s, 0.0)[0] is None


@pytest.mark.parametrize(("before_hz", "rate_hz"), [(100, 120), (120, 100), (50, 100)])
def test_a_rate_that_is_changed_on_the_pad_is_learnt_and_leaves_no_queue(before_hz, rate_hz):
    estimator = Estimator(Crazyflie("", mass_kg=0.033), 0.0, Thresholds(), lambda _: 0.0)
    for time_s in [*np.arange(0, 20, 1 / before_hz).tolist(), *np.arange(20, 23, 1 / rate_hz).tolist()]:
        estimator.take_measurement(Measurement(time_s, variance_m2=25e-8), (), time_s)
        assert estimator.estimate(time_s).verdict is not Verdict.LATE
    assert estimator.frames.period_s == pytest.approx(1 / rate_hz, rel=0.02)
