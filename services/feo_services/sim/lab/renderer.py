"""What a camera would see: a ray for each pixel, over a level floor, furniture and printed tags."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Quaternion, Vec3
from feo_rt.config.camera import DEFAULT_DETECTOR
from feo_rt.errors import import_extra
from feo_rt.jit import inlined, kernel
from feo_rt.sensing.lens import Lens, rotation_matrix
from feo_rt.sensing.sight import Sight
from feo_services.camera.aideck import Picture
from feo_services.camera.detectors import tag_dictionary

Floats = NDArray[np.float32]

TAG_M = 0.1  # the black square's side. The paper is one cell wider all round.

_TAG_CELLS, _PAPER_CELLS = 8, 10
_INK, _PAPER, _FURNITURE, _BEYOND = 30.0, 215.0, 150.0, 170.0
_TEXELS, _TEXEL_M, _TILE_TEXELS = 512, 0.005, 128
_SAMPLES = 4  # along each side of a pixel that may show a tag; the floor is smooth enough for one
_LONGEST_STREAK_PX = 24.0
_FAR_M = 1e6


class Renderer:
    def __init__(
        self, lens: Lens, sight: Sight, blur_px: float, noise: float, random: np.random.Generator
    ) -> None:
        """`noise` is in grey levels. Both it and the blur are standard deviations."""
        self._cv2 = import_extra("cv2", "camera")
        self._lens, self._sight, self._blur_px, self._random = lens, sight, max(blur_px, 0.05), random
        width, height = lens.size_px
        slopes = lens.slopes(np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(float))
        self._slopes = np.ascontiguousarray(slopes.transpose(2, 0, 1), np.float32)
        self._reach = float(np.linalg.norm(slopes, axis=-1).max())
        self._light = (1 / (1 + 0.3 * (slopes**2).sum(axis=-1))).astype(np.float32)  # falls to the corners
        self._noise = noise * random.standard_normal(2 * width * height, np.float32)
        self._floor, self._dictionary = _floor(random), tag_dictionary(DEFAULT_DETECTOR)
        self._papers = np.zeros((0, _PAPER_CELLS, _PAPER_CELLS), np.float32)
        self._zones = sight.table

    def render(
        self, eye_m: Vec3, quaternion: Quaternion, tags: FloatArray, streak_px: FloatArray | None = None
    ) -> Picture:
        """`tags` has rows of x, y and a turn, and row i is tag number i. The picture moves by `streak_px`."""
        cv2, eye, turn = self._cv2, np.array(eye_m), rotation_matrix(quaternion)
        while len(self._papers) < len(tags):
            self._papers = np.vstack([self._papers, self._paper(len(self._papers))[None]])
        tops_m = self._sight.top_m(tags[:, 0], tags[:, 1])
        zones, grey = self._near_zones(eye, turn), np.empty(self._light.shape, np.float32)
        _draw_room(eye, turn, self._slopes, zones, self._floor, grey)
        for (x, y, angle), top_m, paper in zip(tags.tolist(), tops_m.tolist(), self._papers, strict=False):
            if window := self._window(eye, turn, np.array([x, y, min(top_m, _FAR_M)])):
                _draw_tag(eye, turn, self._slopes, zones, (x, y, top_m, angle), paper, window, grey)
        grey = cv2.filter2D(grey, -1, self._smear(np.zeros(2) if streak_px is None else streak_px))
        first = int(self._random.integers(grey.size))
        grey *= self._light
        grey += self._noise[first : first + grey.size].reshape(grey.shape)
        return cv2.convertScaleAbs(grey)

    def _paper(self, number: int) -> Floats:
        cells = self._cv2.aruco.generateImageMarker(
            self._dictionary, number % len(self._dictionary.bytesList), _TAG_CELLS
        )
        return np.where(np.pad(cells, 1, constant_values=255) > 0, _PAPER, _INK).astype(np.float32)

    def _near_zones(self, eye: FloatArray, turn: FloatArray) -> FloatArray:
        widest = math.acos(min(max(-turn[2, 2], -1.0), 1.0)) + math.atan(self._reach)
        reach_m = eye[2] * math.tan(widest) if widest < 1.5 else _FAR_M
        zones = self._zones
        return zones[((zones[:, :2] < eye[:2] + reach_m) & (zones[:, 3:5] > eye[:2] - reach_m)).all(axis=1)]

    def _window(
        self, eye: FloatArray, turn: FloatArray, centre_m: FloatArray
    ) -> tuple[int, int, int, int] | None:
        """The rows and columns that may show the tag there."""
        (width, height), radius_m = self._lens.size_px, TAG_M * _PAPER_CELLS / _TAG_CELLS / math.sqrt(2)
        angles = np.linspace(0, math.tau, 12, endpoint=False)
        ring = (
            centre_m - eye + 1.05 * radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        ) @ turn
        if centre_m[2] >= eye[2] or ring[:, 2].max() <= 0:
            return None
        if ring[:, 2].min() <= 0:
            return 0, height, 0, width
        pixels = self._lens.pixels(np.clip(ring[:, :2] / ring[:, 2:], -self._reach, self._reach))
        left, top = np.maximum(pixels.min(axis=0) - 2, 0).astype(int).tolist()
        right, bottom = np.minimum(pixels.max(axis=0) + 3, (width, height)).astype(int).tolist()
        return (top, bottom, left, right) if top < bottom and left < right else None

    def _smear(self, streak_px: FloatArray) -> Floats:
        """The lens's blur, drawn out along the streak."""
        streak_px = streak_px * min(1.0, _LONGEST_STREAK_PX / (float(np.hypot(*streak_px)) + 1e-9))
        along_px = np.linspace(-0.5, 0.5, 2 * math.ceil(np.hypot(*streak_px)) + 3)[:, None] * streak_px
        halves = np.ceil(np.abs(streak_px) / 2 + 2 * self._blur_px - 0.5).astype(int)
        across, down = (
            np.exp(-0.5 * ((np.arange(-half, half + 1) - centres[:, None]) / self._blur_px) ** 2)
            for half, centres in zip(halves, along_px.T, strict=True)
        )
        weights = down.T @ across
        return (weights / weights.sum()).astype(np.float32)


