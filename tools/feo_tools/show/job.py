"""The work of `feo show`: a scenario in words, as a sketch for the terminal, and as a picture."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from feo_rt.config.scenario import MapSource, Sensor
from feo_rt.config.scenario_checks import outdoor_keys
from feo_rt.geometry.site import place_text, polygons_of
from feo_rt.model.advice import no_fly_notes
from feo_rt.model.scenario import Scenario
from feo_services.streamer.rig_checks import range_check
from feo_tools.command_line.outfile import output_file
from feo_tools.command_line.scenario_choice import check_outputs

_CELLS = 240
_SKETCH_COLUMNS, _SKETCH_ROWS = 72, 22
_SHADES = " .:-=+*%@"


def facts(scenario: Scenario) -> dict[str, Any]:
    """The settings with their defaults filled in, and what came out of the data files."""
    x_m, y_m = scenario.basis.cell_centres_m(_CELLS)
    column, row = np.unravel_index(scenario.map.image(_CELLS).argmax(), (_CELLS, _CELLS))
    heights_m = _heights_m(scenario) if scenario.elevation_m is None else scenario.elevation_m
    return {
        "name": scenario.name,
        "settings": msgspec.to_builtins(scenario.spec),
        "map_cells": None if scenario.map_grid is None else scenario.map_grid.shape,
        "map_points": None if scenario.map_points is None else len(scenario.map_points),
        "map_peak_m": [float(x_m[column]), float(y_m[row])],
        "surface_cells": None if scenario.elevation_m is None else scenario.elevation_m.shape,
        "surface_range_m": [float(heights_m.min()), float(heights_m.max())],
        "keep_out_boxes": len(scenario.zones.boxes_m),
        "keep_out_cylinders": len(scenario.zones.cylinders_m),
        "notes": scenario.notes + no_fly_notes(scenario.ground, scenario.zones),
    }


def description(scenario: Scenario) -> list[str]:
    spec, found = scenario.spec, facts(scenario)
    limits, planner = spec.limits, spec.planner
    optional = {"speed": "m/s", "clearance": "m", "ceiling": "m", "climb": "m/s", "descent": "m/s"}
    optional |= {"tilt_deg": "°", "angular_rate": "rad/s"}
    rates = [f"acceleration {_point(limits.acceleration)} m/s²"] + [
        f"{key.removesuffix('_deg').replace('_', ' ')} {getattr(limits, key):g} {unit}".replace(" °", "°")
        for key, unit in optional.items()
        if getattr(limits, key) is not None
    ]
    low_m, high_m = found["surface_range_m"]
    ground = _grid(spec.surface.file, found["surface_cells"]) or f"{len(spec.surface.hills)} hills"
    source = _grid(spec.map.file, found["map_cells"]) or f"{len(spec.map.gaussians)} Gaussians"
    zones = f"{found['keep_out_boxes']} boxes, {found['keep_out_cylinders']} cylinders"
    if spec.map.points:
        source = f"{spec.map.points}, {found['map_points']} points"
    is_even = spec.map == MapSource()
    rows = {
        "scenario": scenario.name,
        "workspace": f"{_point(spec.workspace.lower)} to {_point(spec.workspace.upper)} m",
        "map": "even" if is_even else f"{source}; highest near {_point(np.round(found['map_peak_m'], 2))}",
        "surface": "a flat floor" if scenario.surface.is_flat else f"{ground}; {low_m:.4g} to {high_m:.4g} m",
        "sensor": _sensor(spec.sensor) + ", on a gimbal" * spec.vehicle.gimbal,
        "start": ", ".join(map(_point, scenario.starts_m)),
        "fence": f"{_point(limits.lower)} to {_point(limits.upper)} m",
        "limits": ", ".join(rates),
        "keep-out": f"{zones}, margin {spec.keep_out.margin:g} m",
        "planner": f"{planner.steps} steps of {planner.dt:g} s, {spec.workspace.modes} modes along each axis",
    }
    for note in found["notes"][len(scenario.notes) :]:  # The others were printed on loading.
        rows["note"] = note
    if site := scenario.site:
        home = place_text([site.frame.longitude_deg, site.frame.latitude_deg])
        above = "" if site.home_elevation_m is None else f", {site.home_elevation_m:.0f} m above sea level"
        rows["fence"] = f"the area, {site.area.area / 1e6:.3g} km²"
        rows["keep-out"] = f"{len(polygons_of(site.no_fly))} no-fly zones, margin {spec.keep_out.margin:g} m"
        rows["home"] = f"{home}{above}; x is east of it, y north and z above its ground"
    if keys := outdoor_keys(spec):
        rows["flight"] = f"`feo fly` would refuse it: it cannot honour {', '.join(keys)}"
    elif not (reach := range_check(scenario)).passed:
        rows["flight"] = f"`feo fly` would refuse it: {reach.detail}"
    return [f"{label:11}{text}" for label, text in rows.items()]


def sketch(scenario: Scenario) -> list[str]:
    """From above, in characters, which are about twice as tall as they are wide."""
    basis = scenario.basis
    aspect = 2 * basis.size_m[0] / basis.size_m[1]
    columns = int(np.clip(_SKETCH_ROWS * aspect, 4, _SKETCH_COLUMNS))
    rows = int(np.clip(columns / aspect, 2, _SKETCH_ROWS))
    density = scenario.map.image(_CELLS)
    for axis, count in enumerate((columns, rows)):
        density = np.maximum.reduceat(density, np.arange(count) * _CELLS // count, axis=axis)
    marks = np.array(list(_SHADES))[
        np.round(np.sqrt(density / density.max()) * (len(_SHADES) - 1)).astype(int)
    ]
    y_m = basis.cell_centres_m(rows)[1]
    reach_m = basis.size_m[0] / columns / 2
    for column, x_m in enumerate(basis.cell_centres_m(columns)[0]):
        points_m = np.column_stack(np.broadcast_arrays(x_m, y_m, scenario.starts_m[0, 2]))
        marks[column, scenario.zones.distance(points_m) < reach_m] = "X"
    for unit in basis.to_unit(scenario.starts_m[:, :2]):
        marks[tuple(np.clip((unit * marks.shape).astype(int), 0, (columns - 1, rows - 1)))] = "S"
    edge = f"+{'-' * columns}+"
    legend = "x to the right, y up; @ most information, S start, X keep-out at the start's height"
    return [edge, *(f"|{''.join(line)}|" for line in marks.T[::-1]), edge, legend]


def write_picture(scenario: Scenario, path: Path, source: Path) -> None:
    check_outputs(scenario, source, [], [path])
    from matplotlib.figure import Figure

    from feo_rt.pictures.figures import draw_scenario

    panels = 1 if scenario.surface.is_flat else 2
    figure = Figure(figsize=(6.5 * panels, 6.2), layout="constrained")
    figure.suptitle(scenario.name, parse_math=False, fontweight="bold")
    draw_scenario(figure.add_subplot(1, panels, 1, title="Map, fence, zones and starts"), scenario)
    if panels == 2:
        (west, south), (east, north) = scenario.spec.workspace.lower, scenario.spec.workspace.upper
        axes = figure.add_subplot(1, 2, 2, title="Surface", xlabel="x (m)")
        image = axes.imshow(
            _heights_m(scenario).T, "cividis", origin="lower", extent=(west, east, south, north)
        )
        figure.colorbar(image, label="z (m)", shrink=0.8)
    with output_file(path) as draft:
        figure.savefig(draft, dpi=100)


def _heights_m(scenario: Scenario) -> np.ndarray:
    x_m, y_m = scenario.basis.cell_centres_m(_CELLS)
    return scenario.surface.height(x_m[:, None], y_m)


def _point(values: Any) -> str:
    return f"({', '.join(f'{value:.7g}' for value in values)})"


def _grid(file: str | None, cells: tuple[int, int] | None) -> str:
    return f"{file}, {cells[0]} columns by {cells[1]} rows" if cells else ""


def _sensor(sensor: Sensor) -> str:
    if sensor.footprint == "disk":
        return f"a disk of radius {sensor.radius_per_height:g} x height, {sensor.sampling} sampling"
    if sensor.footprint == "rectangle" and sensor.fov_deg:
        return f"a rectangle of {sensor.fov_deg[0]:g}° along x by {sensor.fov_deg[1]:g}° along y" + (
            ", with x along the direction of travel" * sensor.turns
        )
    return f"a cone of half-angle {sensor.half_angle_deg:g}°, {1 + sensor.rings * sensor.spokes} rays"
