"""Small input files, and the ways in which people, Windows and spreadsheets save them."""

import io
import re

import numpy as np
from PIL import Image

from feo_rt.model.load import load_scenario, with_overrides

SAVED_TEXT = {
    "clean": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "empty rows": lambda text: text.replace("\n", "\n \n").encode(),
}


def _each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines()).encode()


SAVED_TABLE = {
    **SAVED_TEXT,
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "quoted": _each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": _each_line(lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'),
    "spaces after commas": lambda text: text.replace(",", ", ").encode(),
    "trailing separator": _each_line(lambda line: line + ","),
    "separator rows": lambda text: (text + ",,,\n,,,\n").encode(),
    "title": lambda text: ("Überflug am Montag\n\n" + text).encode("cp1252"),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "typographic minus": lambda text: re.sub(r"-(?=\d)", "\u2212", text).encode(),
}


def as_csv(values):
    return "".join(",".join(f"{value:g}" for value in row) + "\n" for row in values)


def as_npy(values, **options):
    stream = io.BytesIO()
    np.save(stream, values, **options)
    return stream.getvalue()


def as_picture(pixels, kind="PNG", mode=None, **options):
    image, stream = Image.fromarray(pixels), io.BytesIO()
    (image.convert(mode) if mode else image).save(stream, kind, **options)
    return stream.getvalue()


def as_geotiff(values, cell=(30.0, 30.0), corner=(5e5, 4e6), keys=(), no_data=None, **options):
    import tifffile

    directory = [1, 1, 0, len(keys), *(part for key, value in keys for part in (key, 0, 1, value))]
    tags = [
        (33550, "d", 3, (*cell, 0.0)),
        (33922, "d", 6, (0, 0, 0, *corner, 0)),
        (34735, "H", len(directory), directory),
    ]
    if no_data is not None:
        tags.append((42113, "s", 0, no_data))
    stream = io.BytesIO()
    tifffile.imwrite(stream, values, photometric="minisblack", extratags=tags, **options)
    return stream.getvalue()


def lab_with_file(folder, key, name, content, **overrides):
    """The lab scenario with one data file; overrides are written `planner__steps=5`."""
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return with_overrides(load_scenario("lab"), {key: str(folder / name), **changes})
