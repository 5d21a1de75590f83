import copy
import itertools

import numpy as np
import pytest

import feo_rt
from feo_rt import InputError, Planner, Unicycle
from feo_rt.models.builtin import FixedWing
from feo_rt.planning.certificate import Certifier
from planning_cases import TEAM, ZONES, builtin, variant
from robot_cases import FIELD, Car, run, strip

LAB, REST = builtin("lab"), np.array([0.0, 0.0, 0.5, 0.0, 0.0, 0.0])


def ticks(duration_s, period_s=0.1):
    return period_s * np.arange(round(duration_s / period_s) + 1)


def uneven(duration_s, began_s=0.0):
    gaps_s = np.random.default_rng(1).uniform(0.0, 0.2, round(duration_s / 0.1))
    return began_s + np.cumsum([0.0, *gaps_s])


def test_a_noisy_loop_searches_the_lab_and_knows_its_own_ergodicity():
    planner = Planner(LAB, duration_s=30)
    states, statuses = run(planner, REST, ticks(30))
    assert set(statuses) == {"searching"}
    assert feo_rt.evaluate(LAB, states[:, :3]).ergodicity < 1e-3
    assert planner.ergodicity == pytest.approx(feo_rt.ergodicity(LAB, states[:-1, :3]), rel=0.1)


def test_uneven_calls_on_any_clock_get_certified_plans_through_the_measured_state():
    scenario = variant("lab", ZONES)
    planner, state, times_s = Planner(scenario, prepare=False), REST, uneven(8, began_s=1.7e9)
    for now_s, next_s in itertools.pairwise(times_s):
        trajectory = planner.step(now_s, state)
        assert trajectory.sample(now_s)[0] == pytest.approx(state, abs=1e-5)
        assert Certifier(scenario).check([trajectory]).feasible
        assert trajectory.states[-1, 3:] == pytest.approx(0.0, abs=1e-9)
        state = trajectory.sample(next_s)[0]
    assert planner.ergodicity < 0.5 * feo_rt.ergodicity(scenario, [REST[:3]] * 2)


@pytest.mark.parametrize("pause_s", [5.0, 1e6])
def test_the_search_goes_on_after_a_pause(pause_s):
    times_s = np.concatenate([ticks(2), 2 + pause_s + ticks(4)])
    states, statuses = run(Planner(LAB, duration_s=30, prepare=False), REST, times_s)
    assert set(statuses) == {"searching"}
    assert np.ptp(states[-30:, :2], axis=0).max() > 0.5


@pytest.mark.parametrize(
    "pushed",
    [
        [2.5, 0.0, 0.5, 1.0, 0.0, 0.0],
        [0.0, 0.0, 0.1, 0.0, 0.0, -0.5],
        [-1.0, 0.0, 0.5, 0.0, 2.0, 0.0],
        [1.7, 1.0, 0.5, 1.2, 0.0, 0.0],
        [-1.0, -1.05, 0.5, 0.0, 0.0, 0.0],
    ],
    ids=["past the fence", "too low", "too fast", "cannot stop", "in a zone"],
)
def test_a_vehicle_that_was_pushed_out_of_its_limits_is_led_back(pushed):
    scenario = variant("lab", {"keep_out.cylinders": [{"centre": [-1.0, -1.2], "radius": 0.2}]})
    planner = Planner(scenario, prepare=False)
    run(planner, REST, ticks(0.5))
    way_back = planner.step(0.5, pushed)
    assert (planner.status, way_back.states[0].tolist()) == ("recovering", pushed)
    assert np.abs(way_back.controls).max() <= 1.5
    states, statuses = run(planner, pushed, 0.5 + ticks(5))
    assert set(statuses[-10:]) == {"searching"}
    assert np.abs(states[-10:, :2]).max() <= 1.8


def test_noise_does_not_stop_a_search_at_a_fixed_height():
    scenario = variant("lab", {"limits.lower": [-1.8, -1.8, 0.5], "limits.upper": [1.8, 1.8, 0.5]})
    planner, state, rng = Planner(scenario, prepare=False), REST, np.random.default_rng(0)
    for time_s in ticks(3):
        state = planner.step(time_s, state + 0.003 * rng.normal(size=6)).sample(time_s + 0.1)[0]
        assert planner.status == "searching"


