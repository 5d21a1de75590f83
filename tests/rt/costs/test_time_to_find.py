"""The smooth model of a search: against the exact measure, and its gradient against finite differences."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.api.choices import chosen
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.costs.time_to_find import TimeToFindCost, search_cost
from feo_rt.costs.unfound import UnfoundMemory
from feo_rt.initial_guess.search_paths import SearchPaths
from feo_rt.initial_guess.shortest_tour import short_tour, shortened
from feo_rt.planning.formulate import build_problem, model_of
from feo_rt.sensing.tally import measure_search
from planning_cases import TEAM, builtin, variant

HILL = {"surface.hills": [{"height": 0.2, "mean": [-0.5, 0.4], "sigma": 0.5}]}
RECTANGLE = {"sensor.footprint": "rectangle", "sensor.fov_deg": [70.0, 40.0]}
CLIFF = {"belief.detection_by_height": [[0.4, 0.9], [0.63, 0.8], [0.97, 0.1]], "belief.target_size": 0.1}
TABLE = {"keep_out.boxes": [{"lower": [-1.2, 0.2, 0.0], "upper": [-0.2, 1.0, 0.6]}]}


def looking_ahead(poses):
    line = np.linspace(-0.35, 0.35, 15)
    square = np.stack(np.meshgrid(line + 0.3, line), axis=-1).reshape(-1, 2)
    return poses[:, None, :2] + poses[:, None, 2:3] * square


CASES = {
    "disk": lambda: builtin("lab"),
    "team": lambda: variant("lab", TEAM),
    "hill": lambda: variant("lab", HILL),
    "own": lambda: chosen(builtin("lab"), footprint=looking_ahead),
    "walls": lambda: builtin("corridors"),
    "rectangle": lambda: variant("lab", RECTANGLE),
    "cliff": lambda: variant("lab", CLIFF),
    "table": lambda: variant("lab", TABLE),
    "table and cliff": lambda: variant("lab", TABLE | CLIFF),
    "gimbal": lambda: builtin("terrain-ridge"),
    "steep hills": lambda: builtin("terrain-multi-peak"),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    scenario, steps, rng = CASES[request.param](), 80, np.random.default_rng(0)
    grid, model, dt_s = SearchGrid(scenario), model_of(scenario), scenario.spec.planner.dt
    unfound, vehicles = UnfoundMemory(grid, 1).unfound(), len(model.starts)

    def make_cost(space):
        return TimeToFindCost(grid, unfound, steps, vehicles, space.pose_columns, dt_s)

    problem = build_problem(scenario, model, make_cost, model.starts, steps, dt_s)
    controls = SearchPaths(grid, model, dt_s).rollout(unfound, model.starts, steps, rng)
    controls += 0.01 * rng.normal(size=controls.shape)
    controls[:10, 3:] += 0.3  # a gimbal tilts and turns
    problem.penalty = 0.0
    return scenario, problem, controls


def test_the_cost_is_near_the_exact_measure(case):
    scenario, problem, controls = case
    problem.evaluate(controls)
    starts, dt_s = problem.starts[:, problem.model.pose_columns], problem.model.dt_s
    paths = [np.vstack([start, problem.poses[i :: len(starts)]]) for i, start in enumerate(starts)]
    _, found, mean_time_s = measure_search(scenario, paths, dt_s)
    assert found > 0.1
    assert 1.0 - problem.cost.left.sum() == pytest.approx(found, abs=0.03)
    assert problem.cost.value == pytest.approx(search_cost(found, mean_time_s, 80 * dt_s), abs=0.06)


def test_the_gradient_matches_finite_differences(case):
    _, problem, controls = case
    problem.evaluate(controls)
    problem.linearize()
    gradient = problem.gradient.copy()
    for column in range(controls.shape[1]):
        nudge = np.zeros_like(controls)
        nudge[:, column] = 1e-7 * np.random.default_rng(column).normal(size=len(controls))
        higher, stages = problem.evaluate(controls + nudge), problem.stages.copy()
        change = higher - problem.evaluate(controls - nudge)
        assert change == pytest.approx(np.vdot(gradient, stages - problem.stages), rel=2e-3, abs=1e-14)


def test_a_disk_takes_what_plain_numpy_says():
    grid, pose = SearchGrid(builtin("lab")), np.array([[0.3, -1.7, 0.8]])
    left = np.ones_like(grid.seeable)
    grid.gains(left, pose, 0.25, deplete=True)
    x_m, y_m = grid.scene.basis.cell_centres_m(grid.shape)
    inside = (0.4**2 - (x_m[:, None] - 0.3) ** 2 - (y_m + 1.7) ** 2) / (2 * 0.4 * grid.cell_m)
    t = np.clip(inside / 2 + 0.5, 0, 1)
    chance = 1 - (1 - 0.9 / (1 + (0.4 / 0.35) ** 2)) ** 2.5
    assert left[:, : grid.shape[1]] == pytest.approx(1 - chance * t * t * (3 - 2 * t), abs=1e-12)


def test_a_slanted_look_at_hills_finds_about_what_the_detector_does():
    scenario, pose = builtin("terrain-multi-peak"), np.array([0.6, 2.3, 3.7, 0.78, 0.1])
    grid = SearchGrid(scenario)
    places_m = np.stack(np.meshgrid(*scenario.basis.cell_centres_m(grid.shape), indexing="ij"), -1)
    exact = scenario.detector.probabilities(pose, places_m.reshape(-1, 2)).sum()

    def gain():
        return grid.gains(grid.padded(np.ones(grid.shape)), pose[None], 0.1, deplete=False)[0]

    with_slopes, grid.ground = gain(), grid.ground[:1]
    assert abs(with_slopes - exact) < 0.5 * abs(gain() - exact)


def test_nothing_is_found_through_a_wall():
    scenario, pose = builtin("corridors"), np.array([[3.0, 1.3, 2.0]])
    clear = dataclasses.replace(scenario, opaque_zones=None)
    for room, is_hidden in ((scenario, True), (clear, False)):
        grid = SearchGrid(room)
        beyond = grid.padded(np.ones(grid.shape) * (room.basis.cell_centres_m(grid.shape)[1] > 1.75))
        assert (grid.gains(beyond, pose, 1.0, deplete=False)[0] == 0) == is_hidden


def test_the_memory_joins_up_long_steps_and_survives_a_round_trip():
    grid = SearchGrid(variant("lab", {"planner.dt": 2.0}))
    memory, other = UnfoundMemory(grid, 1), UnfoundMemory(grid, 1)
    memory.add(np.array([[-1.0, 0.0, 1.0], [1.0, 0.0, 1.0]]))
    assert memory.missed[grid.shape[0] // 2, grid.shape[1] // 2] < 0.2
    other.restore(grid.scene.map.image(grid.shape), memory.exposure.astype("f2").astype(float))
    assert other.unfound() == pytest.approx(memory.unfound(), rel=0.02, abs=1e-9)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 60), st.integers(0, 99))
def test_a_tour_takes_in_every_stop_and_beats_the_order_given(count, seed):
    stops_m = np.random.default_rng(seed).random((count, 2))
    order = short_tour(stops_m, None, 0.1)
    assert order[0] == 0 and sorted(order) == list(range(count))
    given_m, found_m = (
        np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in (stops_m, stops_m[order])
    )
    assert found_m <= given_m + 1e-9
    assert len(shortened(stops_m[order], np.full(count, 9.0), found_m + 1.0)) == count
