from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feo_rt
from feo_rt import InputError, Scenario, Trajectory, Unicycle, evaluate, load_scenario, plan
from feo_rt.api.choices import chosen
from feo_rt.model.load import scenario_from_files
from feo_rt.planning.multi_start import solve
from feo_rt.sensing.coverage import coverage_sum
from feo_rt.sensing.disk import FactoredDisk, wavenumbers
from feo_rt.sensing.own import PointFootprint
from planning_cases import builtin
from robot_cases import FIELD, strip

LAB, GRID = builtin("lab"), np.arange(1.0, 7.0).reshape(2, 3)


@pytest.fixture(scope="module")
def result():
    return plan(LAB, starts=2)


def test_an_array_means_what_its_file_does_and_travels_like_one(tmp_path):
    np.savetxt(tmp_path / "map.csv", GRID, delimiter=",")
    from_file = Scenario.from_dict(FIELD | {"map": {"file": tmp_path / "map.csv"}})
    from_array = Scenario.from_dict(FIELD | {"map": {"grid": GRID}, "surface": {"grid": GRID.tolist()}})
    for scenario in (
        from_array,
        scenario_from_files(from_array.files),
        load_scenario("lab", {"map.grid": GRID}),
    ):
        assert np.array_equal(scenario.map_grid, from_file.map_grid)
    assert np.array_equal(from_array.elevation_m, from_file.map_grid)
    assert load_scenario("lab", {"limits.speed": np.float32(0.5)}).spec.limits.speed == 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"map": {"grid": -GRID}}, "map.grid: row 1, column 1: the cell is negative"),
        ({"map": {"grid": np.ones(3)}}, "two-dimensional"),
        ({"map": {"grid": [[1], [1, 2]]}}, "differ in length"),
        ({"map": {"grid": GRID, "file": "a.csv"}}, "both grid and file"),
        ({"vehicle": {"strat": [1, 1, 1]}}, "vehicle.strat: unknown key. Did you mean 'start'"),
        ({"vehicle": {"start": np.array([1, np.nan, 25])}}, "vehicle.start: found nan"),
        ({"limits": 3}, "limits: found 3"),
        ({3: 3}, "keys are text"),
    ],
)
def test_bad_tables_get_a_files_messages(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(FIELD | changes)


def test_a_mirrored_path_earns_nothing_and_the_old_metric_warns(result):
    mirrored = result.trajectory.poses * [-1, 1, 1] + [4, 0, 0]
    scores, nothing = evaluate(LAB, mirrored), LAB.basis.distance(0.0, LAB.map.coefficients())
    assert (scores.ergodicity, scores.seen, scores.found, scores.outside) == pytest.approx(
        (nothing, 0, 0, 1), abs=0.01
    )
    with pytest.warns(UserWarning, match="outside the workspace"):
        assert feo_rt.ergodicity(LAB, mirrored) == pytest.approx(result.ergodicity)


def test_a_plan_scores_what_its_result_says(result):
    for path in (result.trajectory, result.trajectory.poses.tolist(), result.trajectories):
        for name, value in vars(evaluate(LAB, path)).items():
            assert value == pytest.approx(getattr(result, name, {}))


def test_a_trajectory_with_another_step_is_resampled(result):
    flown = result.trajectory
    finer = Trajectory.integrate(flown.states[0], flown.controls.repeat(4, axis=0), flown.dt_s / 4, 7.0)
    assert astuple(evaluate(LAB, finer))[:5] == pytest.approx(astuple(evaluate(LAB, flown))[:5])


@pytest.mark.parametrize("poses", [[], 3, "path", np.ones((5, 2)), np.ones((1, 3)), [[0, 0, np.nan]] * 2])
def test_a_bad_path_is_refused(poses):
    with pytest.raises(InputError, match="poses"):
        evaluate(LAB, poses)


def test_a_guess_is_improved_on_and_never_spoilt(result):
    assert plan(LAB, guess=result.trajectory).objective <= result.objective * (1 + 1e-6)
    line = np.linspace([0.0, 0.0, 0.5], [1.0, -1.0, 0.5], 30)
    improved = plan(LAB, guess=line)
    assert (improved.status, improved.ergodicity < 0.2 * feo_rt.ergodicity(LAB, line)) == ("feasible", True)
    with pytest.raises(InputError, match="guess: it has 2 paths"):
        plan(LAB, guess=[line, line])


@given(st.sampled_from([6, 8]), st.sampled_from([0.0, 12.3]), st.sampled_from([0.1, 0.25]), st.integers(1, 9))
def test_a_saved_trajectory_loads_exactly(tmp_path_factory, size, start_s, dt_s, steps):
    rng, path = np.random.default_rng(steps), tmp_path_factory.getbasetemp() / "saved.csv"
    saved = Trajectory.integrate(rng.normal(size=size), rng.normal(size=(steps, size - 3)), dt_s, start_s)
    feo_rt.save_trajectory(saved, path)
    loaded = feo_rt.load_trajectory(path)
    assert all(np.array_equal(value, getattr(loaded, name)) for name, value in vars(saved).items())


def test_a_robots_trajectory_loads_with_its_own_model_only(tmp_path):
    result, path = plan(LAB, dynamics=Unicycle(), starts=1), tmp_path / "robot.csv"
    feo_rt.save_trajectory(result.trajectory, path)
    loaded = feo_rt.load_trajectory(path, Unicycle())
    assert np.array_equal(loaded.sample(1.23)[0], result.trajectory.sample(1.23)[0])
    for dynamics, message in (
        (None, "planned with a model"),
        (feo_rt.FixedWing(1, 1, 1), "no column state_3"),
    ):
        with pytest.raises(InputError, match=message):
            feo_rt.load_trajectory(path, dynamics)
    assert len(result.plot().axes) >= 4


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:2], "fewer than two rows"),
        (lambda lines: lines[1:], "first row"),
        (lambda lines: lines[:5] + lines[6:], "equal steps"),
        (lambda lines: [*lines[:-1], lines[-1][:12]], "row 101"),
        (lambda lines: [lines[0].replace("x,y", "y,x"), *lines[1:]], "does not follow"),
        (lambda lines: [lines[0].replace("vx", "u"), *lines[1:]], "no column vx"),
    ],
)
def test_a_damaged_trajectory_is_refused(result, tmp_path, edit, message):
    feo_rt.save_trajectory(result.trajectory, path := tmp_path / "t.csv")
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(InputError, match=message):
        feo_rt.load_trajectory(path)


