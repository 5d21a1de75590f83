"""The drift against a plain Kalman filter that stands for the firmware's, along one axis."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.estimation.position.drift import Drift
from feo_rt.estimation.position.values import Onboard

STEP = np.array([[1.0, 0.01, 0.5e-4], [0.0, 1.0, 0.01], [0.0, 0.0, 1.0]])


def speed_errors_mps(drag_per_s=0.4, gust_mps2=0.0, bias_mps2=0.0, seed=0):
    """Of the firmware alone, and with the drift, after 8 s of weaving with poses and 3 s at rest without."""
    drift, random = Drift(0.4, 0.4), np.random.default_rng(seed)
    state, covariance = np.zeros(3), np.diag([7e-6, 2e-4, 6e-4])  # position, velocity and false acceleration
    true_m = true_mps = 0.0
    for tick in range(1, 1101):
        now_s = 0.01 * tick
        wanted_mps = math.sin(now_s * math.pi / 5.6) * min(max(8.8 - now_s, 0.0) / 0.8, 1.0)
        felt_mps2 = gust_mps2 * (now_s > 8.5) - drag_per_s * true_mps
        thrust_mps2 = (wanted_mps - true_mps) / 0.01 - felt_mps2
        state = STEP @ state + (thrust_mps2 - 0.4 * state[1]) * np.array([0.5e-4, 0.01, 0.0])
        true_m, true_mps = true_m + 0.005 * (true_mps + wanted_mps), wanted_mps
        covariance = STEP @ covariance @ STEP.T + 0.01 * np.diag([0.0, 2.5e-4, 1e-3])
        if now_s <= 8:
            gain = covariance[0] / (covariance[0, 0] + 1e-4)
            state, covariance = state + gain * (true_m - state[0]), covariance - np.outer(gain, covariance[0])
            drift.pose_sent(now_s, 0.01, False)
        if tick % 5 == 0:
            x, y = random.normal((felt_mps2 + bias_mps2, 0), 0.1)
            sensed = {"velocity_mps": (state[1], 0, 0), "specific_force_mps2": (x, y, 9.81)}
            drift.take(Onboard(now_s, (state[0], 0, 1), 0, 0, 4, False, False, True, **sensed), False)
    return abs(true_mps - state[1]), abs(true_mps - state[1] - drift.at(11.0)[1][0])


@pytest.mark.parametrize("cause", [{"drag_per_s": 0.55}, {"gust_mps2": 1.0}], ids=["drag", "gust"])
def test_most_of_each_error_is_made_up_for(cause):
    alone_mps, helped_mps = np.mean([speed_errors_mps(**cause, seed=seed) for seed in range(4)], axis=0)
    assert alone_mps > 0.15 and helped_mps < 0.5 * alone_mps


def test_a_bias_of_the_accelerometer_is_not_taken_for_a_drift():
    assert np.mean([speed_errors_mps(bias_mps2=0.15, seed=seed)[1] for seed in range(4)]) < 0.06


@pytest.mark.parametrize("is_repeated", [False, True])
def test_one_sample_that_is_repeated_for_lost_packets_is_no_gust(is_repeated):
    drift = Drift(0.4)
    for step in range(50):
        sensed = {
            "specific_force_mps2": (0.5 * (step >= 40), 0, 9.81),
            "imu_age_s": 0.05 * max(step - 40, 0) * is_repeated,
        }
        drift.pose_sent(0.05 * step, 0.01, False)
        drift.take(Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, **sensed), False)
    assert (drift.wind_mps2 < 0.1) == is_repeated


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0.01, 1.0, 1e3]))
def test_wild_reports_leave_it_finite(seed, size):
    drift, random, now_s = Drift(0.4), np.random.default_rng(seed), 0.0
    for _ in range(200):
        now_s += random.choice([0.0, 0.05, 0.05, 0.05, 4.0])
        position_m, velocity_mps, force_mps2 = map(tuple, random.normal(0, size, (3, 3)).tolist())
        if random.random() < 0.7:
            drift.pose_sent(now_s, 0.01, True)
        sensed = {"velocity_mps": velocity_mps, "specific_force_mps2": force_mps2}
        drift.take(Onboard(now_s, position_m, 0, random.normal(), 4, False, False, True, **sensed), False)
        assert np.isfinite([*drift.at(now_s), *drift.despite_poses(), *drift.memory()]).all()
