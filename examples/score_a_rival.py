"""Scores another planner's path, here a spiral, beside feo-rt's, and then improves on it."""

import numpy as np

import feo_rt

scenario = feo_rt.load_scenario("lab")
share = np.linspace(0.0, 1.0, scenario.spec.planner.steps + 1)  # one row for each planner.dt
radius_m, angle = 1.2 * np.sqrt(share), 12.0 * np.sqrt(share)
spiral = np.column_stack([radius_m * np.cos(angle), radius_m * np.sin(angle), 0.5 + 0.3 * share])
print("spiral  ", feo_rt.evaluate(scenario, spiral))
print("improved", feo_rt.evaluate(scenario, feo_rt.plan(scenario, guess=spiral).trajectory))
print("feo-rt  ", feo_rt.evaluate(scenario, feo_rt.plan(scenario).trajectory))
