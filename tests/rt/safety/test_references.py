import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dash_planner import dash
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.zones import separation
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety import manoeuvres
from feo_rt.safety.faults import Fault
from feo_rt.safety.references import References
from layouts import lab

PLAIN, RIDGE = lab(), load_scenario("terrain-ridge")
PILLAR = lab(cylinders=[(0.8, 0.0, 0.2)])
PAIR = lab(others=[(0.8, 0.0, 0.5)])
CROWDED = lab([((-0.52, -1, 0), (-0.5, 1, 2))], [(0.4, 0.5, 0.2)], [(0.5, -0.2, 0.5)])
LOW_RIDGE = with_overrides(RIDGE, {"vehicle.start": [5.0, 3.0, 2.4]})


def hovering(scenario):
    references = References(scenario)
    for vehicle, start_m in enumerate(scenario.starts_m):
        state = np.pad(start_m, (0, references.state_size - 3))
        references.impose(vehicle, manoeuvres.brake(references.airspace, state, 0.0))
    return references


def plan(references, controls, dt_s=0.1, start_s=1.0, vehicle=0):
    controls = np.array(controls, dtype=float)
    controls = np.pad(controls, ((0, 0), (0, references.state_size - 3 - controls.shape[1])))
    return Trajectory.integrate(references.state(vehicle, start_s), controls, dt_s, start_s)


def leg(references, offset_m, **options):
    return plan(references, dash(references.airspace.limits, np.array(offset_m, dtype=float)), **options)


def assert_within_limits(scenario, references, times_s):
    limits, paths_m = scenario.spec.limits, []
    for vehicle in range(scenario.vehicle_count):
        rows = np.array([sum(references.setpoint(vehicle, time_s), ()) for time_s in times_s])
        p, v, a, gimbal = np.split(rows, [3, 6, 9], axis=1)
        assert np.isfinite(rows).all()
        for position_m in (p, p + v * np.abs(v) / (2 * np.array(limits.acceleration))):  # now, and stopped
            assert np.maximum(position_m - limits.upper, limits.lower - position_m).max() < 1e-4
        assert np.linalg.norm(v, axis=1).max() < limits.speed + 1e-4
        assert (np.abs(a) - limits.acceleration).max() < 1e-4
        assert (p[:, 2] - scenario.surface.height(*p[:, :2].T)).min() > (limits.clearance or 0) - 0.02
        assert scenario.zones.distance(p).min() > 0
        assert np.abs(gimbal[:, 0]).max() < math.radians(limits.tilt_deg or 0) + 1e-4
        assert np.abs(gimbal[:, 2:]).max() < (limits.angular_rate or 0) + 1e-4
        assert (np.linalg.norm(np.diff(p, axis=0), axis=1) < limits.speed * np.diff(times_s) + 3e-3).all()
        assert all(separation(p - other, scenario.spec.team.separation).min() > 0.95 for other in paths_m)
        paths_m.append(p)


ANY_FLOAT = st.floats() | st.sampled_from([math.nan, math.inf, 1e300, -1.0, 0.0, 1e-9, 1e5])
OFFERS = st.tuples(
    st.integers(0, 2**32),
    st.sampled_from([None, None, None, "state", "control", "dt", "start"]),
    ANY_FLOAT,
)


def wild_offer(references, vehicle, now_s, seed, spoiled, value):
    """Random thrusts, then braking, so that many pass and many just fail. One number may be spoiled."""
    random, dt_s, start_s = np.random.default_rng(seed), 0.1, now_s + 0.05
    state = references.state(vehicle, start_s)
    scale = np.append(references.airspace.acceleration_mps2, [0.3, 0.3])[: len(state) - 3]
    controls = np.repeat(random.uniform(-1.05, 1.05, (2, len(scale))) * scale, random.integers(1, 12), axis=0)
    speed_mps = state[3:6] + dt_s * controls[:, :3].sum(axis=0)
    steps = int(np.abs(speed_mps / scale[:3]).max() / dt_s) + 1
    controls = np.vstack(
        [controls, np.tile(np.pad(-speed_mps / (steps * dt_s), (0, len(scale) - 3)), (steps, 1))]
    )
    if spoiled in ("state", "control"):
        array = state if spoiled == "state" else controls
        array.flat[random.integers(array.size)] = value
    with np.errstate(all="ignore"):
        dt_s, start_s = (
            np.float64(value if spoiled == "dt" else dt_s),
            value if spoiled == "start" else start_s,
        )
        return Trajectory.integrate(state, controls, dt_s, start_s)


@settings(max_examples=80)
@given(st.sampled_from([PLAIN, CROWDED, LOW_RIDGE]), st.lists(OFFERS, min_size=4, max_size=12))
def test_no_input_gets_a_bad_setpoint_past_the_limiter(scenario, offers):
    references = hovering(scenario)
    for step, offer in enumerate(offers):
        now_s, vehicle = 0.4 * step, offer[0] % scenario.vehicle_count
        references.offer({vehicle: wild_offer(references, vehicle, now_s, *offer)}, now_s)
        assert_within_limits(scenario, references, np.linspace(now_s, now_s + 0.4, 11))
    assert_within_limits(scenario, references, np.linspace(now_s, now_s + 5, 100))


@pytest.mark.parametrize("scenario", [PLAIN, CROWDED, LOW_RIDGE])
def test_the_wild_offers_are_neither_all_refused_nor_all_accepted(scenario):
    limiters = [hovering(scenario) for _ in range(60)]
    refusals = [
        each.offer({0: wild_offer(each, 0, 0.0, seed, None, 0)}, 0) for seed, each in enumerate(limiters)
    ]
    assert 6 <= refusals.count(None) <= 54


