"""A fixed-wing over a 300 x 200 m field, with a map made from an array. Writes fixed_wing.png."""

import numpy as np

import feo_rt

y, x = np.mgrid[199:0:-2, 1:300:2]  # like a picture: the first row is the largest y
grid = np.exp(-((x - 90) ** 2 + (y - 120) ** 2) / 2500) + np.exp(-((x - 220) ** 2 + (y - 70) ** 2) / 1200)
tables = {
    "workspace": {"lower": [0, 0], "upper": [300, 200]},
    "map": {"grid": grid},
    "sensor": {"radius_per_height": 0.5},
    "vehicle": {"start": [40, 40, 30]},
    "limits": {"lower": [0, 0, 20], "upper": [300, 200, 50], "acceleration": [5, 5, 5]},
    "planner": {"steps": 200, "dt": 0.5},
}
wing = feo_rt.FixedWing(least_speed_mps=10, most_speed_mps=16, turn_radius_m=25, climb_mps=2)
result = feo_rt.plan(feo_rt.Scenario.from_dict(tables), dynamics=wing)
result.plot().savefig("fixed_wing.png")
print(f"{result.status}: ergodicity={result.ergodicity:.2e}, seen={result.seen:.2f}")
