"""A site's area and no-fly zones, checked against home, and the places that its vehicles take off from."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_SITE_RADIUS_M
from feo_rt.config.scenario import SiteSource, Team
from feo_rt.errors import InputError, import_extra
from feo_rt.files.geo.shapes import Outlines, local_shapes, read_outlines
from feo_rt.geometry.site import LocalFrame, Shape, edges_of, extent_text, place_text, polygons_of

_ON_EDGE_M = 1.0  # A home that was typed with few decimals may miss the edge by this much.
_PAD_MARGINS, _PAD_SEPARATIONS = 2.0, 1.6  # The solver keeps more room than the limits ask for.
_MOST_EDGES = 300  # A finer outline is simplified inwards for the solver.
_BEARINGS = np.exp(2j * np.pi * np.arange(48) / 48).view(float).reshape(-1, 2)
_LONGITUDE_FIRST = "GeoJSON and KML put the longitude first."


def read_shapes(
    source: SiteSource, frame: LocalFrame, fetch: Callable[[str], bytes]
) -> tuple[Shape, Shape, Shape, list[str]]:
    """The area, the no-fly zones that touch it, the polygon that can be flown in, and notes."""
    shapely, notes = import_extra("shapely", "geo"), list[str]()
    area = _read_area(source.area, frame, fetch, notes)
    no_fly = _read_zones(source.no_fly, frame, fetch, area, notes) if source.no_fly else shapely.Polygon()
    parts, home = polygons_of(area.difference(no_fly)), shapely.Point(0.0, 0.0)
    flyable = min(parts, key=home.distance, default=None)
    if flyable is None or flyable.distance(home) > _ON_EDGE_M:
        raise InputError(f"it is inside a no-fly zone of {source.no_fly}", "Move it out.", place="site.home")
    if (cut_off := (sum(part.area for part in parts) - flyable.area) / area.area) >= 0.005:
        notes.append(f"{cut_off:.0%} of the area is not joined to home, so it is not flown over")
    return area, no_fly, flyable, notes


def fence_edges(flyable: Shape, margin_m: float) -> FloatArray:
    """Of a polygon that lies inside the flyable one."""
    edges_m, tolerance_m = edges_of(flyable), margin_m / 8
    if len(edges_m) > _MOST_EDGES:
        simpler = flyable.buffer(-1.5 * tolerance_m, join_style="mitre").simplify(tolerance_m)
        if not simpler.is_empty and flyable.covers(simpler):
            return min(edges_m, edges_of(simpler), key=len)
    return edges_m


def choose_pads(
    flyable: Shape,
    vehicles: int,
    margin_m: float,
    team: Team,
    ground_m: Callable[[ArrayLike, ArrayLike], FloatArray],
    frame: LocalFrame,
) -> tuple[FloatArray, list[str]]:
    """(vehicles, 3), and notes. Each is as near to home as there is room, and as level with it as can be."""
    shapely, room_m = import_extra("shapely", "geo"), _PAD_MARGINS * margin_m
    spacing_m = _PAD_SEPARATIONS * max(team.separation[:2])
    farthest_m = 3.0 * room_m + (vehicles > 1) * spacing_m * (1.0 + 1.5 * math.sqrt(vehicles))
    radii_m = np.append(0.0, np.repeat(np.arange(1, 61) * farthest_m / 60, len(_BEARINGS)))
    places_m = radii_m[:, None] * np.vstack([_BEARINGS[:1], np.tile(_BEARINGS, (60, 1))])
    places_m = np.column_stack([places_m, ground_m(*places_m.T)])
    places_m = places_m[np.lexsort([np.abs(places_m[:, 2]).round(2), radii_m])]
    places_m = places_m[shapely.contains_xy(flyable.buffer(-room_m), *places_m[:, :2].T)]
    pads_m = []
    for _ in range(vehicles):
        if not len(places_m):
            cause = (
                f"there is no room near it for {vehicles} to take off, {room_m:g} m from every edge"
                + f" and {spacing_m:g} m apart" * (vehicles > 1)
            )
            fix = "Move it further into the area, or lower keep_out.margin or team.separation."
            raise InputError(cause, fix, place="site.home")
        pads_m.append(places_m[0])
        places_m = places_m[np.hypot(*(places_m - places_m[0])[:, :2].T) >= spacing_m]
    notes = [
        f"vehicle {vehicle} takes off and lands {math.hypot(*pad_m[:2]):.0f} m from home, clear of "
        f"{'the others' if vehicle else 'the edge'}, at {place_text(frame.to_degrees(pad_m))}"
        for vehicle, pad_m in enumerate(pads_m)
        if pad_m[:2].any()
    ]
    return np.array(pads_m), notes


def _read_area(file: str, frame: LocalFrame, fetch: Callable[[str], bytes], notes: list[str]) -> Shape:
    shapely, outlines = import_extra("shapely", "geo"), read_outlines(fetch(file), file, frame)
    kinds = ", ".join(sorted(set(outlines.others)))
    if not outlines.polygons:
        cause = "it holds no polygon" + f", only {kinds}" * bool(kinds)
        raise InputError(cause, "Draw the area as a polygon, and export it as GeoJSON or KML.", file)
    if kinds:
        notes.append(f"{file}: only its polygons are the area, and not its {kinds}")
    home, spans = np.array([frame.longitude_deg, frame.latitude_deg]), extent_text(outlines.corners)
    if not _is_around(outlines, frame) and _is_around(outlines.swapped(), frame):
        cause = (
            f"latitude and longitude are swapped here or in {file}: home is at {place_text(home)}, "
            f"and the area spans {spans}"
        )
        fix = f"Swap lat and lon if the area is right. Otherwise correct the file: {_LONGITUDE_FIRST}"
        raise InputError(cause, fix, place="site.home")
    distances_m = np.linalg.norm(frame.to_local(outlines.corners), axis=1)
    outside_m = distances_m.min()
    if distances_m.max() <= MAX_SITE_RADIUS_M:
        area = shapely.union_all(local_shapes(outlines, file, frame))
        if (outside_m := area.distance(shapely.Point(0.0, 0.0))) <= _ON_EDGE_M:
            return area
    elif _is_around(outlines, frame):
        cause = f"it reaches {distances_m.max() / 1e3:,.0f} km from home"
        raise InputError(cause, f"Keep it within {MAX_SITE_RADIUS_M / 1e3:g} km.", file)
    cause = f"{place_text(home)} is {outside_m:,.0f} m outside the area of {file}, which spans {spans}"
    fix = "The area is the fence, so it must hold home. South and west are negative."
    raise InputError(cause, fix, place="site.home")


def _read_zones(
    file: str, frame: LocalFrame, fetch: Callable[[str], bytes], area: Shape, notes: list[str]
) -> Shape:
    """A zone that cannot be understood is refused, because leaving it out would let the vehicle in."""
    shapely, outlines = import_extra("shapely", "geo"), read_outlines(fetch(file), file, frame)
    if outlines.others:
        cause = f"it holds a {outlines.others[0]}, which encloses no ground"
        raise InputError(cause, "Draw each zone as a polygon, and remove the other shapes.", file)
    west, south, east, north = area.bounds
    box = frame.unwrapped(frame.to_degrees([[x, y] for x in (west, east) for y in (south, north)]))
    near = [_touches(rings[0], box, frame) for rings in outlines.polygons]
    for number, (rings, is_near) in enumerate(zip(outlines.polygons, near, strict=True), 1):
        if not is_near and _touches(rings[0][:, ::-1], box, frame):
            cause = "it is far from the area, but would lie in it with latitude and longitude swapped"
            raise InputError(cause, _LONGITUDE_FIRST, file, f"polygon {number}")
    nearby = [rings for rings, is_near in zip(outlines.polygons, near, strict=True) if is_near]
    zones = [zone for zone in local_shapes(Outlines(nearby, []), file, frame) if zone.intersects(area)]
    if not zones:
        where = f": they span {extent_text(outlines.corners)}" if outlines.polygons else ""
        notes.append(f"{file}: none of its {len(outlines.polygons)} zones touches the area{where}")
    return shapely.union_all(zones) if zones else shapely.Polygon()


def _is_around(outlines: Outlines, frame: LocalFrame) -> bool:
    """Whether home lies in the box round the corners, once that is doubled in size."""
    corners = frame.unwrapped(outlines.corners)
    middle, size = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
    return bool((np.abs(middle - [frame.longitude_deg, frame.latitude_deg]) <= size).all())


def _touches(ring: FloatArray, box: FloatArray, frame: LocalFrame) -> bool:
    """Whether the boxes round a ring and round the area overlap, in degrees and with a little to spare."""
    corners, lower, upper = frame.unwrapped(ring), box.min(axis=0), box.max(axis=0)
    spare = 0.1 * (upper - lower)
    return bool(((corners.min(axis=0) <= upper + spare) & (corners.max(axis=0) >= lower - spare)).all())
