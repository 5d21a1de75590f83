"""What a scenario must satisfy beyond the type and range of each key."""

import math

import numpy as np

from feo_rt.config import caps
from feo_rt.config.caps import check_cap
from feo_rt.config.map_checks import check_gaussians
from feo_rt.config.scenario import ScenarioSpec, Sensor
from feo_rt.errors import InputError

_LEAST_SIDE_M = 1e-6


def check_spec(spec: ScenarioSpec) -> None:
    _check_sizes(spec)
    _check_box(spec.workspace.lower, spec.workspace.upper, "workspace")
    _check_limits(spec)
    _check_zones(spec)
    if spec.map.gaussians:
        check_gaussians(spec.map.gaussians, spec.workspace)
    if spec.vehicle.gimbal and spec.sensor.footprint != "cone":
        fix = 'Set sensor.footprint = "cone", or remove the gimbal.'
        raise InputError(f"a {spec.sensor.footprint} footprint cannot be tilted", fix, place="vehicle.gimbal")
    if spec.sensor.footprint == "rectangle" and spec.sensor.fov_deg is None:
        fix = "Add fov_deg = [along x, along y]."
        raise InputError("a rectangle needs its angles of view", fix, place="sensor.fov_deg")


def _check_sizes(spec: ScenarioSpec) -> None:
    vehicles = 1 + len(spec.team.other_starts)
    check_cap(vehicles, caps.MAX_VEHICLES, "vehicles", "Remove some of team.other_starts.")
    check_cap(len(spec.surface.hills), caps.MAX_BUMPS, "hills", "Give the surface as a grid.")
    check_cap(
        _samples(spec.sensor),
        caps.MAX_SAMPLES,
        "footprint samples",
        "Lower sensor.rings or sensor.spokes, or raise sensor.step.",
    )
    entries = vehicles * spec.planner.steps * spec.workspace.modes**2
    fix = "Lower planner.steps or workspace.modes."
    check_cap(entries, caps.MAX_JACOBIAN_ENTRIES, "as vehicles x steps x modes²", fix)


def _samples(sensor: Sensor) -> float:
    if sensor.footprint == "cone" or sensor.sampling == "polar":
        return 1 + sensor.rings * sensor.spokes
    return math.pi / max(sensor.step, 1e-6) ** 2 if sensor.sampling == "grid" else 1


def _check_box(lower: tuple[float, ...], upper: tuple[float, ...], place: str) -> None:
    for axis, low, high in zip("xyz", lower, upper, strict=False):
        if high - low < _LEAST_SIDE_M:
            cause = f"lower {axis} ({low:g}) is not below upper {axis} ({high:g})"
            raise InputError(
                cause, "Give the smallest corner as lower and the largest as upper.", place=place
            )


def _check_limits(spec: ScenarioSpec) -> None:
    limits, workspace = spec.limits, spec.workspace
    axes = 2 if limits.lower[2] == limits.upper[2] else 3  # equal heights fix the altitude
    _check_box(limits.lower[:axes], limits.upper[:axes], "limits")
    if (np.maximum(limits.lower[:2], workspace.lower) >= np.minimum(limits.upper[:2], workspace.upper)).any():
        cause = f"they leave no room above the workspace, {list(workspace.lower)} to {list(workspace.upper)}"
        raise InputError(cause, "Give both in metres, in the same frame.", place="limits")
    if limits.lower[2] < 0 and limits.clearance is None and not (spec.surface.hills or spec.surface.file):
        cause = f"z = {limits.lower[2]:g} is under the floor"
        raise InputError(cause, "The third number is the height: z points up.", place="limits.lower")


def _check_zones(spec: ScenarioSpec) -> None:
    for index, box in enumerate(spec.keep_out.boxes):
        _check_box(box.lower, box.upper, f"keep_out.boxes[{index}]")
    for index, cylinder in enumerate(spec.keep_out.cylinders):
        if cylinder.bottom is not None and cylinder.top is not None and cylinder.bottom >= cylinder.top:
            raise InputError(
                "its bottom is not below its top", "Swap them.", place=f"keep_out.cylinders[{index}]"
            )
