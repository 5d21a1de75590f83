"""Missions as text: for ground stations, one vehicle in a file, and for maps, the whole team in one."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.mission import Mission
from feo_rt.geometry.site import Shape, Site, polygons_of, rings_of

# MAVLink's MAV_CMD and MAV_FRAME.
WAYPOINT, LAND, TAKE_OFF, CHANGE_SPEED = 16, 21, 22, 178
ABOVE_SEA, NO_PLACE, ABOVE_HOME = 0, 2, 3

ABOVE_TAKE_OFF_TEXT, ABOVE_SEA_TEXT = "above the take-off point", "above sea level"
_GROUND_SPEED, _SAME_THROTTLE = 1, -1
_GENERIC_AUTOPILOT, _QUADROTOR, _RELATIVE_MODE = 0, 2, 1
_KML_COLOURS = ("ffffe35f", "ff70ff9d", "ffffa8b8", "ff70b0ff", "ffe1b3ff")  # alpha, blue, green, red


class Export(NamedTuple):
    site: Site
    missions: Sequence[Mission]
    heading_deg: float | None  # to hold, clockwise from north; None faces the next waypoint


class MissionFormat(NamedTuple):
    text: Callable[[Export], str]
    holds_team: bool

    def altitude_frame(self, site: Site) -> str:
        return _map_frame(site) if self.holds_team else ABOVE_TAKE_OFF_TEXT


class _Item(NamedTuple):
    command: int
    frame: int
    params: list[float | None]  # seven; the last three are latitude, longitude and altitude


def fence_rings(site: Site) -> list[FloatArray]:
    """The outline to stay inside, and then those to stay out of. A geofence's polygons have no holes."""
    area = max(polygons_of(site.area), key=lambda part: part.intersection(site.flyable).area)
    zones = [type(zone)(zone.exterior) for zone in polygons_of(site.no_fly) if zone.intersects(area)]
    if any(zone.intersection(site.flyable).area > 1.0 for zone in zones):  # Home is in a zone's hole.
        return rings_of(site.flyable)
    return [*rings_of(area), *(rings_of(zone)[0] for zone in zones)]


def _plan(export: Export) -> str:
    """QGroundControl's format."""
    site, (mission,) = export.site, export.missions
    items = []
    for number, (command, frame, params) in enumerate(_items(export), 1):
        item = {"type": "SimpleItem", "command": command, "frame": frame, "params": params}
        item |= {"autoContinue": True, "doJumpId": number}
        if frame == ABOVE_HOME:
            item |= {"Altitude": params[6], "AltitudeMode": _RELATIVE_MODE, "AMSLAltAboveTerrain": None}
        items.append(item)
    polygons = []
    for number, ring_m in enumerate(fence_rings(site)):
        x_m, y_m = ring_m.T
        clockwise_m = ring_m[:0:-1] if x_m[:-1] @ y_m[1:] > x_m[1:] @ y_m[:-1] else ring_m[:-1]
        corners = _degrees(site, clockwise_m)[:, ::-1].tolist()
        polygons.append({"inclusion": number == 0, "polygon": corners, "version": 1})
    speed_mps = float(mission.speeds_mps.max())
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "feo-rt",
        "mission": {
            "version": 2,
            "firmwareType": _GENERIC_AUTOPILOT,
            "vehicleType": _QUADROTOR,
            "globalPlanAltitudeMode": _RELATIVE_MODE,
            "cruiseSpeed": speed_mps,
            "hoverSpeed": speed_mps,
            "plannedHomePosition": _home(site, mission),
            "items": items,
        },
        "geoFence": {"version": 2, "circles": [], "polygons": polygons},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2) + "\n"


def _waypoints(export: Export) -> str:
    """Mission Planner's format. Its first row is home, and it has no word for a parameter that is not set."""
    home = _Item(WAYPOINT, ABOVE_SEA, [0, 0, 0, 0, *_home(export.site, export.missions[0])])
    lines = ["QGC WPL 110"]
    for number, (command, frame, params) in enumerate([home, *_items(export)]):
        values = (f"{value or 0:.7f}" for value in params)
        lines.append("\t".join(map(str, (number, int(number == 0), frame, command, *values, 1))))
    return "\n".join(lines) + "\n"


