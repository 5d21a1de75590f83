"""The arenas that targets are hidden in."""

import numpy as np

from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.model.scenario import Scenario

_HALL_HALF_WIDTH_M = 3.0


def lab() -> Scenario:
    return with_overrides(load_scenario("lab"), {"belief.enabled": True})


def peaked_hall(seed: int) -> Scenario:
    """The vehicle and sensor of `lab` in a 6 m by 6 m hall, with two to four random peaks."""
    random, edge_m = np.random.default_rng(seed), _HALL_HALF_WIDTH_M
    peaks = [
        {
            "weight": random.uniform(0.3, 1.0),
            "mean": random.uniform(0.7 - edge_m, edge_m - 0.7, 2).tolist(),
            "sigma": random.uniform(0.15, 0.45),
        }
        for _ in range(random.integers(2, 5))
    ]
    changes = {
        "workspace.lower": [-edge_m, -edge_m],
        "workspace.upper": [edge_m, edge_m],
        "limits.lower": [0.2 - edge_m, 0.2 - edge_m, 0.25],
        "limits.upper": [edge_m - 0.2, edge_m - 0.2, 1.0],
        "map.gaussians": peaks,
    }
    return with_overrides(lab(), changes)
