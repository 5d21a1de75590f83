"""Scenarios over ground that a test describes."""

from dataclasses import replace

import numpy as np

from feo_rt.model.load import load_scenario, with_overrides


def ridge(**overrides):
    """The built-in ridge, 10 m square. `sensor__rings=2` sets the key sensor.rings."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return with_overrides(load_scenario("terrain-ridge"), changes)


def over_grid(elevation_m, **overrides):
    return replace(ridge(**overrides), elevation_m=np.array(elevation_m, dtype=float))


def over_function(height, cells=200, **overrides):
    centres = (np.arange(cells) + 0.5) * 10.0 / cells
    return over_grid(height(*np.meshgrid(centres, centres, indexing="ij")), **overrides)


def rolling(**overrides):
    return over_function(lambda x, y: 1.0 + 0.6 * np.sin(1.3 * x) * np.cos(0.9 * y + x), 48, **overrides)


def random_poses(count, tilt=0.7, seed=0):
    return np.random.default_rng(seed).uniform([1, 1, 3, -tilt, -4], [9, 9, 7, tilt, 4], (count, 5))
