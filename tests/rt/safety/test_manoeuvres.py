import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.model.load import with_overrides
from feo_rt.safety import manoeuvres
from feo_rt.safety.airspace import Airspace, positions_at
from layouts import lab, random_point


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.1, 0.5, 3.0, None]), st.sampled_from([0.05, 0.5, 4.0]))
def test_manoeuvres_keep_whatever_limits_a_scenario_has(seed, speed_mps, acceleration_mps2):
    random = np.random.default_rng(seed)
    accelerations = (acceleration_mps2 * random.uniform(0.5, 1, 3)).tolist()
    scenario = lab(limits__speed=speed_mps, limits__acceleration=accelerations, limits__upper=[1.8, 1.8, 6.0])
    airspace = Airspace(scenario)
    here, via, there = (random_point(random, scenario) for _ in range(3))
    state = np.pad(here, (0, 3))
    travel = manoeuvres.travel(airspace, state, [via, via, there], 5.0)
    assert airspace.breach(travel, low=False) is None
    assert travel.states[-1, :3] == pytest.approx(there)
    moving = travel.states[random.integers(len(travel.states))]
    assert airspace.breach(manoeuvres.brake(airspace, moving, 5.0), low=False) is None
    for blind, most_mps in ((False, 0.35), (True, 0.8)):
        landing = manoeuvres.land(airspace, state, [there], blind, 5.0)
        assert airspace.breach(landing, low=True) is None
        assert -landing.states[np.argmax(landing.states[:, 2] < 0.02), 5] < most_mps
        assert landing.states[-1, 2] < -1


def test_a_blind_landing_has_moved_aside_before_it_meets_the_ground():
    airspace, state = Airspace(lab()), np.array([1.8, 0, 1, 0, 0, 0])
    aside = manoeuvres.land_blind(airspace, state, np.array([1.55, 0]), 0.0)
    assert aside.end_time_s <= manoeuvres.land(airspace, state, [], True, 0.0).end_time_s + 0.1
    assert aside.states[aside.states[:, 2] < 0.1, 0] == pytest.approx(1.55)


@given(st.floats(1.5, 2.9), st.floats(-1, 1), st.tuples(*[st.floats(-0.68, 0.68)] * 3), st.floats(0, 3))
def test_a_blind_landing_from_any_motion_keeps_the_limits(height_m, x_m, velocity_mps, inset_m):
    airspace = Airspace(with_overrides(lab(), {"limits.upper": [1.8, 1.8, 3.5]}))
    landing = manoeuvres.land_blind(
        airspace, np.array([x_m, 1.3, height_m, *velocity_mps]), np.array([x_m, 1.3 - inset_m]), 0.0
    )
    assert airspace.breach(landing, low=True) is None
    assert landing.states[3, 5] < min(velocity_mps[2], 0.0) + 0.25  # it does not wait until it has stopped
    assert landing.states[landing.states[:, 2] < 0.1, 3:5] == pytest.approx(0.0, abs=1e-6)


def test_no_blind_landing_begins_too_fast_to_stop_above_the_ground():
    assert manoeuvres.land_blind(Airspace(lab()), np.array([0, 0, 0.25, 1.2, 0, 0]), np.zeros(2), 0.0) is None


def test_a_blind_landing_outruns_an_estimate_that_sinks_by_itself():
    landing = manoeuvres.land(Airspace(lab()), np.array([0, 0, 4.0, 0, 0, 0]), [], True, 0.0)
    drift_m = 0.5 * 0.06 * (landing.times_s + 2.0) ** 2  # an accelerometer bias, since 2 s before
    assert (landing.states[:, 2] + drift_m).min() < 0


def test_positions_match_the_trajectorys_own_samples():
    travel = manoeuvres.travel(Airspace(lab()), np.array([0, 0, 0.5, 0, 0, 0]), [np.ones(3)], 2.0)
    times_s = np.linspace(1, 6, 77)
    assert positions_at(travel, times_s) == pytest.approx(
        np.array([travel.sample(t)[0][:3] for t in times_s])
    )
