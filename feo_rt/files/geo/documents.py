"""JSON and XML documents, as GIS programs and ground stations save them."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_DOCUMENT_BYTES, check_cap
from feo_rt.errors import InputError
from feo_rt.files.text import decode_text, decoding


def document_text(content: bytes, file: str) -> str:
    """A KMZ archive gives the KML file in it."""
    if content.startswith(b"PK\x03\x04"):
        with decoding("KMZ archive", file), zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError("this archive holds no KML file", "Export it as GeoJSON or KML.", file)
            content = archive.open(names[0]).read(MAX_DOCUMENT_BYTES + 1)
    if content.startswith((b"\0\0\x27\x0a", b"SQLite format")):
        raise InputError("this is a shapefile or a GeoPackage", "Export it as GeoJSON or KML.", file)
    check_cap(len(content), MAX_DOCUMENT_BYTES, "bytes", "Export only the part that you need.", file)
    return decode_text(content, file).strip()


def parse_json(text: str, file: str) -> Any:
    with decoding("JSON file", file):
        return json.loads(text)


def parse_xml(text: str, file: str) -> Element:
    """Tags lose their namespaces, which differ between versions of KML and GPX."""
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities", "Export it again, without a DOCTYPE.", file)
    with decoding("XML file", file):
        root = ElementTree.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def geojson_geometries(node: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each plain geometry, with the properties of its feature."""
    if node["type"] == "FeatureCollection":
        for feature in node["features"]:
            yield from geojson_geometries(feature)
    elif node["type"] == "Feature":
        for geometry, _ in geojson_geometries(node["geometry"]) if node["geometry"] else ():
            yield geometry, node.get("properties") or {}
    elif node["type"] == "GeometryCollection":
        for geometry in node["geometries"]:
            yield from geojson_geometries(geometry)
    else:
        yield node, {}


def positions(rows: Any) -> FloatArray:
    """(n, 3) of longitude, latitude and height, which is NaN where there is none."""
    return np.array([[row[0], row[1], row[2] if len(row) > 2 else np.nan] for row in rows], float).reshape(
        -1, 3
    )


def kml_positions(element: Element) -> FloatArray:
    """Of the first list of coordinates within the element."""
    text = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "")
    return positions([point.split(",") for point in text.split()])
