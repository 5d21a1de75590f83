"""From a scenario's text and data files to a checked Scenario."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from feo_rt.config.caps import MAX_ZONES, check_cap
from feo_rt.config.resolution import needed_modes
from feo_rt.config.scenario import (
    SCENARIO_VERSION,
    Limits,
    MapSource,
    ScenarioFiles,
    ScenarioSpec,
    SurfaceSource,
    Workspace,
)
from feo_rt.config.scenario_checks import check_spec
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Raster
from feo_rt.files.grids.read import indexed_xy, read_elevation, read_map
from feo_rt.files.points import read_points
from feo_rt.files.settings import Table, convert, parse_settings
from feo_rt.geometry.zones import ENDLESS_M, Zones
from feo_rt.model.checks import check_starts, doubts
from feo_rt.model.scenario import Scenario

if TYPE_CHECKING:
    from feo_rt.model.site import SiteData

Fetch = Callable[[str], bytes]  # a data file's content, by its path as the scenario writes it

EXCLUSIVE_KEYS = {"map": ("gaussians", "file", "points"), "surface": ("hills", "file")}
_EXTENT_TOLERANCE = 0.02


def assemble(source: ScenarioFiles, fetch: Fetch) -> Scenario:
    files = msgspec.structs.replace(source, data={})

    def keep(path: str) -> bytes:
        if path not in files.data:
            files.data[path] = fetch(path)
        return files.data[path]

    table = parse_settings(files.toml, ScenarioSpec, SCENARIO_VERSION)
    table.setdefault("sensor", {})
    is_even = table.setdefault("map", {}) == {}
    rasters = _read_rasters(table, keep)
    _spread_acceleration(table)
    outdoors = _place_site(table, rasters, keep) if "site" in table else None
    _default_workspace(table, rasters)
    chooses_modes = _take_auto_modes(table)
    spec = convert(table, ScenarioSpec)
    _check_footprint_named(table["sensor"])
    check_spec(spec)
    notes = ["there is no [map], so all the ground counts alike"] if is_even else []
    grids = {"map": np.ones((2, 2))} if is_even else {}
    notes += _placement_notes(rasters)
    for section, (file, raster) in rasters.items():
        _check_extent(raster, spec.workspace, file)
        notes += [f"{file}: {note}" for note in raster.notes]
        grids[section] = raster.values = indexed_xy(raster.values)  # frees the copy that was read
    zones = _zones(spec, keep, spec.limits, notes)
    opaque = None if files.is_blind or spec.keep_out.see_through else _opaque_zones(spec, keep, zones)
    scenario = Scenario(spec, files, grids.get("map"), None, grids.get("surface"), zones, opaque)
    if outdoors:
        scenario = outdoors.applied_to(scenario)
        notes += outdoors.notes
    if chooses_modes:
        modes = needed_modes(spec, scenario.mean_ground_m)
        spec = msgspec.structs.replace(spec, workspace=msgspec.structs.replace(spec.workspace, modes=modes))
        scenario = replace(scenario, spec=spec)
    if spec.map.points:
        points, unused = read_points(keep(spec.map.points), spec.map.points, spec.workspace, scenario.surface)
        scenario = replace(scenario, map_points=points)
        notes += [f"{spec.map.points}: {note}" for note in unused]
    check_starts(scenario)
    scenario.load_notes.extend(notes + doubts(scenario))
    return scenario


def _read_rasters(table: Table, fetch: Fetch) -> dict[str, tuple[str, Raster]]:
    source = convert(table.get("map", {}), MapSource, "map")
    surface = convert(table.get("surface", {}), SurfaceSource, "surface")
    for section, keys in EXCLUSIVE_KEYS.items():
        if len(given := [key for key in keys if table.get(section, {}).get(key)]) > 1:
            raise InputError(f"it has both {given[0]} and {given[1]}", "Keep one.", place=section)
    if table["map"] and not (source.gaussians or source.file or source.points):
        fix = "Give gaussians, file or points, or remove the table for an even map."
        raise InputError("there is no map", fix, place="map")
    if source.origin and not source.file:
        raise InputError("this is for a grid in map.file", "Remove it.", place="map.origin")
    if source.dark_is_important and not source.file:
        raise InputError("this is for a picture in map.file", "Remove it.", place="map.dark_is_important")
    if not surface.file and surface != SurfaceSource(surface.hills):
        raise InputError("only hills can be given without a file", "Remove the other keys.", place="surface")
    rasters = {}
    if surface.file:
        rasters["surface"] = surface.file, read_elevation(fetch(surface.file), surface.file, surface)
    if source.file:
        rasters["map"] = (
            source.file,
            read_map(fetch(source.file), source.file, source.dark_is_important, source.origin),
        )
    return rasters


def _spread_acceleration(table: Table) -> None:
    limits = table.get("limits")
    if isinstance(limits, dict) and type(limits.get("acceleration")) in (int, float):
        limits["acceleration"] = [limits["acceleration"]] * 3


def _place_site(table: Table, rasters: dict[str, tuple[str, Raster]], fetch: Fetch) -> "SiteData":
    """The site takes the rasters over, since they do not tile its workspace."""
    from feo_rt.model.site import place_site  # scipy is slow to import

    outdoors = place_site(table, rasters, fetch)
    rasters.clear()
    return outdoors


def _placement_notes(rasters: dict[str, tuple[str, Raster]]) -> list[str]:
    """Without a site, both grids tile the workspace, wherever they say they lie."""
    places = {file: raster.georeference for file, raster in rasters.values() if raster.georeference}
    if len(places) < 2 or not all(place.crs for place in places.values()):
        return []
    first, second = places.values()
    offsets = np.subtract((first.west, first.north), (second.west, second.north))
    if first.crs == second.crs and (np.abs(offsets) <= np.maximum(first.cell, second.cell)).all():
        return []
    return [
        f"{' and '.join(places)} state different places on Earth, or different projections, but were laid "
        "over each other. With [site], each is placed by its own georeference"
    ]


def _default_workspace(table: Table, rasters: dict[str, tuple[str, Raster]]) -> None:
    """A grid that knows its size in metres can stand in for the workspace's corners."""
    size_m = next((raster.size_m for _, raster in rasters.values() if raster.size_m), None)
    workspace = table.setdefault("workspace", {}) if size_m else None
    if size_m and isinstance(workspace, dict) and not {"lower", "upper"} & set(workspace):
        workspace.update(lower=[0.0, 0.0], upper=list(size_m))