def test_a_plan_that_touches_every_limit_passes_unchanged():
    references = hovering(PLAIN)
    accepted = plan(references, [(1.5, 0, 0)] * 8 + [(0, 0, 0)] * 7 + [(-1.5, 0, 0)] * 8)
    assert accepted.states[-1, 0] == pytest.approx(1.8) and accepted.states[8, 3] == pytest.approx(1.2)
    assert references.offer({0: accepted}, 0.9) is None
    assert references.setpoint(0, -1.0).position_m == (0, 0, 0.5)
    for time_s in np.arange(1.0, 4.0, 0.02):
        state, control = accepted.sample(time_s)
        assert sum(references.setpoint(0, time_s)[:3], ()) == (*state, *control)


def test_a_swerve_passes_although_braking_straight_from_it_would_not():
    references = hovering(lab(boxes=[((0.9, -1, 0), (1.5, 0.05, 2))]))
    swerve = plan(references, [(1.5, 0, 0)] * 7 + [(0, 1.5, 0)] * 3 + [(-1.5, 0, 0)] * 7 + [(0, -1.5, 0)] * 3)
    assert references.offer({0: swerve}, 0.0) is None
    assert references.offer({0: manoeuvres.brake(references.airspace, references.state(0, 1.85), 1.85)}, 1.85)


@pytest.mark.parametrize(
    ("scenario", "controls", "dt_s", "named"),
    [
        (PLAIN, [(1.6, 0, 0), (-1.6, 0, 0)], 0.1, "acceleration"),
        (PLAIN, [(1, 1, 0), (-1, -1, 0)], 0.9, "speed"),
        (PLAIN, [(0, 0, 0.7), (0, 0, -1.4), (0, 0, 0.7)], 1.0, "fence"),  # between two knots only
        (PLAIN, [(1, 0, 0)], 0.1, "at rest"),
        (lab(limits__clearance=0.45), [(0, 0, -1), (0, 0, 1)], 0.3, "clearance"),
        (PILLAR, [(1, 0, 0), (0, 0, 0), (-1, 0, 0)], 0.9, "keep-out"),  # every knot is outside
        (LOW_RIDGE, [(0, 1, 0), (0, 0, 0), (0, -1, 0)], 1.5, "clearance"),
        (RIDGE, [(0, 0, 0, 0.3, 0)], 3.0, "tilt"),
        (RIDGE, [(0, 0, 0, 0, 0.4)], 0.1, "rate"),
        (PILLAR, [(-1, 0, 0), (1, 0, 0)] + [(0, 0, 0)] * 5000, 1.0, "length"),
    ],
)
def test_each_limit_is_named(scenario, controls, dt_s, named):
    references = hovering(scenario)
    refusal = references.offer({0: plan(references, controls, dt_s)}, 0.0)
    assert refusal.fault is Fault.PLAN_OUT_OF_LIMITS and named in refusal.reason


def test_malformed_discontinuous_and_late_plans_are_told_apart():
    references = hovering(PLAIN)
    good = leg(references, (1, 0, 0))
    elsewhere = Trajectory.integrate(good.states[0] + (0.01, 0, 0, 0, 0, 0), good.controls, 0.1, 1.0)
    assert references.offer({0: plan(hovering(RIDGE), [(0, 0, 0)])}, 0.0).fault is Fault.PLAN_INVALID
    assert references.offer({0: plan(references, [(math.nan, 0, 0)])}, 0.0).fault is Fault.PLAN_INVALID
    assert references.offer({0: elsewhere}, 0.0).fault is Fault.PLAN_DISCONTINUOUS
    assert references.offer({0: good}, 1.01).fault is None
    assert references.rest_time_s(0) < 0.01


def test_only_the_final_descent_may_go_into_the_ground():
    references = hovering(PLAIN)
    assert references.offer({0: leg(references, (1, 0, -1))}, 0.0, low=True)
    assert references.offer({0: leg(references, (0, 0, -6))}, 0.0, low=True)
    assert references.offer({0: leg(references, (0, 0, -1))}, 0.0)
    assert references.offer({0: leg(references, (0, 0, -1))}, 0.0, low=True) is None


def test_a_team_is_judged_in_time_and_as_one():
    references = hovering(PAIR)
    follower, leader = leg(references, (0.9, 0, 0)), leg(references, (0.9, 0, 0), vehicle=1)
    assert "another vehicle" in references.offer({0: follower}, 0.0).reason
    assert references.offer({0: follower, 1: leg(references, (1.2, 0, 0), vehicle=1)}, 0.0)
    assert references.rest_time_s(0) < 0.01
    assert references.offer({0: follower, 1: leader}, 0.0) is None
    # The leader may not brake now: the follower is committed to the place where it would stop.
    assert references.offer({1: manoeuvres.brake(references.airspace, references.state(1, 1.2), 1.2)}, 1.2)


def test_a_landed_vehicle_is_no_obstacle_to_the_search():
    references = hovering(PAIR)
    references.release(1, (0.8, 0.0, 0.0))
    assert references.offer({0: leg(references, (0.8, 0, 0))}, 0.0) is None
    assert references.traffic(0, 0.0).tolist() == [[0.8, 0, 0]]


def test_a_plan_too_long_to_compare_with_the_team_is_refused():
    references = hovering(PAIR)
    assert references.offer({0: plan(references, [(-1, 0, 0), (1, 0, 0)] + [(0, 0, 0)] * 1000, 1.0)}, 0.0)


def test_the_limiter_forgets_old_plans():
    references = hovering(PLAIN)
    for step in range(200):
        assert references.offer({0: plan(references, [(0, 0, 0)], start_s=0.1 * step)}, 0.1 * step) is None
    assert len(references._queues[0]) < 40
