"""The kernels of first guesses, against scipy and numpy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from feo_rt.geometry.polyline import distances_m, points_at
from feo_rt.initial_guess.roadmap import Roadmap
from feo_rt.initial_guess.shortest_ways import shortest_ways
from layouts import lab
from planning_cases import builtin


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_shortest_ways_and_nearest_nodes_match(seed):
    scenario, rng = builtin("corridors"), np.random.default_rng(seed)
    roadmap, point_m = Roadmap(scenario.obstacles, scenario.envelope), rng.uniform(-1, 9, 3)
    (firsts, neighbours, costs), source = roadmap.graph, roadmap.nearest(point_m)
    apart_m = np.linalg.norm(roadmap.nodes_m[:, :2] - point_m[:2], axis=1)
    assert apart_m[source] <= apart_m[np.diff(firsts) > 0].min() + roadmap.berth_m / 3  # nodes move a little

    tolls = rng.uniform(0.3, 1.3, len(apart_m))
    expected = dijkstra(
        csr_array((costs * tolls[neighbours], neighbours, firsts), (len(tolls),) * 2), indices=source
    )
    found, previous, order = shortest_ways(roadmap.graph, tolls, source, np.zeros(0, np.int64))
    assert found == pytest.approx(expected) and (found[previous[order[1:]]] < found[order[1:]]).all()
    targets = np.unique(rng.choice(order, 3)).astype(np.int64)
    assert shortest_ways(roadmap.graph, tolls, source, targets)[0][targets] == pytest.approx(
        expected[targets]
    )


@given(st.integers(0, 999), st.integers(1, 9))
def test_points_along_a_line_match(seed, count):
    rng = np.random.default_rng(seed)
    points_m = rng.normal(size=(count, 3)).repeat(rng.integers(1, 3, count), axis=0)
    along_m, wanted_m = distances_m(points_m), rng.uniform(-1, 15, 20)
    assert np.diff(along_m) == pytest.approx(np.linalg.norm(np.diff(points_m, axis=0), axis=1))
    expected = np.transpose([np.interp(wanted_m, along_m, axis_m) for axis_m in points_m.T])
    assert points_at(points_m, along_m, wanted_m) == pytest.approx(expected)


@pytest.mark.parametrize("door_y_m", np.linspace(-0.5, -0.38, 7))
def test_a_door_that_is_just_wide_enough_is_found_wherever_it_lies(door_y_m):
    berth_m = Roadmap((room := lab([((0.5, -2, 0), (0.6, 2, 3))])).obstacles, room.envelope).berth_m
    room = lab([((0.5, -2, 0), (0.6, door_y_m, 3)), ((0.5, door_y_m + 2.02 * berth_m, 0), (0.6, 2, 3))])
    routes = Roadmap(room.obstacles, room.envelope).routes(np.array([0, 0, 0.5]), np.array([[1.5, 0, 0.5]]))
    assert routes.between(0, 1, (0.5, 0.5))[-1, 0] > 1.3
