import io

import numpy as np
import pytest

from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.planning.piece_fit import check_pieces, fit_pieces

LAB = load_scenario("lab")


def shuttle(steps, start=(0, 0, 0.5)):
    """Back and forth at the acceleration limit, the case in which a plain fit overshoots most."""
    push = 1.5 * np.sign(np.cos(np.pi * (np.arange(steps) + 0.5) / 10))
    return Trajectory.integrate(np.r_[start, 0, 0, 0.0], np.c_[push, -push, 0 * push], 0.1)


@pytest.mark.parametrize("steps", [3, 25, 100])
def test_the_file_holds_a_smooth_path_from_rest_to_rest_within_the_limits(steps):
    plan = shuttle(steps)
    pieces = fit_pieces(plan, LAB)
    check = check_pieces([pieces], [plan], LAB)
    assert check.excess == {} and check.fit_rms_m <= check.fit_error_m < 0.06

    assert pieces.csv().startswith("duration,x^0,x^1,")
    table = np.loadtxt(io.StringIO(pieces.csv()), delimiter=",", skiprows=1, dtype=np.float32).astype(float)
    assert table.shape[1] == 33 and 4 * table.size <= 4096
    x = [np.polynomial.Polynomial(row[1:9]) for row in table]
    local_s = np.linspace(0, table[0, 0], 50)
    position, velocity, acceleration = (np.array([p.deriv(n)(local_s) for p in x]) for n in range(3))
    for values in (position, velocity, acceleration):
        np.testing.assert_allclose(values[:-1, -1], values[1:, 0], atol=2e-3)
        assert values[0, 0] == pytest.approx(0, abs=1e-6)
    assert (velocity[-1, -1], acceleration[-1, -1]) == pytest.approx((0, 0), abs=2e-3)
    assert np.abs(acceleration).max() <= 1.5
    flown = np.interp(
        plan.times_s, (table[0, 0] * np.arange(len(x))[:, None] + local_s).ravel(), position.ravel()
    )
    assert np.abs(flown - plan.states[:, 0]).max() <= check.fit_error_m + 1e-4


@pytest.mark.parametrize(
    "obstacle",
    [{"limits.upper": [0.76, 1.8, 1]}, {"keep_out.boxes": [{"lower": [0.86, -2, 0], "upper": [2, 2, 2]}]}],
    ids=["fence", "zone"],
)
def test_a_plan_that_ends_at_speed_is_braked_before_what_lies_ahead(obstacle):
    scenario = with_overrides(LAB, obstacle)
    plan = Trajectory.integrate(np.array([0, 0, 0.5, 0, 0, 0]), np.tile([0.375, 0, 0], (20, 1)), 0.1)
    pieces = fit_pieces(plan, scenario)
    assert check_pieces([pieces], [plan], scenario).excess == {}
    assert 0.7 < pieces.evaluate(np.linspace(0, pieces.duration_s, 500))[:, 0].max() < 0.77


def test_broken_limits_are_named():
    plans = [shuttle(20), shuttle(20, (0.1, 0, 0.5))]
    team = [fit_pieces(plan, LAB) for plan in plans]
    tighter = with_overrides(LAB, {"limits.speed": 0.5, "limits.upper": [0.2, 1, 1]})
    assert set(check_pieces(team, plans, tighter).excess) == {"speed", "position", "separation"}
