"""Your own control loop: measured states go in, and certified trajectories come out."""

import numpy as np

import feo_rt

scenario, rng = feo_rt.load_scenario("lab", {"limits.speed": 1.0}), np.random.default_rng(0)
planner = feo_rt.Planner(scenario, duration_s=30)
states = [np.array([0.0, 0.0, 0.5, 0.0, 0.0, 0.0])]  # position and velocity
for time_s in np.arange(0.0, 30.0, 0.1):
    measured = states[-1] + rng.normal(scale=0.003, size=6)
    trajectory = planner.step(time_s, measured)
    states.append(trajectory.sample(time_s + 0.1)[0])  # your vehicle goes here
print(feo_rt.evaluate(scenario, np.array(states)[:, :3]))
