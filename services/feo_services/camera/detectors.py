"""Detectors: printed tags through OpenCV, or a function of the user's own."""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.camera import TAG_FAMILIES
from feo_rt.errors import InputError, import_extra
from feo_services.camera.aideck import Picture

MOST_DETECTIONS = 64  # in one frame


class Detections(NamedTuple):
    pixels: FloatArray  # (n, 2): column and row
    labels: tuple[int, ...] = ()  # the tags' numbers, if the detector has any


Detector = Callable[[Picture], Detections]


def load_detector(name: str) -> Detector:
    return TagDetector(name) if name in TAG_FAMILIES else _own_detector(name)


def tag_dictionary(family: str) -> Any:
    """ArUco's largest dictionaries begin with the smaller ones."""
    aruco = import_extra("cv2", "camera").aruco
    kind, _, size = family.upper().partition("-")
    name = f"{size}_1000" if "X" in size else f"{kind}_{size}"
    return aruco.getPredefinedDictionary(getattr(aruco, f"DICT_{name}"))


class TagDetector:
    def __init__(self, family: str) -> None:
        self._cv2 = import_extra("cv2", "camera")
        self._finder = self._cv2.aruco.ArucoDetector(tag_dictionary(family))

    def __call__(self, picture: Picture) -> Detections:
        grey = picture if picture.ndim == 2 else self._cv2.cvtColor(picture, self._cv2.COLOR_RGB2GRAY)
        corners, labels, _ = self._finder.detectMarkers(grey)
        centres = [_centre(np.reshape(each, (4, 2)).astype(float)) for each in corners[:MOST_DETECTIONS]]
        numbers = tuple(np.ravel(labels)[: len(centres)].tolist()) if centres else ()
        return Detections(np.reshape(centres, (-1, 2)), numbers)


def _centre(corners: FloatArray) -> FloatArray:
    """Where the diagonals cross. Under perspective, the corners' mean is not the tag's centre."""
    a, b, c, d = np.column_stack([corners, np.ones(4)])
    crossing = np.cross(np.cross(a, c), np.cross(b, d))
    return crossing[:2] / crossing[2]


def _own_detector(name: str) -> Detector:
    module, _, attribute = name.partition(":")
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)  # last, so that a file there cannot stand in for a package of ours
    try:
        function = getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        fix = f"Put {module}.py in the current folder, or install it, and check that it defines {attribute}."
        raise InputError(f"it did not load ({error!r})", fix, place=f"detector {name}") from error
    if not callable(function):
        raise InputError("it is not a function", "Name one that takes a picture.", place=f"detector {name}")
    return lambda picture: Detections(_checked_pixels(function(picture.copy()), picture))


def _checked_pixels(returned: object, picture: Picture) -> FloatArray:
    pixels = np.asarray(() if returned is None else returned, dtype=float)
    if pixels.size and pixels.shape[1:] != (2,):
        raise ValueError(f"it returned the shape {pixels.shape}, and not (n, 2)")
    pixels, (rows, columns) = pixels.reshape(-1, 2), picture.shape[:2]
    if not ((pixels >= -1) & (pixels <= (columns, rows))).all():
        raise ValueError(f"it returned a place outside the {columns} x {rows} frame; give (column, row)")
    return pixels[:MOST_DETECTIONS]
