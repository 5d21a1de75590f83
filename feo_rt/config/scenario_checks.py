"""What a scenario must satisfy beyond the type and range of each key."""

import math
from itertools import combinations

import numpy as np

from feo_rt.config import caps
from feo_rt.config.caps import check_cap
from feo_rt.config.map_checks import check_gaussians, share_inside
from feo_rt.config.scenario import Scenario, ScenarioSpec, Sensor
from feo_rt.errors import InputError
from feo_rt.geometry.surfaces import surface_of
from feo_rt.geometry.zones import separation, zone_distance

_LEAST_SIDE_M = 1e-6
_ROUNDING = 1e-9  # a start that is exactly on a limit is inside it


def check_spec(spec: ScenarioSpec) -> None:
    _check_sizes(spec)
    _check_box(spec.workspace.lower, spec.workspace.upper, "workspace")
    _check_limits(spec)
    _check_zones(spec)
    if spec.map.gaussians:
        check_gaussians(spec.map.gaussians, spec.workspace)
    if spec.vehicle.gimbal and spec.sensor.footprint != "cone":
        fix = 'Set sensor.footprint = "cone", or remove the gimbal.'
        raise InputError("a disk footprint cannot be tilted", fix, place="vehicle.gimbal")


def check_starts(scenario: Scenario) -> None:
    spec, starts_m = scenario.spec, scenario.starts_m
    places = ["vehicle.start", *(f"team.other_starts[{index}]" for index in range(len(starts_m) - 1))]
    for start_m, place in zip(starts_m.tolist(), places, strict=True):
        _check_start(scenario, start_m, place)
    for first, second in combinations(range(len(starts_m)), 2):
        offset_m = starts_m[second] - starts_m[first]
        apart = f"{np.linalg.norm(offset_m):.3g} m from {places[first]}"
        if separation(offset_m, spec.team.separation) < 1 - _ROUNDING:
            cause = f"it is {apart}, inside the separation of {list(spec.team.separation)} m"
            raise InputError(cause, "Move the starts apart.", place=places[second])
        if np.linalg.norm(offset_m) > (spec.team.communication_range or math.inf) + _ROUNDING:
            cause = f"it is {apart}, beyond team.communication_range"
            raise InputError(cause, "Move the starts closer together.", place=places[second])


def doubts(scenario: Scenario) -> list[str]:
    """What is allowed, but more often a slip than meant."""
    spec, found = scenario.spec, []
    for index, gaussian in enumerate(spec.map.gaussians):
        if share_inside(gaussian, spec.workspace) < 0.01 and gaussian.weight:
            found.append(f"map.gaussians[{index}] lies almost wholly outside the workspace")
        elif zone_distance(scenario, (*gaussian.mean, spec.limits.upper[2])) < 0:
            found.append(
                f"map.gaussians[{index}] peaks inside a keep-out zone, so it is seen from outside only"
            )
    shorter_side_m = np.subtract(spec.workspace.upper, spec.workspace.lower).min()
    if (
        spec.sensor.footprint == "disk"
        and 2 * spec.sensor.radius_per_height * spec.limits.lower[2] > shorter_side_m
    ):
        found.append("the footprint is wider than the workspace even at the lowest height")
    if spec.limits.clearance is None and not surface_of(scenario).is_flat:
        found.append("there is terrain, but no limits.clearance above it")
    return found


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


def _check_start(scenario: Scenario, start_m: list[float], place: str) -> None:
    limits = scenario.spec.limits
    for axis, value, low, high in zip("xyz", start_m, limits.lower, limits.upper, strict=True):
        if not low <= value <= high:
            cause = f"{axis} = {value:g} is outside the limits, {low:g} to {high:g}"
            raise InputError(cause, "Move the start inside, or widen the limits.", place=place)
    ground_m, clearance_m = surface_of(scenario).height_at(*start_m[:2]), limits.clearance or 0.0
    if start_m[2] < ground_m + clearance_m - _ROUNDING:
        cause = f"z = {start_m[2]:g} is under the surface ({ground_m:g} m) plus clearance ({clearance_m:g} m)"
        units = (
            " If the grid is not in metres, set surface.height_scale." if scenario.spec.surface.file else ""
        )
        raise InputError(cause, f"Raise the start.{units}", place=place)
    distance_m, margin_m = float(zone_distance(scenario, start_m)), scenario.spec.keep_out.margin
    if distance_m < margin_m - _ROUNDING:
        where = "inside" if distance_m <= 0 else f"{distance_m:.3g} m from"
        fix = f"Move it at least keep_out.margin ({margin_m:g} m) clear."
        raise InputError(f"{start_m} is {where} a keep-out zone", fix, place=place)
