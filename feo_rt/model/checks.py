"""The checks that need a scenario's ground and zones."""

import math
from itertools import combinations

import numpy as np

from feo_rt.config.map_checks import share_inside
from feo_rt.errors import InputError
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario

_ROUNDING = 1e-9  # a start that is exactly on a limit is inside it


def check_starts(scenario: Scenario) -> None:
    spec, starts_m = scenario.spec, scenario.starts_m
    places = ["vehicle.start", *(f"team.other_starts[{index}]" for index in range(len(starts_m) - 1))]
    for start_m, place in zip(starts_m.tolist(), places, strict=True):
        _check_start(scenario, start_m, place)
    if spec.vehicle.end is not None:
        _check_start(scenario, list(spec.vehicle.end), "vehicle.end", "end")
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
        elif not scenario.sight and scenario.zones.distance((*gaussian.mean, spec.limits.upper[2])) < 0:
            found.append(
                f"map.gaussians[{index}] peaks inside a keep-out zone, so it is seen from outside only"
            )
    shorter_side_m = np.subtract(spec.workspace.upper, spec.workspace.lower).min()
    lowest_m = spec.limits.lower[2] - scenario.surface.highest_m
    if spec.sensor.footprint != "cone" and 2 * scenario.camera.half_widths.min() * lowest_m > shorter_side_m:
        found.append("the footprint is wider than the workspace even at the lowest height")
    if spec.limits.clearance is None and not scenario.surface.is_flat:
        found.append("there is terrain, but no limits.clearance above it")
    return found


def _check_start(scenario: Scenario, start_m: list[float], place: str, noun: str = "start") -> None:
    limits = scenario.spec.limits
    for axis, value, low, high in zip("xyz", start_m, limits.lower, limits.upper, strict=True):
        if not low <= value <= high:
            cause = f"{axis} = {value:g} is outside the limits, {low:g} to {high:g}"
            raise InputError(cause, f"Move the {noun} inside, or widen the limits.", place=place)
    ground_m, clearance_m = scenario.surface.height_at(*start_m[:2]), limits.clearance or 0.0
    if start_m[2] < ground_m + clearance_m - _ROUNDING:
        cause = f"z = {start_m[2]:g} is under the surface ({ground_m:g} m) plus clearance ({clearance_m:g} m)"
        units = (
            " If the grid is not in metres, set surface.height_scale." if scenario.spec.surface.file else ""
        )
        raise InputError(cause, f"Raise the {noun}.{units}", place=place)
    distance_m, margin_m = float(scenario.zones.distance(start_m)), scenario.spec.keep_out.margin
    if distance_m < margin_m - _ROUNDING:
        where = "inside" if distance_m <= 0 else f"{distance_m:.3g} m from"
        fix = f"Move it at least keep_out.margin ({margin_m:g} m) clear."
        raise InputError(f"{start_m} is {where} a keep-out zone", fix, place=place)
