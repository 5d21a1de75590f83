"""Stretches of a trajectory, against its samples."""

import numpy as np
import pytest

from feo_rt.geometry.trajectory import Trajectory


@pytest.mark.parametrize(("first", "last"), [(0, 2), (-3, 1), (1, 6), (-4, 7), (-6, -3), (5, 7), (0, 0)])
def test_outside_its_span_a_stretch_stands_at_the_nearer_end(first, last):
    trajectory = Trajectory.integrate(np.ones(6), np.arange(1.0, 13.0).reshape(4, 3), 0.5, 10.0)
    states, controls = trajectory.resampled(10.5, first, last)
    samples = np.array([np.concatenate(trajectory.sample(10.5 + 0.5 * k)) for k in range(first, last + 1)])
    assert states == pytest.approx(samples[:, :6])
    assert controls == pytest.approx(samples[:-1, 6:])
