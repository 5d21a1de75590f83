"""A bare-bones pilot for a `World`: it forwards poses and streams setpoints, and has no failsafes."""

import math

import numpy as np

from feo_rt.config.firmware import airframe_parameters
from feo_rt.model.load import load_scenario
from feo_services.sim.lab.world import World
from feo_services.sim.setup import Setup
from feo_services.sim.vehicle.commander import OnboardSetpoint

HOVER = OnboardSetpoint((0.0, 0.0, 0.6))


class Pilot:
    def __init__(self, setup=None, controller=2, scenario=None):
        self.world = World(scenario or load_scenario("lab"), setup or Setup())
        self.vehicle = self.world.vehicles[0]
        self.forwarding = True
        for name, value in {
            "stabilizer.estimator": 2,
            "stabilizer.controller": controller,
            **airframe_parameters(
                self.vehicle.setup.profile, self.vehicle.setup.protocol, self.vehicle.setup.build
            ),
            "locSrv.extQuatStdDev": 0.05,
        }.items():
            self.vehicle.set_parameter(name, value)
        self.fly(0.5, lambda t: None)

    def fly(self, duration_s, path=None):
        """Returns the true positions at 100 Hz. Without a `path` of time, no setpoint is sent."""
        positions, start_s = [], self.world.time_s
        for frame in range(round(100 * duration_s)):
            if path is not None and frame % 2 == 0:
                self.vehicle.stream(path(frame / 100))
            positions.append(self.vehicle.position_m)
            self.world.advance_to(start_s + (frame + 1) / 100)
            body = self.world.capture().get("cf1")
            if body and self.forwarding:
                self.vehicle.take_pose(body.position, body.quaternion)
        return np.array(positions)

    def take_off(self):
        self.fly(3, lambda t: OnboardSetpoint((0.0, 0.0, min(0.4 * t, 0.6))))
        return self


def circle(speed_mps, radius_m=0.75):
    def at(time_s):
        rate = speed_mps / radius_m
        c, s = radius_m * math.cos(rate * time_s), radius_m * math.sin(rate * time_s)
        return OnboardSetpoint(
            (c - radius_m, s, 0.6), (-rate * s, rate * c, 0.0), (-(rate**2) * c, -(rate**2) * s, 0.0)
        )

    return at
