"""The one way in for ROS occupancy maps: every cell that is not free becomes part of a keep-out box."""

import math
import posixpath
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np
import yaml

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_GRID_CELLS, MAX_MAGNITUDE, MAX_SETTINGS_BYTES, MAX_ZONES, check_cap
from feo_rt.config.scenario import Limits
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import Raster
from feo_rt.files.grids.read import indexed_xy, read_raster
from feo_rt.files.text import decode_text, decoding, suggest
from feo_rt.geometry.zones import ENDLESS_M

_KEYS = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh", "mode")
_MODES = ("trinary", "scale", "raw")
_TRUTHS = {"true": "1", "yes": "1", "on": "1", "false": "0", "no": "0", "off": "0"}
_FEW_BOXES = 50
_SQUARE_WITHIN_CELLS = 0.25  # 1.57 is a right angle, if that moves no cell further than this
_UNKNOWN_GREY = 205  # what ROS writes for unexplored cells; its usual free_thresh of 0.25 would free them
_DOUBTFUL_OCCUPANCY = 0.1  # A free cell that is darker than this may be another mapper's unexplored grey.

Rectangle = tuple[int, int, int, int]  # first x, first y, then one past the last of each


def read_occupancy(
    name: str, fetch: Callable[[str], bytes], limits: Limits, margin_m: float
) -> tuple[FloatArray, list[str]]:
    """(n, 6) boxes of endless height, and notes. Cells that the vehicle cannot come near are left out."""
    settings = _settings(fetch(name), name)
    cell_m = _number(settings["resolution"], "resolution", name, 1e-4, MAX_MAGNITUDE)
    origin_m, yaw = _origin(settings["origin"], name)
    notes = [f"the key {key[:40]!r} is not used" for key in sorted(settings.keys() - _KEYS)]
    blocked = indexed_xy(_blocked(_picture(settings["image"], name, fetch, notes), settings, name, notes))
    near_m = np.array([limits.lower[:2], limits.upper[:2]]) + np.array([[-margin_m], [margin_m]])
    blocked, origin_m = _along_axes(blocked, origin_m, yaw, cell_m, near_m)
    first, last = np.clip((near_m - origin_m) // cell_m + [[0], [1]], 0, blocked.shape).astype(int)
    near = blocked[first[0] : last[0], first[1] : last[1]]
    rectangles = _few_rectangles(near, int(margin_m / cell_m + 1e-6), name)
    corners_m = (np.reshape(rectangles, (-1, 2, 2)) + first) * cell_m + origin_m
    unmapped_m = _unmapped(origin_m, origin_m + cell_m * np.array(blocked.shape), near_m, margin_m + cell_m)
    corners_m = np.concatenate([corners_m, np.reshape(unmapped_m, (-1, 2, 2))])
    boxes_m = np.insert(corners_m, 2, [-ENDLESS_M, ENDLESS_M], axis=2).reshape(-1, 6)
    return boxes_m, [f"{name}: {note}" for note in notes]


def _along_axes(
    blocked: np.ndarray, origin_m: FloatArray, yaw: float, cell_m: float, near_m: FloatArray
) -> tuple[np.ndarray, FloatArray]:
    """A map that is turned about its origin as one along the arena's axes, and that one's lower corner."""
    quarters = round(yaw / (math.pi / 2))
    if abs(yaw - quarters * math.pi / 2) * max(blocked.shape) < _SQUARE_WITHIN_CELLS:
        diagonal = complex(*blocked.shape) * 1j ** (quarters % 4)
        return np.rot90(blocked, quarters), origin_m + cell_m * np.minimum([diagonal.real, diagonal.imag], 0)
    from scipy.ndimage import affine_transform, maximum_filter

    reach_m = cell_m * math.hypot(*blocked.shape)
    lower_m, upper_m = np.clip(near_m, origin_m - reach_m, origin_m + reach_m)
    shape = tuple(np.maximum(np.ceil((upper_m - lower_m) / cell_m), 1).astype(int).tolist())
    check_cap(math.prod(shape), MAX_GRID_CELLS, "cells of the turned map", "Narrow the limits.")
    to_map = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    offset = to_map @ ((lower_m - origin_m) / cell_m + 0.5) - 0.5
    # A new cell lies within one cell of the old one under its centre, so none that touches a wall is free.
    grown = maximum_filter(blocked, 3, mode="constant", cval=True)
    return affine_transform(grown, to_map, offset, shape, order=0, cval=True), lower_m


def _few_rectangles(blocked: np.ndarray, slack_cells: int, file: str) -> list[Rectangle]:
    """Clean walls are covered exactly. Ragged ones would need a box for each notch, so those are filled."""
    rectangles = list(islice(cover(blocked, blocked), _FEW_BOXES + 1))
    if len(rectangles) > _FEW_BOXES:
        from scipy.ndimage import maximum_filter

        allowed = maximum_filter(blocked, 2 * min(slack_cells, 100) + 1)
        rectangles = list(islice(cover(blocked, allowed), MAX_ZONES + 1))
    fix = "Clean the speckle off the map, lower its resolution, or narrow the limits."
    check_cap(len(rectangles), MAX_ZONES, "or more boxes", fix, file)
    return rectangles


def cover(blocked: np.ndarray, allowed: np.ndarray) -> Iterator[Rectangle]:
    """Rectangles that hold every blocked cell, and only allowed ones. They overlap, so that a point deep
    inside a wall is deep inside one of them."""
    left = blocked.copy()
    for x in range(len(left)):
        while left[x].any():
            y = int(left[x].argmax())
            y0, x0, y1, x1 = _grown(allowed.T, y, x)
            choices = _grown(allowed, x, y), (x0, y0, x1, y1)
            x0, y0, x1, y1 = max(choices, key=lambda r: np.count_nonzero(left[r[0] : r[2], r[1] : r[3]]))
            left[x0:x1, y0:y1] = False
            taken = blocked[x0:x1, y0:y1]
            xs, ys = x0 + np.flatnonzero(taken.any(axis=1)), y0 + np.flatnonzero(taken.any(axis=0))
            yield int(xs[0]), int(ys[0]), int(xs[-1]) + 1, int(ys[-1]) + 1


def _grown(allowed: np.ndarray, x: int, y: int) -> Rectangle:
    """The cell's whole run along y, widened along x for as far as that is allowed."""
    y0, y1 = _run(allowed[x], y)
    x0, x1 = _run(np.all(allowed[:, y0:y1], axis=1), x)
    return x0, y0, x1, y1


def _run(line: np.ndarray, index: int) -> tuple[int, int]:
    gaps = np.flatnonzero(~line)
    return int(gaps[gaps < index].max(initial=-1)) + 1, int(gaps[gaps > index].min(initial=len(line)))


def _unmapped(
    lower_m: FloatArray, upper_m: FloatArray, near_m: FloatArray, slack_m: float
) -> list[FloatArray]:
    """Where the limits reach past the picture's edge, nothing is known to be free."""
    boxes = []
    for axis in range(2):
        for side, edge_m, outwards in ((0, lower_m[axis], -1), (1, upper_m[axis], 1)):
            if outwards * (near_m[side, axis] - edge_m) > slack_m:
                boxes.append(near_m.copy())
                boxes[-1][1 - side, axis] = edge_m
    return boxes


def _settings(content: bytes, file: str) -> dict[str, Any]:
    check_cap(len(content), MAX_SETTINGS_BYTES, "bytes", "Name the map's YAML file, not its picture.", file)
    with decoding("YAML file", file):
        # This loader leaves every value as text, and builds no objects.
        table = yaml.load(decode_text(content, file), yaml.BaseLoader)
    if not isinstance(table, dict):
        raise InputError("it has no keys", "Name the YAML file that ROS saved with the map.", file)
    settings = {key.strip().lower(): value for key, value in table.items()}
    for key in settings.keys() - _KEYS:
        if get_close_matches(key[:200], set(_KEYS) - settings.keys(), cutoff=0.8):  # a slip, not an extra
            raise InputError("unknown key", suggest(key, _KEYS), file, key)
    for key in {"image", "resolution", "origin", "free_thresh"} - settings.keys():
        raise InputError("this is missing", "Add it, or save the map again.", file, key)
    for key, value in settings.items():
        if key in _KEYS and key != "origin" and not isinstance(value, str):
            raise InputError("this is a list or a table", "Write one value.", file, key)
    settings["mode"] = mode = settings.get("mode", "trinary").lower()
    if mode not in _MODES:
        raise InputError(f"{mode[:40]!r} is not known", suggest(mode, _MODES), file, "mode")
    return settings


def _number(written: Any, key: str, file: str, least: float, most: float) -> float:
    try:
        value = float(written)
    except (TypeError, ValueError):
        value = math.nan
    if not least <= value <= most:
        found = repr(written[:40]) if isinstance(written, str) else "a list or a table"
        raise InputError(f"found {found}", f"Write a number from {least:g} to {most:g}.", file, key)
    return value


def _origin(written: Any, file: str) -> tuple[FloatArray, float]:
    if not isinstance(written, list) or len(written) != 3:
        raise InputError(
            "this is not three numbers", "Write [x, y, yaw], with decimal points.", file, "origin"
        )
    x, y, yaw = (_number(value, "origin", file, -MAX_MAGNITUDE, MAX_MAGNITUDE) for value in written)
    return np.array([x, y]), yaw


def _picture(written: str, file: str, fetch: Callable[[str], bytes], notes: list[str]) -> Raster:
    """Mappers often write the path on their own computer, so the picture is also sought beside the YAML."""
    folder = posixpath.dirname(file.replace("\\", "/"))
    image = posixpath.join(folder, written)
    try:
        content = fetch(image)
    except InputError as error:
        image = posixpath.join(folder, posixpath.basename(written.replace("\\", "/")))
        try:
            content = fetch(image)
        except InputError:
            raise error from None
        notes.append(f"its image {written} is not there, so {posixpath.basename(image)} beside it was used")
    raster = read_raster(content, image)
    if raster.white is None:
        raise InputError("this is not a picture", "Name a PGM or PNG file as the map's image.", image)
    return raster


def _blocked(raster: Raster, settings: dict[str, Any], file: str, notes: list[str]) -> np.ndarray:
    """ROS takes the plain mean of a colour's channels, not its brightness."""
    shade = raster.values / (raster.white or 1) if raster.colours is None else raster.colours.mean(2) / 255
    written = settings.get("negate", "0").lower()
    negated = bool(_number(_TRUTHS.get(written, written), "negate", file, 0, 1))
    threshold = _number(settings["free_thresh"], "free_thresh", file, 0, 1)
    occupancy = shade if negated else 1 - shade
    if settings["mode"] == "raw":  # The stored byte is the occupancy in per cent, and 255 is unexplored.
        occupancy = 2.55 * shade
    elif settings["mode"] == "scale":  # ROS rounds to whole per cent between the two thresholds.
        occupied = _number(settings.get("occupied_thresh", "0.65"), "occupied_thresh", file, 0, 1)
        threshold += 0.005 * max(occupied - threshold, 0.0)
    free = (occupancy <= threshold + 1e-9) & (np.round(255 * (1 - occupancy)) != _UNKNOWN_GREY)
    if raster.opacity is not None:
        free &= raster.opacity == 1
    if not free.any():
        fix = "Check negate, mode and free_thresh; ROS saves 0, trinary and 0.196. Transparent is unexplored."
        raise InputError("no cell of the map is free", fix, file)
    doubtful = free & (occupancy > _DOUBTFUL_OCCUPANCY)
    if doubtful.mean() > 0.005:
        grey = np.bincount(np.round(255 * shade[doubtful]).astype(int)).argmax()
        notes.append(
            f"{doubtful.mean():.0%} of it is grey, mostly {grey}, and was read as free. If that is "
            f"unexplored, set free_thresh: {_DOUBTFUL_OCCUPANCY}"
        )
    return ~free
