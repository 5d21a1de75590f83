"""Flown tracks and earlier plans: GPX, CSV, and each format that a mission is written in."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_TABLE_ROWS, check_cap
from feo_rt.errors import InputError
from feo_rt.files.geo import mission_files
from feo_rt.files.geo.documents import (
    document_text,
    geojson_geometries,
    kml_positions,
    parse_json,
    parse_xml,
    positions,
)
from feo_rt.files.tables.delimited import DelimitedText, Row
from feo_rt.files.text import decoding

# What heights are measured from. "local" has x, y and z in the scenario's own frame, in place of degrees.
Datum = Literal["sea", "take-off", "ground", "local", "unknown"]

_DATUM_OF_FRAME: dict[int, Datum] = {
    0: "sea",
    5: "sea",
    3: "take-off",
    6: "take-off",
    10: "ground",
    11: "ground",
}
_DATUM_OF_TEXT: dict[str, Datum] = {
    mission_files.ABOVE_SEA_TEXT: "sea",
    mission_files.ABOVE_TAKE_OFF_TEXT: "take-off",
}
_DATUM_OF_MODE: dict[str, Datum] = {"absolute": "sea", "relativeToGround": "ground"}
_FLOWN_TO = (mission_files.WAYPOINT, mission_files.TAKE_OFF, 17, 18, 19, 82)  # loiters and splines too
# Column names, in lower case and without punctuation, in the order in which they are preferred.
_HEIGHT_COLUMNS: dict[Datum, str] = {
    "ground": r"(alt(itude)?|height)?(agl|aboveground(level)?)",
    "take-off": r"rel(ative)?(alt(itude)?|height)|(alt(itude)?|height)(rel(ative)?|above(takeoff|home))",
    "sea": r"(alt(itude)?|height)?(a?msl|asl|abovesealevel)",
    "unknown": r"(gps|abs(olute)?)?(alt(itude)?|ele(vation)?|height)|z",
}
_UNITS = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_TIME_UNITS = {
    "": 1.0,
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "utc": 1.0,
    "ms": 1e-3,
    "millisecond": 1e-3,
    "us": 1e-6,
}
_HEADER_WITHIN_ROWS = 30


class Track(NamedTuple):
    points: FloatArray  # (n, 3): longitude, latitude and height, which is NaN where there is none
    datum: Datum
    times_s: FloatArray | None = None
    speeds_mps: FloatArray | None = None  # on the way to each point, NaN where the file does not say
    take_off: FloatArray | None = None  # longitude and latitude, if the file says


def read_tracks(content: bytes, file: str) -> list[Track]:
    """One for each stretch that was recorded without a break."""
    text = document_text(content, file)
    with decoding("track", file):
        if text.startswith("QGC WPL"):
            tracks = _from_waypoints(text)
        elif text.startswith("{"):
            document = parse_json(text, file)
            tracks = _from_plan(document, file) if "mission" in document else list(_from_geojson(document))
        elif text.startswith("<"):
            root = parse_xml(text, file)
            tracks = list(_from_gpx(root) if root.tag == "gpx" else _from_kml(root))
        else:
            tracks = [_from_table(DelimitedText(content, file))]
    if not (tracks := [track for track in tracks if len(track.points) > 1]):
        raise InputError("it holds no track", "Give a GPX track, a CSV file or an earlier plan.", file)
    return tracks


def _from_waypoints(text: str) -> list[Track]:
    rows = [line.split() for line in text.split("\n")[1:] if line.strip() and not line.startswith("#")]
    home, *items = ((int(row[3]), int(row[2]), [float(cell) for cell in row[4:11]]) for row in rows)
    return _from_items(items, home[2][4:6])


def _from_plan(document: dict[str, Any], file: str) -> list[Track]:
    items = []
    for item in document["mission"]["items"]:
        simple = (
            [item] if item["type"] == "SimpleItem" else item.get("TransectStyleComplexItem", {}).get("Items")
        )
        if simple is None:
            raise InputError(
                "it has a pattern whose waypoints it does not list", "Give the flown track.", file
            )
        items += [(each["command"], each["frame"], each["params"]) for each in simple]
    return _from_items(items, document["mission"]["plannedHomePosition"][:2])


def _from_items(items: Sequence[tuple[int, int, list[float]]], home: list[float]) -> list[Track]:
    """A mission may change its frame, and each stretch in one frame is a track."""
    stretches: list[tuple[Datum, list[list[float]]]] = []
    speed_mps, take_off = np.nan, np.array(home[::-1], float) if any(home) else None
    for command, frame, params in items:
        if command == mission_files.CHANGE_SPEED and params[0] in (0, 1) and params[1] > 0:
            speed_mps = params[1]
        elif command in _FLOWN_TO and (params[4] or params[5]):
            if not stretches or stretches[-1][0] != _DATUM_OF_FRAME[frame]:
                stretches.append((_DATUM_OF_FRAME[frame], []))
            stretches[-1][1].append([params[5], params[4], params[6], speed_mps])
    tables = [(datum, np.array(rows, float)) for datum, rows in stretches]
    return [Track(table[:, :3], datum, None, table[:, 3], take_off) for datum, table in tables]


def _from_geojson(document: dict[str, Any]) -> Iterator[Track]:
    for geometry, properties in geojson_geometries(document):
        datum = _DATUM_OF_TEXT.get(properties.get("altitude_frame", ""), "unknown")
        if geometry["type"] == "LineString":
            points, times_s = (
                positions(geometry["coordinates"]),
                np.array(properties.get("times_s", ()), float),
            )
            yield Track(points, datum, times_s if times_s.shape == (len(points),) else None)
        elif geometry["type"] == "MultiLineString":
            yield from (Track(positions(line), datum) for line in geometry["coordinates"])


def _from_kml(root: Element) -> Iterator[Track]:
    for line in (*root.iter("LineString"), *root.iter("Track")):
        points = positions([(each.text or "").split() for each in line.iter("coord")])
        points = points if line.tag == "Track" else kml_positions(line)
        datum = _DATUM_OF_MODE.get((line.findtext("altitudeMode") or "").strip())
        if datum is None:  # It is drawn on the ground, so its heights mean nothing.
            points[:, 2] = np.nan
        # Loggers call a height absolute whether it is above the geoid or the ellipsoid.
        is_ours = mission_files.ABOVE_SEA_TEXT in (root.findtext("Document/description") or "")
        yield Track(points, datum if datum == "ground" or (datum and is_ours) else "unknown")


def _from_gpx(root: Element) -> Iterator[Track]:
    """A file with both a track and a route was flown as the track."""
    for line in list(root.iter("trkseg")) or list(root.iter("rte")):
        fixes = [each for each in line if each.tag in ("trkpt", "rtept")]
        points = positions([(fix.get("lon"), fix.get("lat"), fix.findtext("ele") or "nan") for fix in fixes])
        stated = (datum for text, datum in _DATUM_OF_TEXT.items() if text in (line.findtext("desc") or ""))
        yield Track(points, next(stated, "unknown"), _clock_s([fix.findtext("time") or "" for fix in fixes]))


def _from_table(text: DelimitedText) -> Track:
    check_cap(text.most_rows_from(1), MAX_TABLE_ROWS, "rows", "Make the file shorter.", text.file)
    rows = text.rows()
    for _, header in zip(range(_HEADER_WITHIN_ROWS), rows, strict=False):
        names = [re.sub(r"[^a-z0-9]", "", cell.lower()) for cell in header.cells]
        east, north = (
            _column(names, rf"(gps|osd|position)?({axis})", {"": 1.0, "deg": 1.0, "degrees": 1.0, "e7": 1e-7})
            for axis in ("lon|lng|long|longitude", "lat|latitude")
        )
        if (east and north) or {"x", "y", "z"} <= set(names):
            break
    else:
        fix = "Name them latitude and longitude, or give a file from `feo plan --out`."
        raise InputError("no row names columns of latitude and longitude, or x, y and z", fix, text.file)
    body = [row for row in rows if not row.cells[0].lstrip().startswith("#")]

    def numbers(column: tuple[int, float] | None) -> FloatArray:
        values = [text.numbers(row, [column[0]])[0] * column[1] if column else np.nan for row in body]
        return np.array(values, float)

    times_s = _times_s(
        text, body, _column(names, "t|time|timestamp|datetime|elapsed|flighttime", _TIME_UNITS)
    )
    if not (east and north):
        return Track(np.column_stack([numbers((names.index(axis), 1.0)) for axis in "xyz"]), "local", times_s)
    heights = ((datum, _column(names, pattern, _UNITS)) for datum, pattern in _HEIGHT_COLUMNS.items())
    datum, height = next((each for each in heights if each[1]), ("unknown", None))
    points = np.column_stack([numbers(east), numbers(north), numbers(height)])
    if np.nanmax(np.abs(points[:, :2]), initial=0.0) > 1e5:  # MAVLink counts in 1e-7 degrees.
        points[:, :2] *= 1e-7
    return Track(points, datum, times_s)


def _column(names: list[str], pattern: str, units: dict[str, float]) -> tuple[int, float] | None:
    """The first whose name is the pattern and a unit, and that unit's size."""
    for index, name in enumerate(names):
        if found := re.fullmatch(rf"({pattern})(?P<unit>{'|'.join(units)})", name):
            return index, units[found["unit"]]
    return None


def _times_s(text: DelimitedText, body: list[Row], column: tuple[int, float] | None) -> FloatArray | None:
    if column is None:
        return None
    try:
        return np.array([text.numbers(row, [column[0]])[0] for row in body]) * column[1]
    except InputError:
        return _clock_s(["".join(row.cells[column[0] : column[0] + 1]) for row in body])


def _clock_s(texts: list[str]) -> FloatArray | None:
    """None unless all are ISO 8601. The speed limit then stands in for the times."""
    try:
        moments = [datetime.fromisoformat(text.strip()) for text in texts]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])
