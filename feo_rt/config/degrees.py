"""Recognising longitude and latitude that were written where metres belong."""

import math
from collections.abc import Sequence

from feo_rt.arrays import Vec2
from feo_rt.config.fixes import settings_text
from feo_rt.config.scenario import Box, Limits, ScenarioSpec, Workspace
from feo_rt.errors import InputError

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_99e-3
_TOO_SMALL_M = 0.05  # No vehicle fits into this.
_WIDEST_DEG, _OUTDOOR_HEIGHT_M = 2.0, 10.0


def degrees_to_metres(size_deg: Vec2, latitude_deg: float) -> Vec2:
    """The ground size of a span of longitude and latitude around that latitude."""
    latitude = math.radians(latitude_deg)
    squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east_radius_m = _EQUATOR_RADIUS_M * math.cos(latitude) / math.sqrt(squeeze)
    north_radius_m = _EQUATOR_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    return east_radius_m * math.radians(size_deg[0]), north_radius_m * math.radians(size_deg[1])


def looks_like_degrees(lower: Sequence[float], upper: Sequence[float], ceiling_m: float) -> bool:
    """Whether a box is far from the origin for its size, and too small for a vehicle or for that ceiling."""
    side = max(abs(upper[0] - lower[0]), abs(upper[1] - lower[1]))
    nearer, further = sorted(max(abs(lower[axis]), abs(upper[axis])) for axis in range(2))
    is_tiny = side < _TOO_SMALL_M or (
        side < _WIDEST_DEG and ceiling_m >= _OUTDOOR_HEIGHT_M * max(1, 2 * side)
    )
    return is_tiny and 0 < 3 * side < further <= 360 and nearer <= 90


def check_not_degrees(spec: ScenarioSpec) -> None:
    workspace, limits = spec.workspace, spec.limits
    for place, box in (("workspace", workspace), ("limits", limits)):
        if looks_like_degrees(box.lower, box.upper, max(limits.lower[2], limits.upper[2])):
            cause = (
                f"{list(box.lower[:2])} to {list(box.upper[:2])} look like degrees of longitude and "
                "latitude, but every place in a scenario is in metres"
            )
            raise InputError(cause, _in_metres(spec, box.lower, box.upper), place=place)


def _in_metres(spec: ScenarioSpec, lower: Sequence[float], upper: Sequence[float]) -> str:
    """The advice: each place that lies near the box, converted about the box's south-west corner."""
    east, north = (1, 0) if abs(lower[1]) > 90 else (0, 1)
    longitude, latitude = (min(lower[axis], upper[axis]) for axis in (east, north))
    reach = 10 * math.dist(lower[:2], upper[:2])

    def converted(place: Sequence[float]) -> list[float]:
        if math.dist(place[:2], lower[:2]) > reach:
            return list(place)
        offset_m = degrees_to_metres((place[east] - longitude, place[north] - latitude), latitude)
        return [*(round(value, 1) for value in offset_m), *place[2:]]

    changes: dict[str, list[float]] = {}
    boxes: dict[str, Workspace | Limits | Box] = {"workspace": spec.workspace, "limits": spec.limits}
    boxes |= {f"keep_out.boxes[{index}]": box for index, box in enumerate(spec.keep_out.boxes)}
    for key, box in boxes.items():
        corners = converted(box.lower), converted(box.upper)
        if corners != (list(box.lower), list(box.upper)):
            changes[f"{key}.lower"], changes[f"{key}.upper"] = (list(map(f, *corners)) for f in (min, max))
    places = {
        "vehicle.start": spec.vehicle.start,
        "vehicle.end": spec.vehicle.end,
        **{f"team.other_starts[{i}]": start for i, start in enumerate(spec.team.other_starts)},
        **{f"map.gaussians[{i}].mean": gaussian.mean for i, gaussian in enumerate(spec.map.gaussians)},
        **{f"surface.hills[{i}].mean": hill.mean for i, hill in enumerate(spec.surface.hills)},
        **{f"keep_out.cylinders[{i}].centre": zone.centre for i, zone in enumerate(spec.keep_out.cylinders)},
    }
    changes |= {key: converted(at) for key, at in places.items() if at and converted(at) != list(at)}
    return (
        f"Measure east and north from longitude {longitude:.10g}, latitude {latitude:.10g}: "
        f"set {settings_text(changes)}. Give any sigma or radius in metres too. "
        "Outdoors, give [site] in place of these corners: it takes an area and a home in degrees."
    )