def _items(export: Export) -> list[_Item]:
    site, (mission,), yaw = export
    heights_m = (mission.waypoints_m[:, 2] - mission.pad_m[2]).round(2)
    places = np.column_stack([_degrees(site, mission.waypoints_m)[:, ::-1], heights_m]).tolist()
    items, changes = [_Item(TAKE_OFF, ABOVE_HOME, [0, 0, 0, yaw, *places[0]])], set(mission.speed_changes)
    # ArduPilot takes off where it stands, so the first waypoint repeats the take-off's place.
    for number, place in enumerate(places):
        items.append(_Item(WAYPOINT, ABOVE_HOME, [0 if number else mission.hold_s, 0, 0, yaw, *place]))
        if number in changes:
            speed_mps = float(mission.speeds_mps[number])
            items.append(
                _Item(CHANGE_SPEED, NO_PLACE, [_GROUND_SPEED, speed_mps, _SAME_THROTTLE, 0, 0, 0, 0])
            )
    return [*items, _Item(LAND, ABOVE_HOME, [0, 0, 0, yaw, *places[-1][:2], 0])]


def _home(site: Site, mission: Mission) -> list[float]:
    longitude, latitude = _degrees(site, mission.pad_m).tolist()
    return [latitude, longitude, round((site.home_elevation_m or 0.0) + float(mission.pad_m[2]), 2)]


def _geojson(export: Export) -> str:
    site = export.site

    def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    features = [
        feature(
            "LineString",
            _line(site, mission),
            name=f"vehicle {vehicle}",
            vehicle=vehicle,
            altitude_frame=_map_frame(site),
            times_s=mission.times_s.round(2).tolist(),
            speeds_mps=mission.speeds_mps.tolist(),
        )
        for vehicle, mission in enumerate(export.missions)
    ]
    for name, polygon in _outlines(site):
        features.append(
            feature("Polygon", [_degrees(site, ring).tolist() for ring in rings_of(polygon)], name=name)
        )
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _kml(export: Export) -> str:
    site, root = export.site, Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "description", f"Heights are in metres {_map_frame(site)}.")

    def placemark(name: str, colour: str, kind: str) -> Element:
        mark = SubElement(document, "Placemark")
        _add(mark, "name", name)
        style = SubElement(mark, "Style")
        _add(SubElement(style, "LineStyle"), "color", colour)
        _add(SubElement(style, "PolyStyle"), "color", f"30{colour[2:]}")
        return SubElement(mark, kind)

    def add_coordinates(parent: Element, rows: list[list[float]]) -> None:
        _add(parent, "coordinates", " ".join(",".join(map(_decimal, row)) for row in rows))

    for vehicle, mission in enumerate(export.missions):
        line = placemark(f"vehicle {vehicle}", _KML_COLOURS[vehicle % len(_KML_COLOURS)], "LineString")
        _add(line, "altitudeMode", "relativeToGround" if site.home_elevation_m is None else "absolute")
        add_coordinates(line, _line(site, mission))
    for name, polygon in _outlines(site):
        shape = placemark(name, "ffffffff" if name == "area" else "ff3030ff", "Polygon")
        for number, ring_m in enumerate(rings_of(polygon)):
            boundary = SubElement(shape, "innerBoundaryIs" if number else "outerBoundaryIs")
            add_coordinates(SubElement(boundary, "LinearRing"), _degrees(site, ring_m).tolist())
    return _xml(root)


def _gpx(export: Export) -> str:
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="feo-rt")
    for vehicle, mission in enumerate(export.missions):
        route = SubElement(root, "rte")
        _add(route, "name", f"vehicle {vehicle}")
        _add(route, "desc", f"Heights are in metres {_map_frame(export.site)}.")
        for longitude, latitude, height_m in _line(export.site, mission):
            point = SubElement(route, "rtept", lat=_decimal(latitude), lon=_decimal(longitude))
            _add(point, "ele", _decimal(height_m))
    return _xml(root)


def _map_frame(site: Site) -> str:
    return ABOVE_TAKE_OFF_TEXT if site.home_elevation_m is None else ABOVE_SEA_TEXT


def _line(site: Site, mission: Mission) -> list[list[float]]:
    heights_m = (mission.waypoints_m[:, 2] + (site.home_elevation_m or 0.0)).round(2)
    return np.column_stack([_degrees(site, mission.waypoints_m), heights_m]).tolist()


def _outlines(site: Site) -> list[tuple[str, Shape]]:
    shapes = {"area": site.area, "no-fly": site.no_fly}
    return [(name, polygon) for name, shape in shapes.items() for polygon in polygons_of(shape)]


def _degrees(site: Site, points_m: FloatArray) -> FloatArray:
    return site.frame.to_degrees(points_m).round(7)


def _decimal(value: float) -> str:
    """XML's decimals have no exponent."""
    return np.format_float_positional(value, trim="0")


def _add(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = text


def _xml(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


MISSION_FORMATS = {
    ".plan": MissionFormat(_plan, holds_team=False),
    ".waypoints": MissionFormat(_waypoints, holds_team=False),
    ".kml": MissionFormat(_kml, holds_team=True),
    ".gpx": MissionFormat(_gpx, holds_team=True),
    ".geojson": MissionFormat(_geojson, holds_team=True),
}
