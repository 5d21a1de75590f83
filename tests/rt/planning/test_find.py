"""The goal `find`, as one plan and in a loop with perfect tracking."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

import feo_rt
from feo_rt.baselines.patterns import fly_pattern
from feo_rt.errors import InputError
from planning_cases import TEAM, builtin, variant


def fly(planner, scenario, seconds, states=None, began_s=0.0, spare_stops=0):
    dt_s = scenario.spec.planner.dt
    rows = [np.pad(scenario.starts_m, ((0, 0), (0, 3))) if states is None else states]
    for step in range(round(seconds / dt_s)):
        plans = planner.step(began_s + step * dt_s, rows[-1])
        spare_stops -= planner.status == "stopping"
        assert planner.status in ("searching", "stopping") and spare_stops >= 0
        rows.append(np.array([plan.sample(began_s + (step + 1) * dt_s)[0] for plan in plans]))
    return np.array(rows)


def scores(scenario, team):
    return feo_rt.evaluate(scenario, [trajectory.poses for trajectory in team])


def test_a_plan_repeats_and_a_guess_is_never_made_worse():
    lab = builtin("lab")
    first, again = (feo_rt.plan(lab, goal="find", starts=3) for _ in range(2))
    assert first.status == "feasible" and np.array_equal(first.trajectory.states, again.trajectory.states)
    assert scores(lab, first.trajectories).mean_time_s < 3.9
    assert feo_rt.plan(lab, goal="find", guess=first.trajectory).objective <= first.objective + 1e-6


def test_the_papers_solver_and_baselines_are_refused():
    with pytest.raises(InputError, match='"ergodic" only'):
        feo_rt.plan(builtin("lab"), goal="find", method="hedac")


@pytest.mark.parametrize(
    ("name", "seconds", "most_s"),
    [
        ("lab", 30, 4.1),
        pytest.param("hall", 40, 14.0, marks=pytest.mark.slow),
        pytest.param("l-room", 30, 11.6, marks=pytest.mark.slow),
        pytest.param("corridors", 45, 24.0, marks=pytest.mark.slow),
    ],
)
def test_a_flight_finds_soon(name, seconds, most_s):
    scenario = builtin(name)
    rows = fly(feo_rt.Planner(scenario, seconds, goal="find"), scenario, seconds)
    assert feo_rt.evaluate(scenario, rows[:, 0, :3]).mean_time_s < most_s


@pytest.mark.parametrize(("name", "seconds", "least"), [("l-room", 30, 0.98), ("corridors", 45, 0.96)])
def test_an_ergodic_flight_sees_a_room_with_walls(name, seconds, least):
    scenario = builtin(name)
    assert (
        feo_rt.evaluate(scenario, fly(feo_rt.Planner(scenario, seconds), scenario, seconds)[:, 0, :3]).seen
        > least
    )


def test_a_team_with_no_race_and_no_end_keeps_apart_and_keeps_searching():
    scenario = variant("lab", TEAM)
    # Whether two vehicles meet and brake for a step or two depends on the processor's rounding.
    rows = fly(feo_rt.Planner(scenario, goal="find", prepare=False), scenario, 25, spare_stops=5)
    assert feo_rt.evaluate(scenario, list(rows[:100, :, :3].transpose(1, 0, 2))).found > 0.97
    assert np.linalg.norm(rows[-50:, :, 3:], axis=2).mean() > 0.3


def test_a_new_map_turns_the_vehicle_round():
    lab, corner = builtin("lab"), np.zeros((16, 16))
    planner = feo_rt.Planner(lab, goal="find", prepare=False)
    rows = fly(planner, lab, 2)
    corner[14, 1] = 1.0
    planner.set_map(corner, keep_coverage=0.0)
    rows = fly(planner, lab, 5, rows[-1], began_s=2.0)
    assert np.linalg.norm(rows[:, 0, :2] - [-1.625, -1.625], axis=1).min() < 0.35


def test_lanes_follow_a_wide_map_with_a_lake():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 60)] * 2)
    grid = np.exp(-(x**2 + y**2)) * (np.hypot(x - 0.4, y - 0.1) > 0.35) * (x + y > -0.4)
    scenario = feo_rt.Scenario.from_dict(
        {
            "workspace": {"lower": [-900.0, -900.0], "upper": [900.0, 900.0]},
            "map": {"grid": grid},
            "sensor": {"radius_per_height": 0.4},
            "vehicle": {"start": [0.0, 0.0, 80.0]},
            "limits": {
                "lower": [-900, -900, 80],
                "upper": [900, 900, 80],
                "acceleration": [3] * 3,
                "speed": 10,
            },
            "planner": {"steps": 550, "dt": 4.0, "goal": "find"},
            "belief": {"detection_probability": 1.0, "half_detection_radius": 1e5},
        }
    )
    result = feo_rt.plan(scenario)
    cells = round(22_000 * 64 / 30**2)  # as many as the swath can sweep
    bound = np.sort(grid, axis=None)[-cells:].sum() / grid.sum()
    found = scores(scenario, result.trajectories).found
    assert result.status == "feasible" and found > 0.93 * bound
    assert found > scores(scenario, fly_pattern(scenario, "spiral").trajectories).found + 0.1


def test_a_rehearsal_leaves_the_multistart_nothing_to_compile():
    script = """
        import sys
        import feo_rt
        from numba.core import event
        from feo_rt.model.load import with_overrides
        from feo_rt.planning.receding import RecedingHorizon, allowing
        scenario = with_overrides(feo_rt.load_scenario("l-room"), {"planner.goal": "find"})
        RecedingHorizon(scenario).rehearse()
        planner, before = RecedingHorizon(scenario), set(sys.modules)
        with event.install_recorder("numba:compiler_lock") as recorder:
            planner.prepare(allowing(200))
        sys.exit(sorted(set(sys.modules) - before) or len(recorder.buffer))
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True)
