import numpy as np
import pytest

from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.dead_reckoning import DeadReckoning
from feo_rt.estimation.position.drift import Drift
from feo_rt.estimation.position.values import Fix, Onboard


def height_error_m(bias_mps2, rate_hz=100, step_m=0.0, learns=True):
    """A plain Kalman filter holds a hover's height for 6 s, then goes without poses for 2 s."""
    reckoning, state, covariance = DeadReckoning(0.0, THRESHOLDS), np.array([1.0, 0.0]), np.diag([1e-5, 1e-3])
    step = np.array([[1.0, 0.01], [0.0, 1.0]])
    for tick in range(1, 801):
        now_s, seen_m = 0.01 * tick, 1.0 + step_m * (tick > 400)
        state = step @ state + bias_mps2 * np.array([0.5e-4, 0.01])
        covariance = step @ covariance @ step.T + np.diag([0.0, 1e-5])
        if tick <= 600 and tick % (100 // rate_hz) == 0:
            gain = covariance[0] / (covariance[0, 0] + 1e-4)
            state, covariance = state + gain * (seen_m - state[0]), covariance - np.outer(gain, covariance[0])
            reckoning.take_sent(Fix((0.0, 0.0, seen_m), None, now_s), 0.01, now_s)
        if tick % 5 == 0:
            report = Onboard(now_s, (0, 0, state[0]), 0, 0, 4, False, False, True, (0, 0, state[1]))
            reckoning.take_report(report, is_low=not learns)
    return reckoning.at(8.0).position_m[2] - seen_m, reckoning.drift


@pytest.mark.parametrize("rate_hz", [50, 100])
@pytest.mark.parametrize("bias_mps2", [-0.08, 0.05])
def test_the_accelerometers_bias_is_learned_from_the_filter_and_keeps_the_height_true(bias_mps2, rate_hz):
    error_m, drift = height_error_m(bias_mps2, rate_hz)
    assert drift.bias_mps2 == pytest.approx(bias_mps2, rel=0.25)
    assert abs(error_m) < 0.4 * abs(height_error_m(bias_mps2, rate_hz, learns=False)[0])


def test_a_step_in_the_poses_is_not_taken_for_a_bias():
    assert abs(height_error_m(0.0, step_m=0.04)[1].bias_mps2) < 0.02


def test_a_standby_inherits_the_bias():
    standby, (_, drift) = Drift(0.0), height_error_m(0.05)
    standby.inherit(drift.memory(), drift.level_states(), 8.0)
    assert standby.bias_mps2 == drift.bias_mps2


def test_the_drift_is_allowed_for_however_long_it_lasts_since_a_step_would_fling_the_vehicle():
    reckoning = DeadReckoning(0.0, THRESHOLDS)
    reckoning.drift.at = lambda time_s: ((time_s, 0, 0), (1, 0, 0), (0, 0, 0))
    assert [reckoning.uncorrected(now_s)[0][0] for now_s in (9.0, 30.0)] == [9, 30]


@pytest.mark.parametrize(("thrust", "is_wind"), [(1.0, True), (0.7, False)])
def test_near_the_ground_a_push_is_wind_unless_the_floor_carries_some_weight(thrust, is_wind):
    reckoning = DeadReckoning(0.0, THRESHOLDS)
    for step in range(30):
        sensed = {"specific_force_mps2": (1.0 * (step > 10), 0, 9.81), "thrust": thrust}
        reckoning.take_report(Onboard(0.05 * step, (0, 0, 0), 0, 0, 4, False, False, True, **sensed), True)
    assert (reckoning.at(1.45).velocity_mps[0] > 0.5) is is_wind


def test_leaning_into_a_wind_lifts_a_vehicle_above_its_estimate():
    drift, leaning = Drift(0.0), (0.0, -0.05, 0.0, 0.99875)
    for step in range(40):
        force_mps2 = 1.0 * (step > 0), 0, 9.76
        drift.take(
            Onboard(0.05 * step, (0, 0, 1), 0, 0, 4, False, False, True, (0, 0, 0), leaning, force_mps2),
            False,
        )
    assert drift.at(1.95)[1][2] == pytest.approx(0.1 * 1.95, rel=0.1)