def _take_auto_modes(table: Table) -> bool:
    """The fewest modes stand in for "auto" until the rest has been checked."""
    workspace = table.get("workspace")
    if not (isinstance(workspace, dict) and isinstance(modes := workspace.get("modes"), str)):
        return False
    if modes.lower() != "auto":
        raise InputError(f"it is {modes[:40]!r}", 'Give a whole number, or "auto".', place="workspace.modes")
    workspace["modes"] = 2
    return True


def _check_footprint_named(sensor: Table) -> None:
    if "footprint" not in sensor and "fov_deg" in sensor:
        fix = 'Add footprint = "rectangle".'
        raise InputError("it has a rectangle's key, but the default footprint is a disk", fix, place="sensor")
    if "footprint" not in sensor and {"half_angle_deg", "model"} & set(sensor):
        fix = 'Add footprint = "cone".'
        raise InputError("it has a cone's keys, but the default footprint is a disk", fix, place="sensor")


def _check_extent(raster: Raster, workspace: Workspace, file: str) -> None:
    size_m = np.subtract(workspace.upper, workspace.lower)
    if raster.size_m and not np.allclose(size_m, raster.size_m, rtol=_EXTENT_TOLERANCE, atol=0):
        covers, given = (f"{width:g} x {depth:g} m" for width, depth in (raster.size_m, size_m))
        if not workspace.stretch_grids:
            fix = (
                "Leave out workspace.lower and upper to use its size, or set workspace.stretch_grids = true."
            )
            raise InputError(f"it covers {covers}, but the workspace is {given}", fix, file)
        raster.notes.append(
            f"it covers {covers}, but was scaled to a workspace of {given}. To search the real place, give "
            "it in a scenario with [site]"
        )
    if workspace.stretch_grids:
        return
    cell_m = size_m / raster.values.shape[::-1]
    if not raster.size_m and cell_m.max() > 1.5 * cell_m.min():
        raster.notes.append(
            f"to tile the workspace, its cells were stretched to {cell_m[0]:.3g} x {cell_m[1]:.3g} m"
        )


def _opaque_zones(spec: ScenarioSpec, fetch: Fetch, zones: Zones) -> Zones:
    """An occupancy map's walls hide ground where the vehicle cannot come near them too."""
    if not spec.keep_out.occupancy_map:
        return zones
    limits, workspace, margin_m = spec.limits, spec.workspace, spec.keep_out.margin
    lower = (*np.minimum(limits.lower[:2], np.add(workspace.lower, margin_m)).tolist(), limits.lower[2])
    upper = (*np.maximum(limits.upper[:2], np.subtract(workspace.upper, margin_m)).tolist(), limits.upper[2])
    if (lower, upper) == (limits.lower, limits.upper):
        return zones
    try:
        return _zones(spec, fetch, msgspec.structs.replace(limits, lower=lower, upper=upper), [])
    except InputError:  # too many boxes out there, which is no reason to refuse a flight
        return zones


def _zones(spec: ScenarioSpec, fetch: Fetch, limits: Limits, notes: list[str]) -> Zones:
    zones = spec.keep_out
    boxes_m = np.reshape([(*box.lower, *box.upper) for box in zones.boxes], (-1, 6))
    if zones.occupancy_map:
        from feo_rt.files.occupancy import read_occupancy

        walls_m, found = read_occupancy(zones.occupancy_map, fetch, limits, zones.margin)
        boxes_m = np.vstack([boxes_m, walls_m])
        notes += found
    check_cap(len(boxes_m) + len(zones.cylinders), MAX_ZONES, "keep-out zones", "Merge some.")
    cylinders_m = [
        (
            *c.centre,
            c.radius,
            -ENDLESS_M if c.bottom is None else c.bottom,
            ENDLESS_M if c.top is None else c.top,
        )
        for c in zones.cylinders
    ]
    return Zones(boxes_m, np.reshape(cylinders_m, (-1, 5)), zones.margin)
