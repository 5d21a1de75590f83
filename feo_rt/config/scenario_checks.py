"""What a scenario must satisfy beyond the type and range of each key."""

import math

import numpy as np

from feo_rt.config import caps
from feo_rt.config.caps import check_cap
from feo_rt.config.degrees import check_not_degrees
from feo_rt.config.map_checks import check_gaussians
from feo_rt.config.scenario import Limits, ScenarioSpec, Sensor
from feo_rt.errors import InputError

# Keys that are refused unless this other key of their table is given.
NEEDED_WITH = {
    "sensor.fov_deg": ("footprint", "rectangle"),
    "sensor.turns": ("footprint", "rectangle"),
    "sensor.half_angle_deg": ("footprint", "cone"),
    "sensor.model": ("footprint", "cone"),
}

_LEAST_SIDE_M = 1e-6
_MOST_DETECTION_ROWS = 32  # each costs time in every look that is planned
_LEAST_BAND_M = 0.01  # between the clearance and the ceiling, over terrain


def check_spec(spec: ScenarioSpec) -> None:
    _check_sizes(spec)
    check_not_degrees(spec)
    _check_boxes(spec)
    _check_limits(spec)
    _check_zones(spec)
    _check_detection(spec.belief.detection_by_height)
    if spec.map.gaussians:
        check_gaussians(spec.map.gaussians, spec.workspace)
    if spec.vehicle.gimbal and spec.sensor.footprint != "cone":
        fix = 'Set sensor.footprint = "cone", or remove the gimbal.'
        raise InputError(f"a {spec.sensor.footprint} footprint cannot be tilted", fix, place="vehicle.gimbal")
    if spec.sensor.footprint == "rectangle" and spec.sensor.fov_deg is None:
        fix = "Add fov_deg, the whole angles along x and y, such as sensor.fov_deg = [60, 45]."
        raise InputError("a rectangle needs its angles of view", fix, place="sensor.fov_deg")
    if spec.sensor.turns and spec.sensor.footprint != "rectangle":
        fix = 'Remove it, or set sensor.footprint = "rectangle" and sensor.fov_deg = [60, 45].'
        raise InputError(
            f"a {spec.sensor.footprint} looks the same every way round", fix, place="sensor.turns"
        )


def outdoor_keys(spec: ScenarioSpec, keeps_heights: bool = False) -> list[str]:
    """Those given that a flight cannot honour; if it `keeps_heights`, not ceiling, climb and descent."""
    heights = () if keeps_heights else ("ceiling", "climb", "descent")
    keys = [f"limits.{key}" for key in heights if getattr(spec.limits, key)]
    return ["site"] if spec.site else keys + ["sensor.turns"] * spec.sensor.turns


def refuse_outdoor_keys(spec: ScenarioSpec, user: str, keeps_heights: bool = False) -> None:
    """For a `user` that cannot honour them, and so must not ignore them."""
    if keys := outdoor_keys(spec, keeps_heights):
        fix = f"Remove {', '.join(keys)}, or use plain `feo plan`."
        if spec.site:
            fix = "Write a mission for an autopilot, with `feo plan --out mission.plan`."
        raise InputError(f"{user} cannot honour this", fix, place=keys[0])


def check_ceiling(limits: Limits, least_room_m: float) -> None:
    """`least_room_m` is between it and the clearance."""
    clearance_m = limits.clearance or 0.0
    if limits.ceiling is not None and limits.ceiling < clearance_m + least_room_m:
        cause = f"{limits.ceiling:g} m leaves no room above a clearance of {clearance_m:g} m"
        fix = f"Set limits.ceiling = {clearance_m + least_room_m:g} or more, or lower limits.clearance."
        raise InputError(cause, f"Both are heights above the ground. {fix}", place="limits.ceiling")


