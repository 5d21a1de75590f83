"""From `[site]` to the keys that it stands for: the workspace, the fence, the starts and outdoor defaults."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.config.resolution import half_widths_per_height
from feo_rt.config.scenario import KeepOut, Limits, Sensor, SiteSource, SurfaceSource, Team
from feo_rt.config.scenario_checks import check_ceiling
from feo_rt.ergodic.maps import gaussian_image
from feo_rt.errors import InputError, import_extra
from feo_rt.files.geo.placement import PlacedRaster
from feo_rt.files.grids.raster import Raster
from feo_rt.files.settings import Table, convert
from feo_rt.geometry.site import LocalFrame, Shape, Site
from feo_rt.model.scenario import Scenario
from feo_rt.model.site_shapes import choose_pads, fence_edges, read_shapes

# What [site] takes the place of, and what to write instead.
_REPLACED = {
    "workspace.lower": "The area sets the workspace.",
    "workspace.upper": "The area sets the workspace.",
    "workspace.stretch_grids": "Grids are placed by their own georeference.",
    "limits.lower": "The area is the fence, and limits.clearance the least height.",
    "limits.upper": "The area is the fence, and limits.ceiling the greatest height.",
    "vehicle.start": "Each vehicle starts above site.home.",
    "vehicle.end": "Each vehicle ends above site.home.",
    "team.other_starts": "Set site.vehicles.",
    "surface.hills": "Give the elevation as surface.file.",
    "map.points": "Give map.file or map.gaussians.",
    "keep_out.boxes": "Draw the zones in site.no_fly.",
    "keep_out.cylinders": "Draw the zones in site.no_fly.",
    "keep_out.occupancy_map": "Draw the zones in site.no_fly.",
}
_DEFAULTS: dict[str, Any] = {"limits.ceiling": 120.0, "limits.climb": 2.5, "limits.descent": 1.5}
_DEFAULTS |= {"planner.steps": 450, "planner.dt": 2.0, "planner.goal": "find"}
_MARGIN_M, _SEPARATION_M = 5.0, 10.0  # a few times the error of a satellite position
_LEAST_BAND_M = 2.0  # between clearance and ceiling: straight legs cannot follow terrain exactly
_START_ABOVE_CLEARANCE_M = 8.0
_MAP_CELLS, _GROUND_CELLS = (360, 1024), (256, 1500)  # the fewest and the most, along the longer side
_MAP_CELLS_PER_RADIUS = 14
_LOWEST_LAND_M, _HIGHEST_LAND_M = -500.0, 9000.0
_FOOT_M = 0.3048


class SiteData(NamedTuple):
    site: Site
    bounds_m: FloatArray  # (2, 2): the workspace's corners
    elevation_m: FloatArray | None
    written_map: PlacedRaster | None
    notes: list[str]

    def applied_to(self, scenario: Scenario) -> Scenario:
        zones = replace(scenario.zones, fence_m=fence_edges(self.site.flyable, scenario.zones.margin_m))
        grid = self._map_of_area(scenario)
        return replace(scenario, site=self.site, zones=zones, map_grid=grid, elevation_m=self.elevation_m)

    def _map_of_area(self, scenario: Scenario) -> FloatArray:
        """A grid [x, y] that is zero outside the area."""
        spec = scenario.spec
        radius_m = max(min(half_widths_per_height(spec.sensor)) * (spec.limits.ceiling or 0.0), 1e-3)
        cells = np.clip(_MAP_CELLS_PER_RADIUS * scenario.basis.size_m.max() / radius_m, *_MAP_CELLS)
        x_m, y_m = _cell_centres_m(self.bounds_m, cells)
        grid = import_extra("shapely", "geo").contains_xy(self.site.area, x_m[:, None], y_m).astype(float)
        if self.written_map:
            grid *= self.written_map.densities(x_m, y_m)
        elif gaussians := spec.map.gaussians:
            grid *= gaussian_image(scenario.basis, gaussians, grid.shape)
        if not grid.max() > 1e-100:
            fix = "Give a map of this area, or leave [map] out to search all of it alike."
            raise InputError("the map is zero all over the area", fix, place="map")
        return grid


def place_site(
    table: Table, rasters: dict[str, tuple[str, Raster]], fetch: Callable[[str], bytes]
) -> SiteData:
    """Adds to `table` the keys that `[site]` stands for."""
    source = convert(table["site"], SiteSource, "site")
    _refuse_replaced(table)
    frame = _frame(source)
    area, no_fly, flyable, notes = read_shapes(source, frame, fetch)
    notes += _fill_defaults(table, math.sqrt(flyable.area))
    limits, team = _limits(table), convert(table["team"], Team, "team")
    sensor, keep_out = (
        convert(table["sensor"], Sensor, "sensor"),
        convert(table["keep_out"], KeepOut, "keep_out"),
    )
    clearance_m, ceiling_m = limits.clearance or 0.0, limits.ceiling or 0.0
    notes += _scale_detector(table, sensor, ceiling_m)

    corners_m = np.reshape(area.bounds, (2, 2))
    # The workspace leaves room for a footprint over the area's edge.
    overhang_m = min(math.hypot(*half_widths_per_height(sensor)) * ceiling_m, np.ptp(corners_m, axis=0).max())
    bounds_m = np.array([np.floor(corners_m[0] - overhang_m), np.ceil(corners_m[1] + overhang_m)])
    placed = {}
    for section, (file, raster) in rasters.items():
        _read_prj(raster, file, fetch)
        placed[section] = PlacedRaster(raster, file, frame, area, bounds_m)
    if "map" in rasters:  # What matters of the elevation's notes is told for the area alone.
        notes += [f"{rasters['map'][0]}: {note}" for note in rasters["map"][1].notes]
    elevation_m = home_m = None
    ground_m: Callable[[ArrayLike, ArrayLike], FloatArray] = _level_ground_m
    cell_m = math.inf
    if terrain := placed.get("surface"):
        notes += _check_terrain(terrain, rasters["surface"][1], table["surface"], flyable)
        home_m, cell_m, ground_m = float(terrain.at(0.0, 0.0)), float(terrain.cell_m.min()), terrain.at
        terrain.values -= home_m
        cells = np.clip(3 * np.ptp(bounds_m, axis=0).max() / cell_m, *_GROUND_CELLS)
        elevation_m = terrain.heights(*_cell_centres_m(bounds_m, cells))
    else:
        notes.append("there is no [surface], so the ground is taken as level with home")

    pads_m, moved = choose_pads(flyable, source.vehicles, keep_out.margin, team, ground_m, frame)
    starts_m = pads_m.copy()
    starts_m[:, 2] += clearance_m + min(_START_ABOVE_CLEARANCE_M, (ceiling_m - clearance_m) / 2)
    low_m, high_m = (0.0, 0.0) if elevation_m is None else (elevation_m.min(), elevation_m.max())
    west, south, east, north = flyable.bounds
    table["workspace"].update(lower=bounds_m[0].tolist(), upper=bounds_m[1].tolist())
    table["limits"]["lower"] = [west, south, float(low_m + clearance_m)]
    table["limits"]["upper"] = [east, north, float(high_m + ceiling_m)]
    table["vehicle"]["start"], *table["team"]["other_starts"] = starts_m.tolist()
    site = Site(frame, area, no_fly, flyable, home_m, ground_m, cell_m, pads_m)
    return SiteData(site, bounds_m, elevation_m, placed.get("map"), notes + moved)


def _read_prj(raster: Raster, file: str, fetch: Callable[[str], bytes]) -> None:
    """An ESRI ASCII grid keeps its coordinate reference system in a file beside it."""
    if raster.georeference and file.lower().endswith(".asc"):
        with suppress(InputError):
            crs = fetch(f"{file[:-4]}.prj").decode(errors="replace")
            raster.georeference = raster.georeference._replace(crs=crs, is_in_feet="foot" in crs.lower())


def _refuse_replaced(table: Table) -> None:
    for section in "workspace limits vehicle team keep_out planner belief sensor surface".split():  # noqa: SIM905
        if not isinstance(table.setdefault(section, {}), dict):
            raise InputError(f"found {repr(table[section])[:80]}", "Write a table.", place=section)
    given = [key for key in _REPLACED if _is_given(table, key)]
    if given:
        fixes = " ".join(dict.fromkeys(_REPLACED[key] for key in given))
        raise InputError("[site] takes its place", f"Remove {', '.join(given)}. {fixes}", place=given[0])
    if table["vehicle"].get("gimbal"):
        raise InputError("a mission does not steer a gimbal", "Remove it, or [site].", place="vehicle.gimbal")


def _is_given(table: Table, key: str) -> bool:
    section, name = key.split(".")
    return name in table.get(section, {})


def _frame(source: SiteSource) -> LocalFrame:
    home = source.home
    if abs(home.lat) > 90 or abs(home.lon) > 360:
        fix = "Latitude and longitude look swapped." if abs(home.lon) <= 90 else "Write decimal degrees."
        raise InputError(f"there is no latitude {home.lat:g}, longitude {home.lon:g}", fix, place="site.home")
    return LocalFrame(home.lat, (home.lon + 180.0) % 360.0 - 180.0 if abs(home.lon) > 180 else home.lon)


def _fill_defaults(table: Table, width_m: float) -> list[str]:
    """In place of those that suit a room. `width_m` is that of a square as large as the area."""
    scale = min(1.0, round(width_m / 200.0, 1) or 0.1)
    defaults = _DEFAULTS | {"keep_out.margin": scale * _MARGIN_M}
    if table["site"].get("vehicles", 1) > 1:
        defaults["team.separation"] = [scale * _SEPARATION_M] * 3
    missing = {key: value for key, value in defaults.items() if not _is_given(table, key)}
    for key, value in missing.items():
        section, name = key.split(".")
        table[section][name] = value
    listed = ", ".join(f"{key} = {json.dumps(value)}" for key, value in missing.items())
    return [f"outdoor defaults are in force: {listed}"] if missing else []


def _limits(table: Table) -> Limits:
    if missing := [f"limits.{key}" for key in ("clearance", "speed") if key not in table["limits"]]:
        fix = f"Add {' and '.join(missing)}. A site needs the least height above the ground, and the speed."
        raise InputError("this is missing", fix, place=missing[0])
    limits = convert(table["limits"] | {"lower": [0, 0, 0], "upper": [0, 0, 0]}, Limits, "limits")
    check_ceiling(limits, _LEAST_BAND_M if _is_given(table, "surface.file") else 0.0)
    return limits


def _scale_detector(table: Table, sensor: Sensor, ceiling_m: float) -> list[str]:
    if "half_detection_radius" in table["belief"] or table["belief"].get("detection_by_height"):
        return []
    radius_m = float(f"{max(math.sqrt(math.prod(half_widths_per_height(sensor))) * ceiling_m, 0.1):.3g}")
    table["belief"]["half_detection_radius"] = radius_m
    return [
        f"belief.half_detection_radius is taken as {radius_m:g} m, the footprint's at the ceiling. Give the "
        "radius at which your detector's chance has halved"
    ]


def _check_terrain(terrain: PlacedRaster, raster: Raster, surface: Table, flyable: Shape) -> list[str]:
    """Heights in the wrong unit would put the vehicle far under its clearance, or over its ceiling."""
    file, source = terrain.file, convert(surface, SurfaceSource, "surface")
    to_feet = f"set surface.height_scale = {_FOOT_M}"
    if raster.unit_m not in (None, 1.0) and source.height_scale != 1.0:
        cause = "it says that its heights are in feet, and they have been converted already"
        raise InputError(cause, "Remove surface.height_scale.", file)
    is_stated = raster.unit_m is not None or "height_scale" in surface
    if not is_stated and raster.georeference and raster.georeference.is_in_feet:
        cause = "its extent is in feet, and it names no unit for its heights"
        raise InputError(cause, f"If they are in feet, {to_feet}. If they are in metres, set it to 1.", file)
    values, known = terrain.values, ~terrain.voids
    if known.any() and np.percentile(values[known], 90) > _HIGHEST_LAND_M:
        cause = f"its heights reach {values[known].max():,.0f} m, which is above any mountain"
        raise InputError(
            cause, f"If they are in feet, {to_feet}. If that marks voids, set surface.no_data.", file
        )
    # Some files mark their voids without saying so: by an impossible height, or by 0 far above the sea.
    unmarked = (values < _LOWEST_LAND_M) | (values > _HIGHEST_LAND_M)
    is_zero = values == source.height_offset
    if (others := values[known & ~unmarked & ~is_zero]).size and others.min() > 3 * terrain.cell_m.max() + 20:
        unmarked |= is_zero
    if unmarked.any() and (known & ~unmarked).any():
        terrain.mark_voids(unmarked)
    notes = []
    if filled := terrain.fill_voids(flyable):
        notes.append(f"{file}: {filled:,} cells in the area are voids (no data), and were interpolated")
    if not is_stated:
        notes.append(
            f"{file}: it names no unit, and read as metres it puts home {terrain.at(0.0, 0.0):,.0f} m "
            f"above sea level. If it is in feet, {to_feet}"
        )
    return notes


def _level_ground_m(x_m: ArrayLike, y_m: ArrayLike) -> FloatArray:
    return np.zeros(np.broadcast(x_m, y_m).shape)


def _cell_centres_m(bounds_m: FloatArray, cells: float) -> list[FloatArray]:
    """Along x and y, of nearly square cells that tile the rectangle, with so many along its longer side."""
    size_m = np.ptp(bounds_m, axis=0)
    counts = np.maximum(np.round(cells * size_m / size_m.max()), 8).astype(int)
    return [bounds_m[0, i] + size_m[i] * (np.arange(counts[i]) + 0.5) / counts[i] for i in (0, 1)]
