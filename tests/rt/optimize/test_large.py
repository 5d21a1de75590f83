"""What a large basis and several cores change, and what they must not."""

import io
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import jv

from feo_rt.ergodic.bessel import disk_gain, disk_gain_slope
from feo_rt.jit.lanes import WIDTH, lane_array
from feo_rt.optimize import woodbury
from feo_rt.optimize.progress import watched
from feo_rt.planning import open_loop
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import model_of
from feo_tools.bench.measure import ergodic_problem
from feo_tools.command_line.progress import progress_line
from planning_cases import variant

LARGE = {"workspace.modes": 18, "planner.steps": 60}


def solve(scenario, solver, starts, seed):
    return open_loop.solve(ErgodicGoal(scenario, model_of(scenario)), solver, starts, seed)


@settings(deadline=None, derandomize=True, max_examples=30)
@given(st.integers(1, 70), st.integers(1, 40))
def test_the_woodbury_kernels_match_numpy_at_any_size(rows, columns):
    rng, blocks = np.random.default_rng(rows), -(-columns // WIDTH)
    dense, y, w = rng.normal(size=(rows, columns)), rng.normal(size=rows), lane_array(rows, blocks)
    w.reshape(rows, -1)[:, :columns] = dense
    expected = np.linalg.solve(np.eye(rows) + 2 * dense @ dense.T, y)
    factor = lane_array(WIDTH * blocks, blocks), np.empty(columns)
    woodbury.factorize(w, *factor)
    woodbury.solve(w, *factor, lane_array(1, blocks), y)
    assert y == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("largest", "count"), [(0.5, 50), (40.0, 50), (40.0, 100_000)])
def test_the_disks_gain_is_the_bessel_function_summed_or_not(largest, count):
    s = np.linspace(1e-3, largest, count)
    assert np.allclose(disk_gain(s), 2 * jv(1, s) / s, rtol=0, atol=1e-13)
    assert np.allclose(disk_gain_slope(s), -2 * jv(2, s) / s, rtol=0, atol=1e-11)


def test_a_large_basis_stores_only_its_lowest_modes_but_keeps_the_whole_gradient():
    problem = ergodic_problem(variant("lab", LARGE))
    problem.evaluate(0.1 * np.random.default_rng(0).normal(size=problem.controls.shape))
    problem.penalty = 0.0
    problem.linearize()
    whole = np.empty((60, 3, 18**2))
    cost = problem.cost
    cost.footprint.linearize(problem.poses, whole, np.empty((60, 4, 3)))
    assert cost.low_rank.jacobian == pytest.approx(whole[:, :, cost.low_rank.entry])
    assert cost.low_rank.jacobian.shape[2] == 64
    pull = 2 / 60 * cost.mode_weights * cost.final_surplus
    assert problem.gradient[:, :3] == pytest.approx(whole @ pull, abs=1e-12)


def test_the_lowest_modes_steer_about_as_well_as_all(monkeypatch):
    truncated = solve(variant("lab", LARGE), "newton", 4, 0)
    monkeypatch.setattr("feo_rt.costs.ergodic._MOST_EXACT_MODES", 18)
    assert truncated.objective < 1.25 * solve(variant("lab", LARGE), "newton", 4, 0).objective


@pytest.mark.parametrize("changes", [{}, LARGE])
def test_a_seed_gives_the_same_plan_on_any_number_of_cores(changes, monkeypatch):
    plans = set()
    monkeypatch.setattr("feo_rt.planning.ergodic_goal._THREADED_SIZE", 0)
    for cores in (1, 2, 5):
        monkeypatch.setattr("feo_rt.planning.open_loop._cores", lambda cores=cores: cores)
        plans.add(solve(variant("lab", changes), "newton", 7, 1).trajectories[0].states.tobytes())
    assert len(plans) == 1


def test_progress_counts_every_iteration():
    with watched() as progress:
        solution = solve(variant("lab"), "newton", 1, 0)
    assert progress.done == progress.expected == solution.iterations


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only_and_leaves_nothing(is_terminal, monkeypatch):
    class Screen(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr("sys.stderr", screen := Screen())
    monkeypatch.setattr("feo_tools.command_line.progress._AFTER_S", 0.0)
    with progress_line("plan"):
        solve(variant("lab"), "newton", 1, 0)
        deadline_s = time.monotonic() + 10.0 * is_terminal
        while " of " not in screen.getvalue() and time.monotonic() < deadline_s:
            time.sleep(0.01)
    shown = screen.getvalue()
    assert ("iteration" in shown and shown.endswith("\r\x1b[K")) if is_terminal else not shown
