"""Polygons from GeoJSON or KML, in a site's local frame."""

import re
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_POLYGON_POINTS, check_cap
from feo_rt.errors import InputError, import_extra
from feo_rt.files.geo.documents import (
    document_text,
    geojson_geometries,
    kml_positions,
    parse_json,
    parse_xml,
    positions,
)
from feo_rt.files.text import decoding
from feo_rt.geometry.site import DEGREES, LocalFrame, Shape, place_text

_MOST_BOW_M = 0.02  # between an edge that is straight in degrees and its chords in the local frame
_MOST_PIECES = 200  # of one edge


class Outlines(NamedTuple):
    polygons: list[list[FloatArray]]  # each is an outline and its holes, as (n, 2) longitude and latitude
    others: list[str]  # the kinds of the shapes that enclose no ground

    @property
    def corners(self) -> FloatArray:
        return np.vstack([np.zeros((0, 2)), *(rings[0] for rings in self.polygons)])

    def swapped(self) -> "Outlines":
        return Outlines([[ring[:, ::-1] for ring in rings] for rings in self.polygons], self.others)


def read_outlines(content: bytes, file: str, frame: LocalFrame) -> Outlines:
    text = document_text(content, file)
    if not text.startswith(("{", "<")):
        raise InputError("this is neither GeoJSON nor KML", "Export the polygons in one of the two.", file)
    outlines = _from_geojson(text, file, frame) if text[0] == "{" else _from_kml(text, file)
    rings = [ring for polygon in outlines.polygons for ring in polygon]
    check_cap(sum(map(len, rings)), MAX_POLYGON_POINTS, "corners", "Crop or simplify the polygons.", file)
    for ring in rings:
        if len(np.unique(ring, axis=0)) < 3 or not np.isfinite(ring).all():
            raise InputError("a polygon does not have three finite corners", "Draw it again.", file)
        _check_degrees(ring, file)
    return outlines


def local_shapes(outlines: Outlines, file: str, frame: LocalFrame) -> list[Shape]:
    shapely, shapes = import_extra("shapely", "geo"), []
    for number, rings in enumerate(outlines.polygons, 1):
        outline, *holes = (frame.unwrapped(ring) for ring in rings)
        reason = shapely.is_valid_reason(shapely.Polygon(outline, holes))
        if found := re.fullmatch(r"(.+)\[(\S+) (\S+)\]", reason):
            fault = "crosses itself" if "intersection" in found[1].lower() else "is not valid"
            cause = f"it {fault} at {place_text([float(found[2]), float(found[3])])} ({found[1].lower()})"
            fix = "Put its corners in order round its edge, and keep its holes inside it."
            raise InputError(cause, fix, file, f"polygon {number}")
        local = shapely.Polygon(_local_ring(outline, frame), [_local_ring(hole, frame) for hole in holes])
        shapes.append(local if local.is_valid else local.buffer(0))  # Rings that touch may cross by rounding.
    return shapes


def _local_ring(ring: FloatArray, frame: LocalFrame) -> FloatArray:
    """An edge is straight in degrees, so a long one curves in the local frame and gets more corners."""
    following = np.roll(ring, -1, axis=0)
    middles_m = (frame.to_local(ring) + frame.to_local(following)) / 2
    bows_m = np.linalg.norm(frame.to_local((ring + following) / 2) - middles_m, axis=1)
    pieces = np.ceil(np.sqrt(bows_m / _MOST_BOW_M)).clip(1, _MOST_PIECES).astype(int)
    edges = np.repeat(np.arange(len(ring)), pieces)
    shares = (np.arange(len(edges)) - (np.cumsum(pieces) - pieces)[edges]) / pieces[edges]
    return frame.to_local(ring[edges] + shares[:, None] * (following - ring)[edges])


def _from_geojson(text: str, file: str, frame: LocalFrame) -> Outlines:
    document, polygons, others = parse_json(text, file), [], []
    with decoding("GeoJSON file", file):
        for geometry, _ in geojson_geometries(document):
            if geometry["type"] == "Polygon":
                polygons.append(geometry["coordinates"])
            elif geometry["type"] == "MultiPolygon":
                polygons += geometry["coordinates"]
            else:
                others.append(str(geometry["type"])[:40])
        polygons = [[positions(ring)[:, :2] for ring in rings] for rings in polygons if rings]
        if crs := document.get("crs"):  # The standard has dropped this member, but GIS programs write it.
            name = crs["properties"]["name"]
            if not re.search(r"(CRS84|\D4326)$", name):
                polygons = [[frame.transformed(ring, name, DEGREES) for ring in rings] for rings in polygons]
    return Outlines(polygons, others)


def _from_kml(text: str, file: str) -> Outlines:
    root, polygons = parse_xml(text, file), []
    with decoding("KML file", file):
        for polygon in root.iter("Polygon"):
            rings = [*polygon.iterfind("outerBoundaryIs/*"), *polygon.iterfind("innerBoundaryIs/*")]
            polygons.append([kml_positions(ring)[:, :2] for ring in rings] or [np.zeros((0, 2))])
    others = [each.tag for each in root.iter() if each.tag in ("Point", "LineString", "Track", "NetworkLink")]
    others += [each.tag for each in root.iterfind(".//Placemark/LinearRing")]
    return Outlines(
        polygons, others if root.tag in ("kml", "Document", "Folder", "Placemark") else [root.tag]
    )


def _check_degrees(ring: FloatArray, file: str) -> None:
    first, second = np.abs(ring).max(axis=0)
    if first <= 360 and second <= 90:
        return
    if first <= 90 and second <= 360:
        cause = f"it has a latitude of {second:g}, so latitude and longitude are swapped"
        raise InputError(cause, "GeoJSON and KML put the longitude first.", file)
    cause = f"its corner {ring[0].tolist()} is not a longitude and latitude"
    raise InputError(cause, "Export it in degrees, as WGS 84 (EPSG:4326).", file)
