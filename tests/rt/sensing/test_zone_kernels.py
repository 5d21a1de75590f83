"""The kernels that search a sorted table of zones, against plain numpy over all of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain_sight
from feo_rt.constraints.zones import nearest_zone
from feo_rt.geometry.zones import Zones
from feo_rt.sensing.sight import Sight
from planning_cases import builtin


def clutter(seed, count):
    rng = np.random.default_rng(seed)
    lower_m, sizes_m = (
        rng.uniform([-2, -2, -0.5], [2, 2, 1], (2, count, 3)),
        rng.exponential(0.3, (2, count, 3)),
    )
    boxes_m = np.hstack([lower_m[0], lower_m[0] + sizes_m[0]])
    (x, y, bottom), (radius, _, height) = lower_m[1].T, sizes_m[1].T
    return boxes_m, np.column_stack([x, y, radius, bottom, bottom + height]), rng


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 40))
def test_distances_tops_and_lines_of_sight_match(seed, count):
    boxes_m, cylinders_m, rng = clutter(seed, count)
    points_m, zones = rng.uniform([-3, -3, 0], [3, 3, 2], (13, 21, 3)), Zones(boxes_m, cylinders_m, 0.1)
    nearest_zone(points_m.reshape(-1, 3), zones.table, found := np.empty((13 * 21, 4)))
    assert found[:, 0] == pytest.approx(zones.distance(points_m).ravel(), abs=1e-9)

    sight, (x, y, _) = Sight(boxes_m, cylinders_m, builtin("lab").surface, 0.2, 1.2, 0.1), points_m.T
    assert np.array_equal(sight.top_m(x, y), plain_sight.top_m(sight, x, y))
    points_m[0, 1], points_m[1, 1, :2], points_m[2, 1, 2] = np.nan, points_m[1, 0, :2], points_m[2, 0, 2]
    for eyes_m in (
        points_m[:, :1],
        points_m[3, 3],
        points_m[::-1, ::-1] + 0.1 * np.isfinite(points_m)[::-1, ::-1],
    ):
        eyes_m = np.nan_to_num(eyes_m)
        expected = plain_sight.clear_share(sight, eyes_m, points_m)
        assert sight.clear_share(eyes_m, points_m) == pytest.approx(expected, abs=1e-9)
