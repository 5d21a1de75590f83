"""How wide a footprint is, and how fine a basis it needs."""

import math

from feo_rt.config.caps import MAX_JACOBIAN_ENTRIES
from feo_rt.config.scenario import ScenarioSpec, Sensor

_FEWEST_MODES, _MOST_MODES = 10, 32  # beyond, a replan outgrows its budget


def half_widths_per_height(sensor: Sensor) -> tuple[float, float]:
    """Of the footprint along x and y, looking straight down on level ground."""
    if sensor.footprint == "rectangle" and sensor.fov_deg:
        return math.tan(math.radians(sensor.fov_deg[0] / 2)), math.tan(math.radians(sensor.fov_deg[1] / 2))
    spread = math.tan(math.radians(sensor.half_angle_deg))
    return (spread, spread) if sensor.footprint == "cone" else (sensor.radius_per_height,) * 2


def lane_spacing_m(spec: ScenarioSpec, ground_m: float, duration_s: float) -> float:
    """Between the passes of an even search: one footprint, or more if the path is too short for that."""
    width_m, depth_m = _size_m(spec)
    swath_m = 2 * min(half_widths_per_height(spec.sensor)) * spec.limits.greatest_height_m(ground_m)
    return max(swath_m, width_m * depth_m / longest_path_m(spec, duration_s), 1e-9)


def longest_path_m(spec: ScenarioSpec, duration_s: float) -> float:
    """Of all vehicles together, at full speed throughout."""
    limits = spec.limits
    stoppable_mps = math.sqrt(
        sum(a * size for a, size in zip(limits.acceleration, _size_m(spec), strict=False))
    )
    vehicles = 1 + len(spec.team.other_starts)
    return vehicles * duration_s * min(limits.speed or math.inf, stoppable_mps)


def needed_modes(spec: ScenarioSpec, ground_m: float, duration_s: float | None = None) -> int:
    """The metric notices a gap between two passes only if it has a mode of their wavelength."""
    rows = (1 + len(spec.team.other_starts)) * spec.planner.steps
    spacing_m = lane_spacing_m(spec, ground_m, duration_s or spec.planner.steps * spec.planner.dt)
    wanted = max(math.ceil(2 * max(_size_m(spec)) / spacing_m), _FEWEST_MODES)
    return max(2, min(wanted, _MOST_MODES, math.isqrt(MAX_JACOBIAN_ENTRIES // rows)))


def _size_m(spec: ScenarioSpec) -> tuple[float, float]:
    lower, upper = spec.workspace.lower, spec.workspace.upper
    return upper[0] - lower[0], upper[1] - lower[1]