def _check_detection(table: tuple[tuple[float, float], ...]) -> None:
    if not table:
        return
    heights_m, chances = np.transpose(table)
    place, example = "belief.detection_by_height", "[[1.2, 0.95], [1.6, 0.5], [2.0, 0.0]]"
    if len(table) > _MOST_DETECTION_ROWS:
        raise InputError(f"it has {len(table)} rows", f"Keep {_MOST_DETECTION_ROWS} at most.", place=place)
    if np.diff(heights_m, prepend=0.0 if len(table) == 1 else -1.0).min() < _LEAST_SIDE_M:
        raise InputError(
            "its heights do not rise", f"Write rows of height and chance: {example}.", place=place
        )
    if not 0.0 < chances.max() <= 1.0:
        fix = f"Write chances from 0 to 1, and not all 0, each after its height: {example}."
        raise InputError(f"its largest chance is {chances.max():g}", fix, place=place)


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
    most_steps = caps.MAX_JACOBIAN_ENTRIES // (vehicles * spec.workspace.modes**2)
    fix = f"Set planner.steps = {most_steps} or fewer, or lower workspace.modes."
    check_cap(entries, caps.MAX_JACOBIAN_ENTRIES, "as vehicles x steps x modes²", fix)


def _samples(sensor: Sensor) -> float:
    if sensor.footprint == "cone" or sensor.sampling == "polar":
        return 1 + sensor.rings * sensor.spokes
    return math.pi / max(sensor.step, 1e-6) ** 2 if sensor.sampling == "grid" else 1


def _check_boxes(spec: ScenarioSpec) -> None:
    """Corners that are mixed up in one box usually are in all, so the message names every such box."""
    limits = spec.limits
    axes = 2 if limits.lower[2] == limits.upper[2] else 3  # Equal heights fix the altitude.
    boxes: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
        "workspace": (spec.workspace.lower, spec.workspace.upper),
        "limits": (limits.lower[:axes], limits.upper[:axes]),
        **{
            f"keep_out.boxes[{index}]": (box.lower, box.upper)
            for index, box in enumerate(spec.keep_out.boxes)
        },
    }
    causes = {
        place: f"lower {axis} ({low:g}) is not below upper {axis} ({high:g})"
        for place, corners in boxes.items()
        for axis, low, high in reversed(list(zip("xyz", *corners, strict=False)))
        if high - low < _LEAST_SIDE_M
    }
    if causes:
        first, *others = causes
        also = f", here and in {', '.join(others[:10])}" if others else ""
        fix = f"Give the smallest corner as lower and the largest as upper{also}."
        raise InputError(causes[first], fix, place=first)


def _check_limits(spec: ScenarioSpec) -> None:
    limits, workspace = spec.limits, spec.workspace
    if (np.maximum(limits.lower[:2], workspace.lower) >= np.minimum(limits.upper[:2], workspace.upper)).any():
        cause = f"they leave no room above the workspace, {list(workspace.lower)} to {list(workspace.upper)}"
        raise InputError(
            cause,
            "Give the workspace, the limits and vehicle.start in metres, in the same frame.",
            place="limits",
        )
    if limits.lower[2] < 0 and limits.clearance is None and not (spec.surface.hills or spec.surface.file):
        cause = f"z = {limits.lower[2]:g} is under the floor"
        fix = "The third number is the height: z points up"
        also = ", in limits.upper and vehicle.start too" if spec.vehicle.start[2] < 0 else ""
        raise InputError(cause, f"{fix}{also}.", place="limits.lower")
    check_ceiling(limits, _LEAST_BAND_M if spec.surface.hills or spec.surface.file else 0.0)


def _check_zones(spec: ScenarioSpec) -> None:
    for index, cylinder in enumerate(spec.keep_out.cylinders):
        if cylinder.bottom is not None and cylinder.top is not None and cylinder.bottom >= cylinder.top:
            raise InputError(
                "its bottom is not below its top", "Swap them.", place=f"keep_out.cylinders[{index}]"
            )
