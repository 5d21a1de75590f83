"""From a scenario to the problem that a solver works on."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.envelope import Envelope
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.dynamics import double_integrator
from feo_rt.optimize.limits import MotionLimits
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.obstacles import obstacle_constraints
from feo_rt.optimize.problem import Problem
from feo_rt.planning.arrival import RestAtEnd
from feo_rt.sensing.disk import nadir_footprint
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.own import OwnCamera, PointFootprint

NOBODY_PARKED = np.zeros((0, 3))

_CONE_CURVED_MODES = 8  # along each axis: a cone's plans end no better with more


def footprint_of(scenario: Scenario) -> Footprint:
    if isinstance(scenario.camera, OwnCamera):
        return PointFootprint(scenario)
    if scenario.spec.sensor.footprint != "cone":
        return nadir_footprint(scenario)
    from feo_rt.sensing.cones.cone import ConeFootprint  # a disk never pays for loading it

    return ConeFootprint(scenario)


def start_states(scenario: Scenario) -> FloatArray:
    """(vehicles, state size): at rest, looking straight down."""
    return np.pad(scenario.starts_m, ((0, 0), (0, 5 if scenario.spec.vehicle.gimbal else 3)))


def one_shot_problem(scenario: Scenario, footprint: Footprint | None = None) -> Problem:
    """The scenario as written: its own steps and starts, and the plain ergodic metric."""
    starts, planner = start_states(scenario), scenario.spec.planner
    weights = scenario.basis.weights
    kept = _CONE_CURVED_MODES if scenario.spec.sensor.footprint == "cone" else None
    objective = Objective(weights, scenario.map.coefficients(), planner.steps * len(starts), most_kept=kept)
    footprint = footprint or footprint_of(scenario)
    return build_problem(
        scenario, scenario.envelope, footprint, objective, starts, planner.dt, NOBODY_PARKED, is_whole=True
    )


def build_problem(
    scenario: Scenario,
    envelope: Envelope,
    footprint: Footprint,
    objective: Objective,
    starts: FloatArray,
    dt_s: float,
    parked_m: FloatArray,
    is_whole: bool = False,
) -> Problem:
    """`is_whole`: it is all of an open-loop plan, so `vehicle.end` applies."""
    dynamics, rows = double_integrator(dt_s, envelope.gimbal), len(objective.share)
    steps = rows // len(starts)
    obstacles = obstacle_constraints(scenario.obstacles, dynamics, envelope, steps, len(starts), parked_m)
    constraints = [MotionLimits(rows, dynamics, envelope), *obstacles]
    if is_whole and scenario.spec.vehicle.end is not None:
        constraints.append(RestAtEnd(scenario, starts, steps, dt_s))
    return Problem(dynamics, envelope, footprint, objective, starts, steps, constraints)
