"""The planner flies RotorPy's Crazyflie, with its drag and its controller. Needs the extra `examples`."""

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

import feo_rt

scenario, vehicle, controller = feo_rt.load_scenario("lab"), Multirotor(quad_params), SE3Control(quad_params)
planner, path = feo_rt.Planner(scenario, duration_s=30), []
state = vehicle.initial_state | {"x": scenario.starts_m[0]}
level = {"x_dddot": np.zeros(3), "x_ddddot": np.zeros(3), "yaw": 0.0, "yaw_dot": 0.0}
for tick, time_s in enumerate(np.arange(3001) / 100):
    if tick % 10 == 0:
        trajectory = planner.step(time_s, [*state["x"], *state["v"]])
        path.append(state["x"])
    wanted, acceleration = trajectory.sample(time_s)
    setpoint = level | {"x": wanted[:3], "x_dot": wanted[3:], "x_ddot": acceleration}
    state = vehicle.step(state, controller.update(time_s, state, setpoint), 0.01)
print(feo_rt.evaluate(scenario, path))