def _floor(random: np.random.Generator) -> Floats:
    """Mottled tiles with dark joints, so that a detector has edges and squares to reject."""
    from scipy.ndimage import gaussian_filter

    mottle = gaussian_filter(random.standard_normal((_TEXELS, _TEXELS), np.float32), 2.5, mode="wrap")
    tiles = random.uniform(95, 135, (_TEXELS // _TILE_TEXELS,) * 2)
    floor = np.kron(tiles, np.ones((_TILE_TEXELS,) * 2)) + 5 * mottle / mottle.std()
    floor[::_TILE_TEXELS] = floor[:, ::_TILE_TEXELS] = 60
    return floor.astype(np.float32)


@inlined
def _first_zone(zones: FloatArray, eye: FloatArray, ray: Vec3, length: float) -> tuple[float, float]:
    """How far along the ray a zone begins, up to `length`, and the light on that face. 0: it meets none."""
    light = 0.0
    for zone in range(len(zones)):
        enters, leaves, face = 0.0, length, 1.0
        for axis in range(3):
            inverse = 1.0 / (ray[axis] + 1e-30)
            first, second = (
                (zones[zone, axis] - eye[axis]) * inverse,
                (zones[zone, 3 + axis] - eye[axis]) * inverse,
            )
            if min(first, second) > enters:
                enters, face = min(first, second), 0.6 + 0.2 * axis
            leaves = min(leaves, max(first, second))
        radius = zones[zone, 6]
        if radius > 0.0 and enters <= leaves:
            x, y = eye[0] - zones[zone, 0] - radius, eye[1] - zones[zone, 1] - radius
            square = ray[0] ** 2 + ray[1] ** 2 + 1e-30
            nearest = -(x * ray[0] + y * ray[1]) / square
            spare = nearest**2 - (x * x + y * y - radius**2) / square
            half = math.sqrt(max(spare, 0.0))
            if nearest - half > enters:
                enters, face = nearest - half, 0.7
            leaves = min(leaves, nearest + half) if spare >= 0.0 else -1.0
        if enters <= leaves:
            length, light = enters, face
    return length, light


@inlined
def _ray(turn: FloatArray, x: float, y: float) -> Vec3:
    return (
        turn[0, 0] * x + turn[0, 1] * y + turn[0, 2],
        turn[1, 0] * x + turn[1, 1] * y + turn[1, 2],
        turn[2, 0] * x + turn[2, 1] * y + turn[2, 2],
    )


@kernel
def _draw_room(
    eye: FloatArray, turn: FloatArray, slopes: Floats, zones: FloatArray, floor: Floats, grey: Floats
) -> None:
    for row in range(grey.shape[0]):
        for column in range(grey.shape[1]):
            ray = _ray(turn, slopes[0, row, column], slopes[1, row, column])
            length, light = min(eye[2] / max(-ray[2], 1e-12), _FAR_M), 0.0
            if len(zones):
                length, light = _first_zone(zones, eye, ray, length)
            i = int((eye[0] + length * ray[0]) * (1 / _TEXEL_M) + 1e9) & (_TEXELS - 1)
            j = int((eye[1] + length * ray[1]) * (1 / _TEXEL_M) + 1e9) & (_TEXELS - 1)
            if light:
                grey[row, column] = light * (_FURNITURE + 0.15 * floor[j, i])
            else:
                grey[row, column] = floor[i, j] if length < _FAR_M else _BEYOND


@kernel
def _draw_tag(
    eye: FloatArray,
    turn: FloatArray,
    slopes: Floats,
    zones: FloatArray,
    tag: tuple[float, float, float, float],
    paper: Floats,
    window: tuple[int, int, int, int],
    grey: Floats,
) -> None:
    """Each sample that lands on the paper takes the place of its share of the pixel."""
    per_m, rows, columns = _TAG_CELLS / TAG_M, grey.shape[0], grey.shape[1]
    cosine, sine = per_m * math.cos(tag[3]), per_m * math.sin(tag[3])
    for row in range(window[0], window[1]):
        for column in range(window[2], window[3]):
            x, y = slopes[0, row, column], slopes[1, row, column]
            above, left = min(row, rows - 2), min(column, columns - 2)
            width = slopes[0, row, left + 1] - slopes[0, row, left]
            height = slopes[1, above + 1, column] - slopes[1, above, column]
            behind = grey[row, column]
            for sample in range(_SAMPLES**2):
                across, down = (sample % _SAMPLES + 0.5) / _SAMPLES, (sample // _SAMPLES + 0.5) / _SAMPLES
                ray = _ray(turn, x + (across - 0.5) * width, y + (down - 0.5) * height)
                length = (eye[2] - tag[2]) / max(-ray[2], 1e-12)
                east, north = eye[0] + length * ray[0] - tag[0], eye[1] + length * ray[1] - tag[1]
                u = _PAPER_CELLS / 2 + cosine * east + sine * north
                v = _PAPER_CELLS / 2 + sine * east - cosine * north
                is_on = 0.0 <= u < _PAPER_CELLS and 0.0 <= v < _PAPER_CELLS
                if is_on and not _first_zone(zones, eye, ray, length * (1.0 - 1e-6))[1]:
                    grey[row, column] += (paper[int(v), int(u)] - behind) / _SAMPLES**2
