"""Applies what a caller chose to a scenario: a goal, and a footprint and dynamics of their own."""

import dataclasses
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace
from threadpoolctl import ThreadpoolController

from feo_rt.config.scenario import Sensor
from feo_rt.errors import InputError
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model
from feo_rt.models.dynamics import Dynamics
from feo_rt.models.nonlinear.checks import checked_pose_size
from feo_rt.planning.formulate import model_of
from feo_rt.sensing.own import OwnCamera, SamplePoints, checked_points
from feo_rt.sensing.samples import Camera

GOALS = ("ergodic", "find")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _WithOwnFootprint(Scenario):
    """Its `spec.sensor` is the disk of the same spread, which serves for first guesses."""

    sample_points: SamplePoints
    pose_size: int

    @cached_property
    def camera(self) -> Camera:
        usual = _fields(super().camera, sensor=replace(self.spec.sensor, footprint="own"))
        return OwnCamera(**usual, sample_points=self.sample_points, pose_size=self.pose_size)


def chosen(
    scenario: Scenario, goal: str | None = None, footprint: SamplePoints | None = None, pose_size: int = 3
) -> Scenario:
    """`pose_size` is the least number of columns that `footprint` is given."""
    if not isinstance(scenario, Scenario):
        cause = f"found {repr(scenario)[:60]}"
        raise InputError(cause, "Make one with load_scenario or Scenario.from_dict.", place="scenario")
    if goal is not None and goal != scenario.spec.planner.goal:
        check_goal(goal)
        scenario = with_overrides(scenario, {"planner.goal": goal})
    if footprint is None:
        return scenario
    pose_size = max(pose_size, 5 * scenario.spec.vehicle.gimbal)
    spec = replace(scenario.spec, sensor=_similar_disk(scenario, footprint, pose_size))
    fields = _fields(scenario, spec=spec, sample_points=footprint, pose_size=pose_size)
    return _WithOwnFootprint(**fields)


def check_goal(goal: str) -> None:
    if goal not in GOALS:
        raise InputError(f"there is no goal {goal!r}", f"Choose from {', '.join(GOALS)}.")


def equipped(
    scenario: Scenario, dynamics: Dynamics | None, footprint: SamplePoints | None, margin_m: float = 0.0
) -> tuple[Scenario, Model]:
    gimbal = scenario.spec.vehicle.gimbal
    pose_size = 3 if dynamics is None else checked_pose_size(dynamics, scenario.starts_m[0], gimbal)
    scenario = chosen(scenario, footprint=footprint, pose_size=pose_size)
    return scenario, model_of(scenario, dynamics, margin_m)


def one_blas_thread() -> AbstractContextManager[Any]:
    """The matrices are too small to gain from more."""
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    """Looking for the libraries takes a thirtieth of a plan. Plans use only numpy's, which is loaded."""
    return ThreadpoolController()


def _similar_disk(scenario: Scenario, footprint: SamplePoints, pose_size: int) -> Sensor:
    start_m = scenario.starts_m[0]
    points_m = checked_points(footprint, np.tile(np.pad(start_m, (0, pose_size - 3)), (2, 1)))[0]
    if np.isnan(points_m).all():
        raise InputError("it sees nothing from the start", "Return finite points.", place="footprint")
    height_m = max(start_m[2] - scenario.surface.height_at(*start_m[:2]), 1e-3)
    radius_m = float(np.sqrt(2.0 * np.nanvar(points_m, axis=0).sum()))
    return Sensor(radius_per_height=max(radius_m / height_m, 1e-3))


def _fields(instance: Any, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)} | changes
