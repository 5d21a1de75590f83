import numpy as np
import pytest

import feo_rt
from feo_rt import InputError, plan
from feo_rt.geometry.zones import separation
from feo_tools.bench.random_scenarios import random_scenario
from planning_cases import TEAM, ZONES, builtin, variant

# The best that slow restarts of other solvers had reached on each.
BEST_KNOWN = {
    "flat-1": 6.3e-5,
    "flat-2": 1.5e-5,
    "flat-3": 4.7e-6,
    "flat-4": 7.2e-4,
    "lab": 1.8e-3,
    "terrain-ridge": 1.9e-3,
}


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_default_plans_are_feasible_and_near_the_best_known(name):
    result = plan(builtin(name))
    assert (result.status, result.violation) == ("feasible", 0.0)
    assert result.ergodicity <= 1.5 * BEST_KNOWN[name]
    assert result.outside <= 0.02


def test_the_best_lap_is_found_where_it_is_not_the_shortest():
    assert plan(random_scenario(1004)).ergodicity < 3e-3  # every shortest tour ends above 6e-3


def test_a_seed_gives_one_plan_on_any_number_of_threads(monkeypatch):
    scenario, controls = variant("lab", TEAM, {"planner.steps": 110}), []
    for cores in (1, 2):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        controls.append(plan(scenario, starts=2, seed=4).trajectory.controls)
    assert np.array_equal(*controls)


def test_the_plan_does_not_depend_on_the_unit_of_length():
    spec, scale = builtin("flat-2").spec, 250.0
    changes = {
        f"limits.{key}": (scale * np.array(getattr(spec.limits, key))).tolist()
        for key in ("lower", "upper", "acceleration")
    }
    gaussians = [
        {"weight": g.weight, "mean": [scale * m for m in g.mean], "sigma": scale * g.sigma}
        for g in spec.map.gaussians
    ]
    changes |= {"workspace.upper": [scale] * 2, "vehicle.start": [scale / 2] * 3, "map.gaussians": gaussians}
    assert plan(variant("flat-2", changes), starts=1).ergodicity == pytest.approx(
        plan(builtin("flat-2"), starts=1).ergodicity, rel=0.1
    )


def test_a_plan_goes_round_a_wall_to_the_peak_behind_it():
    scenario = variant("lab", ZONES)
    result = plan(scenario, starts=6)
    positions_m = np.array([result.trajectory.sample(t)[0][:3] for t in np.arange(0, 10, 0.005)])
    assert scenario.zones.distance(positions_m).min() >= scenario.spec.keep_out.margin
    assert np.linalg.norm(positions_m[:, :2] - [1.0, -0.9], axis=1).min() < 0.2


@pytest.mark.parametrize("seed", [1, 5])
def test_no_step_jumps_through_a_wall_and_spoils_its_start(seed):
    assert plan(variant("corridors", {"planner.goal": "ergodic"}), seed=seed).ergodicity < 1e-4


def test_a_team_keeps_apart_and_in_range_and_beats_one_vehicle():
    scenario = variant("lab", TEAM)
    result = plan(scenario, starts=4)
    paths_m = np.array([trajectory.poses for trajectory in result.trajectories])
    offsets_m = paths_m - np.roll(paths_m, 1, axis=0)
    assert separation(offsets_m, scenario.spec.team.separation).min() >= 1.0
    assert np.linalg.norm(offsets_m, axis=2).max() <= 3.0
    assert result.ergodicity < 0.2 * BEST_KNOWN["lab"]


@pytest.mark.parametrize("method", ["point", "fixed", "gaussian", "hedac"])
def test_a_baseline_flies_level_and_is_scored_by_the_true_footprint(method):
    scenario = builtin("flat-1")
    result = plan(scenario, method=method, starts=1)
    assert result.status == "feasible"
    assert np.ptp(result.trajectory.poses[50:, 2]) < 1e-3
    assert result.ergodicity == feo_rt.ergodicity(scenario, result.trajectory.poses) != result.objective
    assert BEST_KNOWN["flat-1"] < result.ergodicity < 0.05


@pytest.mark.parametrize("solver", ["paper", "paper-armijo"])
def test_the_papers_solver_reaches_the_papers_threshold(solver):
    result = plan(builtin("flat-3"), solver=solver, starts=1)
    assert result.status == "feasible"
    assert result.ergodicity < 1e-3


@pytest.mark.parametrize(
    "changes",
    [
        {"planner.steps": 2},
        {"workspace.modes": 2},
        {"limits.lower": [-1.8, -1.8, 0.5], "limits.upper": [1.8, 1.8, 0.5]},
        {"vehicle.start": [1.8, -1.8, 1.0]},
        {"limits.upper": [1.8, 1.8, 1e4], "limits.speed": None},
        {"sensor.sampling": "polar", "sensor.spokes": 3, "planner.steps": 20},
    ],
)
def test_odd_scenarios_still_give_a_feasible_plan(changes):
    result = plan(variant("lab", changes), starts=1)
    assert result.status == "feasible"
    assert np.isfinite(result.ergodicity)


@pytest.mark.parametrize(
    "arguments",
    [{"solver": "sqp"}, {"method": "x"}, {"starts": 0}, {"starts": 10**9}, {"seed": -1}, {"seed": 0.5}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        plan(builtin("lab"), **arguments)


def test_every_public_name_loads():
    assert [getattr(feo_rt, name).__name__ for name in feo_rt.__all__] == feo_rt.__all__
