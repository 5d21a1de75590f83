"""The governor makes any reference flyable, and the certificate catches what is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.geometry.trajectory import Trajectory
from feo_rt.models.governor import follow, follow_then_brake
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import model_of
from planning_cases import TEAM, ZONES, builtin, variant


def line(position, velocity, push=(0.0, 0.0, 0.0)):
    return Trajectory.integrate(np.array([*position, *velocity], float), np.array([push], float), 0.1)


@given(st.sampled_from(["lab", "flat-1", "terrain-ridge"]), st.integers(0, 10_000), st.floats(0.05, 1.0))
def test_any_reference_is_flown_within_the_limits_and_ends_at_rest(name, seed, dt_s):
    scenario, rng = variant(name, {"surface": None}), np.random.default_rng(seed)
    state = model_of(scenario).starts[0]
    stages = 30 * rng.normal(size=(8, 2 * len(state) - 3)).repeat(10, axis=0)
    flown = Trajectory.integrate(state, follow_then_brake(scenario.envelope, dt_s, state, stages), dt_s)
    assert Certifier(scenario).check([flown]).excess < 1e-12
    assert np.abs(flown.states[-1, 3:6]).max() < 1e-9


def test_a_feasible_reference_passes_unchanged():
    state, controls = (
        model_of(builtin("lab")).starts[0],
        0.3 * np.cos(np.arange(40)[:, None] * [0.2, 0.3, 0.4]),
    )
    stages = np.hstack([Trajectory.integrate(state, controls, 0.1).states[1:], controls])
    assert follow(builtin("lab").envelope, 0.1, state, stages) == pytest.approx(controls, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "trajectories", "limit"),
    [
        ({}, [line((0, 0, 0.5), (0, 0, 0), (1.6, 0, 0))], "acceleration"),
        ({}, [line((0, 0, 0.5), (0.9, 0.9, 0))], "speed"),
        ({}, [line((1.799, 0, 0.5), (0.075, 0, 0), (-1.5, 0, 0))], "position"),  # only between the knots
        ({}, [line((0, 0, np.nan), (0, 0, 0))], "finite numbers"),
        (ZONES, [line((0.95, 0.398, 0.5), (1.0, 0, 0))], "keep-out margin"),
        (ZONES, [line((0.94, 0.399, 0.5), (1.2, 0, 0))], "keep-out margin"),  # only between the knots
        (TEAM, [line((0, 0, 0.5), (1, 0, 0)), line((0.45, 0, 0.5), (-1, 0, 0))], "separation"),
        (TEAM, [line((-1.5, 0, 0.5), (0, 0, 0)), line((1.45, 0, 0.5), (1, 0, 0))], "communication range"),
    ],
)
def test_the_certificate_names_the_broken_limit(changes, trajectories, limit):
    certificate = Certifier(variant("lab", changes)).check(trajectories)
    assert (certificate.feasible, certificate.limit) == (False, limit)


@pytest.mark.parametrize(
    ("state", "control", "limit"),
    [
        ([5, 5, 2.95, 0, 0, -2, 0, 0], [0, 0, 0, 0, 0], "clearance"),
        ([5, 5, 5, 0, 0, 0, 0.78, 0], [0, 0, 0, 0.3, 0], "tilt"),
        ([5, 5, 5, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0.4], "angular rate"),
    ],
)
def test_the_certificate_knows_terrain_and_gimbal(state, control, limit):
    trajectory = Trajectory.integrate(np.array(state, float), np.array([control], float), 0.1)
    assert Certifier(builtin("terrain-ridge")).check([trajectory]).limit == limit


def test_nobody_may_fly_under_a_parked_vehicle():
    parked_m, certifier = np.array([[0.35, 0.0, 2.0]]), Certifier(builtin("lab"))
    assert certifier.check([line((0, 0, 0.3), (1, 0, 0))], parked_m).limit == "separation"


def test_a_vehicle_that_starts_too_close_may_leave_but_come_no_closer():
    certifier = Certifier(variant("lab", ZONES))
    assert certifier.check([line((1.0, 0.37, 0.5), (0, 0.5, 0))]).feasible
    assert not certifier.check([line((1.0, 0.37, 0.5), (0, -0.05, 0))]).feasible
