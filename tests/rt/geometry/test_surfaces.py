import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from feo_rt.model.load import load_scenario
from feo_rt.sensing.cones.height_tables import CompiledSurface
from terrains import over_function, over_grid, ridge, rolling

X, Y = np.random.default_rng(0).uniform(-1.0, 11.0, (2, 2000))


def bilinear(grid):
    return map_coordinates(
        grid, [X / 10 * len(grid) - 0.5, Y / 10 * grid.shape[1] - 0.5], order=1, mode="nearest"
    )


def test_without_a_surface_the_ground_is_the_floor():
    floor = load_scenario("flat-1").surface
    assert floor.is_flat and not ridge().surface.is_flat
    assert not floor.height(X, Y).any() and floor.height_at(0.3, 0.4) == 0.0


def test_a_hill_has_its_height_at_its_mean():
    surface = ridge(surface__hills=[{"height": 2.0, "mean": [3.0, 4.0], "sigma": 0.5}]).surface
    assert surface.height([3.0, 3.5], 4.0) == pytest.approx([2.0, 2.0 * math.exp(-0.5)])


@pytest.mark.parametrize("make", [ridge, rolling])
def test_every_way_to_ask_gives_the_same_ground(make):
    scenario = make()
    surface, compiled = scenario.surface, np.empty((len(X), 3))
    CompiledSurface(scenario.surface).sample(np.column_stack([X, Y]), compiled)
    heights, slopes, step = surface.height(X, Y), np.array(surface.slope(X, Y)), 1e-7
    assert [surface.height_at(x, y) for x, y in zip(X, Y, strict=True)] == pytest.approx(heights)
    np.testing.assert_allclose(compiled.T, [heights, *slopes], atol=1e-12)
    rises = [surface.height(X + step, Y) - heights, surface.height(X, Y + step) - heights]
    np.testing.assert_allclose(np.array(rises) / step, slopes, atol=1e-5)
    assert surface.lowest_m <= heights.min() and heights.max() <= surface.highest_m
    assert np.hypot(*slopes).max() <= surface.steepest


@given(st.integers(1, 300), st.integers(1, 9), st.integers(0, 1000))
def test_a_grid_is_never_below_its_bilinear_interpolation(columns, rows, seed):
    grid = np.random.default_rng(seed).normal(0.0, 100.0, (columns, rows))
    assert (over_grid(grid).surface.height(X, Y) >= bilinear(grid) - 1e-9).all()


def test_a_smooth_grid_stays_close_to_its_bilinear_interpolation():
    scenario = rolling()
    assert np.abs(scenario.surface.height(X, Y) - bilinear(scenario.elevation_m)).max() < 0.01


def test_the_slope_of_a_grid_has_no_jumps():
    along = np.linspace(-1.0, 11.0, 100_000)
    slopes = over_grid([[0, 3, 0], [2, 0, 1], [0, 1, 5]]).surface.slope(along, 0.7 * along)
    assert np.abs(np.diff(slopes)).max() < 1e-3


def test_a_grid_gives_nan_for_nan_and_its_edge_far_away():
    surface = over_function(lambda x, y: x, cells=10).surface
    assert math.isnan(surface.height_at(math.nan, 1.0)) and np.isnan(surface.height(1.0, np.nan))
    assert surface.height_at(-math.inf, 1e300) == surface.height(-np.inf, 1e300) == 0.5