@pytest.mark.parametrize(("dynamics", "state"), [(None, REST), (Unicycle(), np.zeros(3))])
def test_bad_calls_are_refused_and_change_nothing(dynamics, state):
    tried, untouched = (Planner(LAB, dynamics=dynamics, prepare=False) for _ in range(2))
    for planner in (tried, untouched):
        planner.step(1.0, state)
    for call, message in [
        (lambda: tried.step(1.1, state[:2]), r"state: its shape is \(2,\)"),
        (lambda: tried.step(1.1, [state, state]), "state: its shape"),
        (lambda: tried.step(1.1, state * np.nan), r"state: entry \[0\] is nan"),
        (lambda: tried.step(1.1, "here"), "state: found"),
        (lambda: tried.step(0.9, state), "the clock ran backwards"),
        (lambda: tried.step(np.nan, state), "time_s: found nan"),
        (lambda: tried.step(1.7e18, state), "too large"),
        (lambda: tried.set_map([[1.0, np.nan]]), "row 1, column 2"),
        (lambda: tried.set_map(np.zeros((3, 3))), "zero everywhere"),
        (lambda: tried.set_map(np.ones(4)), "two-dimensional"),
        (lambda: tried.set_map(np.ones((2, 2)), 2.0), "keep_coverage"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert np.array_equal(tried.step(1.1, state).states, untouched.step(1.1, state).states)


@pytest.mark.parametrize(
    "fault", [lambda state: 1 / 0, lambda state: state * np.nan, lambda state: state[:2]]
)
def test_a_model_that_fails_later_is_named_and_the_planner_goes_on(fault):
    class Fickle(Unicycle):
        def step(self, state, control, dt_s):
            return fault(state) if is_broken else super().step(state, control, dt_s)

    is_broken = False
    planner = Planner(LAB, duration_s=1, dynamics=Fickle(), prepare=False)
    state = planner.step(0.0, np.zeros(3)).sample(0.1)[0]
    is_broken = True
    with pytest.raises(InputError, match=r"dynamics\.step: it "):
        planner.step(0.1, state)
    is_broken = False
    assert np.isfinite(planner.step(0.2, state).states).all() and planner.status == "searching"


@pytest.mark.parametrize(
    ("dynamics", "state", "goal"),
    [(*case, goal) for case in [(None, REST), (Unicycle(), np.zeros(3))] for goal in ("ergodic", "find")],
)
def test_a_new_map_draws_the_vehicle_to_its_corner(dynamics, state, goal):
    planner, grid = Planner(LAB, dynamics=dynamics, goal=goal, prepare=False), np.zeros((4, 4))
    states, _ = run(planner, state, ticks(1))
    grid[-1, 0] = 1.0  # the smallest y and x
    planner.set_map(grid, keep_coverage=0.0)
    states, _ = run(planner, states[-1], 1 + ticks(6))
    assert states[-15:, :2].mean(axis=0).max() < -0.9


def test_a_team_gets_a_trajectory_each_and_keeps_apart():
    scenario = variant("lab", TEAM)
    states, statuses = run(
        Planner(scenario, prepare=False), np.pad(scenario.starts_m, ((0, 0), (0, 3))), uneven(3)
    )
    assert statuses.count("searching") > 25
    assert np.linalg.norm(states[:, :, :3] - np.roll(states[:, :, :3], 1, axis=1), axis=2).min() >= 0.3


def test_a_unicycle_goes_round_a_wall_whatever_turn_its_heading_is_given_in():
    scenario = variant("lab", ZONES)
    planner, states = Planner(scenario, 20, dynamics=Unicycle()), [np.array([-0.3, -0.8, 0.0])]
    for time_s in ticks(20)[:-1]:
        wrapped = [*states[-1][:2], np.angle(np.exp(1j * states[-1][2]))]
        states.append(planner.step(time_s, wrapped).sample(time_s + 0.1)[0])
        assert planner.status == "searching"
    path_m = np.array([Unicycle().pose(state) for state in states])
    assert scenario.zones.distance(path_m).min() >= scenario.spec.keep_out.margin
    assert np.linalg.norm(path_m[:, :2] - [1.0, -0.9], axis=1).min() < 0.2


@pytest.mark.parametrize("heading", [-0.6, 0.0, 0.6])
def test_a_unicycle_that_faces_a_wall_from_its_margin_turns_away(heading):
    scenario = variant("lab", ZONES)
    planner = Planner(scenario, 10, dynamics=Unicycle(), prepare=False)
    states, statuses = run(planner, [0.0, 0.0, heading], ticks(2), noise=0.0)
    assert set(statuses[-5:]) == {"searching"} and "recovering" not in statuses
    assert states[:, 0].max() <= 1e-5


def test_a_numpy_model_with_a_footprint_of_its_own_replans():
    scenario, car = builtin("flat-2"), Car()
    planner = Planner(scenario, 15, dynamics=car, footprint=strip)
    _, statuses = run(planner, car.initial_state(scenario.starts_m[0]), uneven(15), noise=0.001)
    assert (set(statuses), planner.ergodicity < 3e-3) == ({"searching"}, True)


@pytest.mark.parametrize(
    "dynamics", [None, pytest.param(FixedWing(6.0, 7.5, 20.0, 1.0), marks=pytest.mark.thorough)]
)
def test_ten_minutes_over_a_field_are_smooth(dynamics):
    scenario = feo_rt.Scenario.from_dict(FIELD)
    start = [50, 50, 30, 0] if dynamics else [50, 50, 30, 0, 0, 0]
    states, statuses = run(Planner(scenario, 600, dynamics=dynamics), start, ticks(600, 0.5))
    accelerations = np.diff(states[:, :3], 2, axis=0) / 0.5**2
    assert set(statuses) == {"searching"}
    assert np.sqrt((np.diff(accelerations, axis=0) ** 2).mean()) / 0.5 < 1.2  # jerk, in m/s³
    assert feo_rt.evaluate(scenario, states[:, :3]).ergodicity < 2e-3


@pytest.mark.parametrize("goal", ["ergodic", "find"])
@pytest.mark.parametrize("dynamics", [None, feo_rt.Unicycle()], ids=["drone", "unicycle"])
def test_a_copy_carries_on_alike_and_a_reset_begins_anew(goal, dynamics):
    planner = feo_rt.Planner(builtin("lab"), goal=goal, dynamics=dynamics, prepare=False)
    start, times_s = np.zeros(3) if dynamics else [0, 0, 0.5, 0, 0, 0], 0.1 * np.arange(30)
    first = run(planner, start, times_s[:15])[0]
    twin = copy.deepcopy(planner)
    assert np.array_equal(*(run(each, first[-1], times_s[14:])[0] for each in (planner, twin)))
    planner.set_map([[1.0, 0.0], [0.0, 0.0]])
    planner.reset()
    assert (planner.status, planner.ergodicity, twin.status) == ("ready", None, "searching")
    assert np.array_equal(run(planner, start, times_s[:15])[0], first)


def test_editing_a_returned_trajectory_leaves_the_planner_as_it_was():
    paths = []
    for edits in (False, True):
        planner, state = feo_rt.Planner(builtin("lab"), prepare=False), [0, 0, 0.5, 0, 0, 0]
        for step in range(8):
            trajectory = planner.step(0.15 * step, state)
            state = trajectory.sample(0.15 * (step + 1))[0].copy()
            trajectory.states[:] += 9.0 * edits
            trajectory.controls[:] += 9.0 * edits
        paths.append(state)
    assert np.array_equal(*paths)


def test_observed_looks_steer_the_planner_to_confirm_a_target():
    scenario = feo_rt.load_scenario("lab", {"belief.enabled": True, "planner.goal": "find"})
    planner, target_m = feo_rt.Planner(scenario), np.array([1.3, 1.4])
    state = np.array([*scenario.starts_m[0], 0, 0, 0])
    for step in range(150):
        is_seen = np.hypot(*(state[:2] - target_m)) < 0.5 * state[2]
        # One early glimpse from afar, of a place that the map hardly asks for.
        planner.observe(0.1 * step, state[:3], [target_m] if is_seen or step == 3 else [])
        if planner.finds:
            break
        state = planner.step(0.1 * step, state).states[1]
    (find,) = planner.finds
    assert find.position_m == pytest.approx(target_m) and find.time_s < 4
    twin = copy.deepcopy(planner)
    planner.reset()
    assert twin.finds == [find] and planner.finds == []
    for pose, places_m in (([0, 0], []), ([0, 0, 1], [1, 2]), ([0, 0, 1], [[1, np.nan]]), ([0, 0, 1], None)):
        with pytest.raises(feo_rt.InputError):
            planner.observe(0.0, pose, places_m)
    with pytest.raises(feo_rt.InputError, match=r"belief\.enabled"):
        feo_rt.Planner(feo_rt.load_scenario("lab"), prepare=False).observe(0.0, [0, 0, 1], [])
