"""The checks that need a scenario's ground and zones."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.degrees import looks_like_degrees
from feo_rt.config.fixes import settings_text
from feo_rt.config.map_checks import share_inside
from feo_rt.config.scenario import Belief
from feo_rt.errors import InputError
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario

_ROUNDING = 1e-9  # A start that is exactly on a limit is inside it.
_BEARINGS = np.exp(2j * np.pi * np.arange(32) / 32).view(float).reshape(-1, 2)
_POOR_DETECTION = 0.1  # as a share of the detector's best chance

Places = dict[str, list[float]]  # by their keys in the scenario


def check_starts(scenario: Scenario) -> None:
    """The message tells of the first place that is not allowed. Its fix mends them all."""
    spec = scenario.spec
    if spec.site:
        _check_site_starts(scenario)
        return
    keys = ["vehicle.start", *(f"team.other_starts[{index}]" for index in range(scenario.vehicle_count - 1))]
    places = dict(zip(keys, scenario.starts_m.tolist(), strict=True))
    places |= {} if spec.vehicle.end is None else {"vehicle.end": list(spec.vehicle.end)}
    earlier: Places = {}
    for key, place_m in places.items():
        if cause := _objection(
            scenario, place_m, {} if key == "vehicle.end" else earlier, spec.limits.upper[2]
        ):
            raise InputError(cause, _fix(scenario, places), place=key)
        earlier[key] = place_m


def _check_site_starts(scenario: Scenario) -> None:
    """They were derived, so the fix is in other keys."""
    spec, earlier = scenario.spec, Places()
    for vehicle, place_m in enumerate(scenario.starts_m.round(2).tolist()):
        if cause := _objection(scenario, place_m, earlier, spec.limits.upper[2]):
            fix = "Move home to more open ground" + ", or raise team.communication_range" * bool(earlier)
            raise InputError(
                f"vehicle {vehicle} cannot start above it: {cause}", f"{fix}.", place="site.home"
            )
        earlier[f"vehicle {vehicle}"] = place_m
    duration_s = spec.planner.steps * spec.planner.dt
    if duration_s < (least_s := math.ceil(scenario.ground_time_s + 8 * spec.planner.dt)):
        cause = f"of a flight of {duration_s:g} s, take-off and landing need {scenario.ground_time_s:.0f} s"
        raise InputError(cause, f"Make planner.steps x planner.dt at least {least_s} s.", place="planner")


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
    if 0 < len(scenario.ends_m) < scenario.vehicle_count:
        found.append("vehicle.end is the first vehicle's alone. Set it to vehicle.start, and all come home")
    if spec.limits.clearance is None and not scenario.surface.is_flat:
        found.append("there is terrain, but no limits.clearance above it")
    if spec.limits.upper[2] - scenario.surface.lowest_m >= 10:
        found += [
            f"keep_out.boxes[{index}] looks like degrees of longitude and latitude, but was read as metres"
            for index, box in enumerate(spec.keep_out.boxes)
            if looks_like_degrees(box.lower, box.upper, 0.0)
        ]
    return found + _detector_doubts(scenario)


def _detector_doubts(scenario: Scenario) -> list[str]:
    """The default detector suits a room. Under a much larger footprint it finds next to nothing."""
    spec, default_m = scenario.spec, Belief().half_detection_radius
    if spec.belief.detection_by_height:
        lowest_m = spec.limits.lower[2] - scenario.surface.highest_m
        if scenario.camera.radius_per_height * lowest_m <= scenario.detector.half_radius_m:
            return []
        return ["by belief.detection_by_height, little is detected even from as low as limits.lower"]
    if spec.belief.half_detection_radius != default_m or spec.site:
        return []
    height_m = (spec.limits.lower[2] + spec.limits.upper[2]) / 2 - scenario.mean_ground_m
    radius_m = scenario.camera.radius_per_height * max(height_m, 0.0)
    share = 1 / (1 + (radius_m / default_m) ** 2)
    if share >= _POOR_DETECTION * (1 if spec.planner.goal == "find" or spec.belief.enabled else 0.25):
        return []
    return [
        f"the default detector suits a room: with a footprint of radius {radius_m:.3g} m, a look detects a "
        f"target in view with a chance of only {spec.belief.detection_probability * share:.2%}. Give the "
        "radius at which your detector's chance has halved, such as "
        f"belief.half_detection_radius = {radius_m:.3g}"
    ]


def _objection(scenario: Scenario, place_m: Sequence[float], others: Places, ceiling_m: float) -> str:
    """Why a vehicle may not be there, with its team-mates at `others`. Empty if it may."""
    limits, team = scenario.spec.limits, scenario.spec.team
    for axis, value, low, high in zip(
        "xyz", place_m, limits.lower, (*limits.upper[:2], ceiling_m), strict=True
    ):
        if not low <= value <= high:
            return f"{axis} = {value:g} is outside the limits, {low:g} to {high:g}"
    ground_m, clearance_m = scenario.surface.height_at(*place_m[:2]), limits.clearance or 0.0
    if place_m[2] < ground_m + clearance_m - _ROUNDING:
        return f"z = {place_m[2]:g} is under the surface ({ground_m:g} m) plus clearance ({clearance_m:g} m)"
    if place_m[2] > ground_m + (limits.ceiling or math.inf) + _ROUNDING:
        return (
            f"z = {place_m[2]:g} is over the surface ({ground_m:g} m) plus the ceiling ({limits.ceiling:g} m)"
        )
    distance_m, margin_m = float(scenario.zones.distance(place_m)), scenario.spec.keep_out.margin
    if distance_m < margin_m - _ROUNDING:
        where = "inside" if distance_m <= 0 else f"{distance_m:.3g} m from"
        return f"{list(place_m)} is {where} a keep-out zone, and keep_out.margin is {margin_m:g} m"
    for key, other_m in others.items():
        apart_m = math.dist(place_m, other_m)
        if separation(np.subtract(place_m, other_m), team.separation) < 1 - _ROUNDING:
            return f"it is {apart_m:.3g} m from {key}, inside the separation of {list(team.separation)} m"
        if apart_m > (team.communication_range or math.inf) + _ROUNDING:
            return f"it is {apart_m:.3g} m from {key}, beyond team.communication_range"
    return ""


def _fix(scenario: Scenario, places: Places) -> str:
    """Nearby places that pass every check together, with a higher ceiling if the ground leaves no room."""
    spec, limits = scenario.spec, scenario.spec.limits
    inside_m = np.clip(list(places.values()), limits.lower, limits.upper)
    floor_m = float(scenario.surface.height(*inside_m.T[:2]).max()) + (limits.clearance or 0.0)
    changes: Places = {}
    ceiling_m = limits.upper[2]
    if floor_m > ceiling_m:
        ceiling_m = math.ceil(floor_m + limits.upper[2] - limits.lower[2])
        changes["limits.upper"] = [*limits.upper[:2], ceiling_m]
    settled: Places = {}
    for (key, place_m), near_m in zip(places.items(), inside_m, strict=True):
        others = {} if key == "vehicle.end" else settled
        choices = _places_around(scenario, place_m, near_m, ceiling_m)
        free_m = next((at for at in choices if not _objection(scenario, at, others, ceiling_m)), None)
        if free_m is None:
            causes = "the keep-out zones and keep_out.margin" if scenario.zones else "limits.clearance"
            team = ", team.separation and team.communication_range" * bool(others)
            return f"No place for {key} was found within the limits. Widen them, or check {causes}{team}."
        settled[key] = free_m
    changes = {key: at for key, at in settled.items() if at != places[key]} | changes
    is_buried = spec.surface.file and floor_m > inside_m[:, 2].min()
    units = " If the grid is not in metres, set surface.height_scale instead." if is_buried else ""
    return f"For example, set {settings_text(changes)}.{units}"


def _places_around(
    scenario: Scenario, written_m: list[float], near_m: FloatArray, ceiling_m: float
) -> Iterator[list[float]]:
    """The place as written, then round numbers in ever wider rings, each lifted clear of the ground."""
    limits = scenario.spec.limits
    span_m = math.dist(limits.lower[:2], limits.upper[:2])
    decimals = max(1, 3 - math.floor(math.log10(span_m) + 0.5))
    yield written_m
    for radius_m in (0.0, *np.geomspace(span_m / 300, span_m, 40)):
        ring_m = np.round(near_m[:2] + radius_m * _BEARINGS[: None if radius_m else 1], decimals)
        ring_m = ring_m.clip(limits.lower[:2], limits.upper[:2])
        ground_m = scenario.surface.height(*ring_m.T)
        floor_m = np.ceil((ground_m + (limits.clearance or 0.0)) * 10**decimals) / 10**decimals
        top_m = np.floor((ground_m + (limits.ceiling or math.inf)) * 10**decimals) / 10**decimals
        heights_m = np.minimum(np.maximum(near_m[2], floor_m), top_m).clip(max=ceiling_m)
        yield from np.column_stack([ring_m, heights_m]).tolist()