def test_a_footprint_from_points_matches_plain_numpy_and_finite_differences():
    scenario = chosen(LAB, footprint=strip, pose_size=5)
    footprint, poses = PointFootprint(scenario), np.random.default_rng(0).uniform(0.3, 1.5, (4, 5))

    def outputs(poses):
        coefficients, overhang = np.empty((4, 100)), np.empty((4, 4))
        footprint.evaluate(poses, coefficients, overhang)
        return np.hstack([coefficients, overhang])

    assert outputs(poses)[:, :100].sum(axis=0) == pytest.approx(coverage_sum(scenario, poses).ravel())
    jacobian, overhang_jacobian = np.empty((4, 5, 100)), np.empty((4, 4, 5))
    footprint.linearize(poses, jacobian, overhang_jacobian)
    for entry, nudge in enumerate(1e-6 * np.eye(5)):
        slope = (outputs(poses + nudge) - outputs(poses - nudge)) / 2e-6
        assert np.hstack([jacobian[:, entry], overhang_jacobian[..., entry]]) == pytest.approx(
            slope, abs=1e-4
        )


def test_a_plan_allows_for_a_footprint_of_its_own(result):
    def looking_aside(poses):
        return poses[:, None, :2] + [0.5, 0.0] + 0.3 * poses[:, 2:, None] * [[1, 0], [-1, 1], [-1, -1]]

    own = plan(LAB, footprint=looking_aside, starts=2)
    assert own.ergodicity == pytest.approx(evaluate(LAB, own.trajectory, footprint=looking_aside).ergodicity)
    assert own.ergodicity < 0.3 * evaluate(LAB, result.trajectory, footprint=looking_aside).ergodicity
    for bad in (lambda poses: poses[:, :2], lambda poses: np.full((len(poses), 3, 2), np.nan), "disk"):
        with pytest.raises(InputError, match="footprint"):
            plan(LAB, footprint=bad)


def test_the_example_of_the_first_release_still_runs():
    from feo_rt.ergodic.basis import CosineBasis

    def gaussian_beam(scenario):
        rate = 0.25 * wavenumbers(CosineBasis(scenario.spec.workspace))

        def spectrum(heights_m):
            z = heights_m[:, None, None]
            value = np.exp(-0.5 * (rate * z) ** 2)
            return value, -(rate**2) * z * value

        return FactoredDisk(scenario, spectrum)

    solution = solve(load_scenario("lab"), "newton", starts=2, seed=0, make_footprint=gaussian_beam)
    assert solution.best.certificate.feasible


def test_a_path_under_the_floor_earns_nothing():
    path = np.column_stack([np.linspace(-1, 1, 20), np.zeros(20), np.full(20, 0.5)])
    above, below = (feo_rt.evaluate(builtin("lab"), path * [1, 1, sign]) for sign in (1, -1))
    assert (below.outside, below.seen, above.outside) == (1.0, 0.0, 0.0)
    assert below.ergodicity > 2 * above.ergodicity


def test_a_result_has_the_scores_of_its_path_and_draws_it():
    result = feo_rt.plan(builtin("lab"), dynamics=feo_rt.Unicycle(height_m=0.7), starts=1)
    scores = feo_rt.evaluate(builtin("lab"), result.trajectory)
    assert (result.seen, result.found, result.mean_time_s) == (scores.seen, scores.found, scores.mean_time_s)
    assert 0 < scores.found <= scores.seen < 1
    path_axes, *others = result.plot().axes
    (height_axes,) = (axes for axes in others if axes.get_title() == "Height")
    assert np.array_equal(path_axes.lines[-1].get_xydata(), result.trajectory.poses[:, :2])
    assert set(height_axes.lines[0].get_ydata()) == {0.7}
