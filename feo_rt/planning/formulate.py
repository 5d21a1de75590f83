"""From a scenario to the model and the problem that a solver works on."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.constraints.ground import Clearance
from feo_rt.constraints.separation import pair_constraints
from feo_rt.constraints.zones import ZoneDistance
from feo_rt.model.limits import envelope_of
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model
from feo_rt.models.double_integrator import DoubleIntegrator
from feo_rt.optimize.cost import Cost
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace
from feo_rt.planning.arrival import Arrival
from feo_rt.sensing.disk import nadir_footprint
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.own import OwnCamera, PointFootprint

if TYPE_CHECKING:
    from feo_rt.models.dynamics import Dynamics

NOBODY_PARKED = np.zeros((0, 3))


def model_of(scenario: Scenario, dynamics: "Dynamics | None" = None, margin_m: float = 0.0) -> Model:
    """The double integrator, or a caller's model. Its plans keep `margin_m` for tracking error."""
    envelope = envelope_of(scenario.spec, scenario.surface.is_flat, margin_m)
    parts = scenario, scenario.spec.limits, scenario.starts_m, envelope
    if dynamics is None:
        return DoubleIntegrator(*parts)
    refuse_outdoor_keys(scenario.spec, "a plan with dynamics")
    from feo_rt.models.nonlinear.model import NonlinearModel  # a drone never pays for loading it

    return NonlinearModel(dynamics, *parts)


def footprint_of(scenario: Scenario) -> Footprint:
    if isinstance(scenario.camera, OwnCamera):
        return PointFootprint(scenario)
    if scenario.spec.sensor.footprint != "cone":
        return nadir_footprint(scenario)
    from feo_rt.sensing.cones.cone import ConeFootprint  # a disk never pays for loading it

    return ConeFootprint(scenario)


def build_problem(
    scenario: Scenario,
    model: Model,
    make_cost: Callable[[StateSpace], Cost],
    starts: FloatArray,
    steps: int,
    dt_s: float,
    parked_m: FloatArray = NOBODY_PARKED,
    is_whole: bool = False,
) -> Problem:
    """`is_whole`: it is all of an open-loop plan, so `vehicle.end` applies."""
    rows, obstacles = steps * len(starts), scenario.obstacles
    space = model.state_space(dt_s, rows)
    constraints, parts = model.constraints(space, rows), (rows, space, model.envelope, obstacles)
    if not obstacles.surface.is_flat:
        constraints.append(Clearance(*parts))
    if obstacles.zones:
        constraints.append(ZoneDistance(*parts))
    constraints += pair_constraints(*parts, len(starts), parked_m)
    if is_whole and len(scenario.ends_m):
        constraints.append(Arrival(scenario, starts, steps, dt_s))
    return Problem(space, make_cost(space), constraints, starts, steps)
