import math

import pytest

from feo_rt.geometry.zones import separation
from layouts import lab


def test_distances_to_a_box_and_a_pillar():
    scenario = lab(boxes=[((1, 1, 0), (2, 2, 1))], cylinders=[(-1.0, 0.0, 0.25)])
    points_m = [(0.7, 0.6, 0.5), (1.5, 1.5, 1.2), (1.1, 1.5, 0.5), (-1, 0.5, 50), (-1, 0, 0.5)]
    assert scenario.zones.distance(points_m) == pytest.approx([0.5, 0.2, -0.1, 0.25, -0.25])
    assert lab().zones.distance((0, 0, 0)) == math.inf


def test_separation_is_in_units_of_the_ellipsoid():
    assert separation([(0.3, 0, 0), (0, 0, 0.3)], (0.3, 0.3, 0.6)) == pytest.approx([1, 0.5])
