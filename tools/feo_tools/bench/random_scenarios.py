"""Seeded random flat scenarios, over arena shapes, scales, maps and limits."""

import numpy as np
import tomlkit

from feo_rt.config.scenario import ScenarioFiles
from feo_rt.model.load import scenario_from_files
from feo_rt.model.scenario import Scenario


def random_scenario(seed: int) -> Scenario:
    """Arenas of 1 m to 300 m, up to 3 times as long as wide, with 1 to 5 regions of any width."""
    rng = np.random.default_rng(seed)
    scale_m, aspect = 10 ** rng.uniform(0.0, 2.5), 3 ** rng.uniform(-0.5, 0.5)
    size_m = scale_m * np.array([aspect, 1.0 / aspect])
    lower_m = scale_m * rng.uniform(-2.0, 1.0, 2)
    dt_s, steps = float(rng.choice([0.1, 0.1, 0.2, 0.5])), int(rng.choice([60, 100, 100, 150]))
    radius_per_height = rng.uniform(0.2, 0.6)
    top_m = rng.uniform(0.1, 0.3) * size_m.min() / radius_per_height
    duration_s = dt_s * steps
    inset_m = rng.choice([0.0, 0.05]) * size_m
    gaussians = [
        {
            "weight": rng.uniform(0.2, 1.0),
            "mean": (lower_m + rng.uniform(0.12, 0.88, 2) * size_m).tolist(),
            "sigma": scale_m * 10 ** rng.uniform(-1.5, -0.7),
        }
        for _ in range(rng.integers(1, 6))
    ]
    limits: dict[str, object] = {
        "lower": [*(lower_m + inset_m).tolist(), rng.uniform(0.1, 0.4) * top_m],
        "upper": [*(lower_m + size_m - inset_m).tolist(), top_m],
        "acceleration": [rng.uniform(25.0, 80.0) * scale_m / duration_s**2] * 3,
    }
    if rng.random() < 0.6:
        limits["speed"] = rng.uniform(2.5, 6.0) * scale_m / duration_s
    sampling = str(rng.choice(["grid", "polar", "exact"]))
    tables = {
        "workspace": {"lower": lower_m.tolist(), "upper": (lower_m + size_m).tolist(), "modes": 10},
        "map": {"gaussians": gaussians},
        "sensor": {"footprint": "disk", "radius_per_height": radius_per_height, "sampling": sampling},
        "vehicle": {"start": [*(lower_m + rng.uniform(0.2, 0.8, 2) * size_m).tolist(), 0.5 * top_m]},
        "limits": limits,
        "planner": {"steps": steps, "dt": dt_s},
    }
    return scenario_from_files(ScenarioFiles(f"random-{seed}", tomlkit.dumps(tables)))
