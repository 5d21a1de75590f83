"""Compiled loops over the cells under each look. Going forward they keep each cell's chance of being unfound.

Going back they keep what finding it later is worth, which gives the exact gradient. A look is a row of x, y,
height, tilt and yaw, with lengths in cells and the origin at the centre of cell [0, 0]. The footprint's edge
is a smooth step, two cells wide. Rows of a grid are whole blocks of lanes long.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined
from feo_rt.jit.lanes import WIDTH, Lanes, clear, lane_sum, load_run, spread, store_run
from feo_rt.sensing.look_kernels import tabled_chance

DISK, RECTANGLE, CONE = range(3)  # a disk and a rectangle look straight down

_EDGE = 2.0  # in cells
_STEEPEST_RAD = 1.4  # a cone sees nothing further from the vertical than this
_GRAZING = 0.3  # widens the step at which a slope turns away from the eye
_SUREST = 1.0 - 1e-9
_ACROSS = np.arange(WIDTH, dtype=float)
_BITS = (np.arange(256)[:, None] >> np.arange(WIDTH) & 1).astype(float)

Windows = NDArray[np.intp]  # for each look: its first row and the one past its last, then the same of blocks


class SoftOptics(NamedTuple):
    half_x: float  # of the footprint, per unit of height
    half_y: float
    radius: float  # of the disk with the same area
    sure: float  # the chance of a detection in a point footprint
    half_radius: float  # in cells: where that chance has halved
    ramps: FloatArray  # in cells: a measured table in place of that, as in `Detector`
    highest: float  # of the ground, in cells above the lowest


class SweepKernels(NamedTuple):
    frame: Callable[..., int]
    forward: Callable[..., None]
    backward: Callable[..., None]


@inlined
def _step(inside: Lanes) -> tuple[Lanes, Lanes]:
    """From how far a cell is inside the edge, to how much of it is in view, and the slope of that."""
    t = min(max(inside * (1.0 / _EDGE) + 0.5, 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t), 6.0 / _EDGE * t * (1.0 - t)


@inlined
def _chance(optics: SoftOptics, height: float, count: float) -> tuple[float, float, float]:
    """Of a detection in `count` looks, its derivative by height, and the height to draw the footprint for.

    A footprint that is smaller than its edge is drawn larger, and detects less to make up for that.
    """
    drawn = max(height, 0.5 * _EDGE / min(optics.half_x, optics.half_y))
    per_height = optics.radius / optics.half_radius
    dimming = 1.0 / (1.0 + (per_height * height) ** 2)
    once, by_height = optics.sure * dimming, -2.0 * optics.sure * (dimming * per_height) ** 2 * height
    if len(optics.ramps):
        once, by_radius = tabled_chance(optics.sure, optics.ramps, optics.radius * height)
        by_height = by_radius * optics.radius
    once = min(once, _SUREST)
    every = (1.0 - once) ** count
    slope = count * every / (1.0 - once) * by_height
    share = (height / drawn) ** 2
    return (
        share * (1.0 - every),
        share * slope + (drawn > height) * 2.0 * height / drawn**2 * (1.0 - every),
        drawn,
    )


@inlined
def _disk(optics: SoftOptics, drawn: float, east: float, north: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """How much of each cell is in view, and the derivatives of that by the look's x, y and height."""
    radius = optics.radius * drawn
    inverse, squared = 1.0 / radius, east * east + north * north
    seen, slope = _step(0.5 * (radius - squared * inverse))
    wider = 0.5 * optics.radius * (1.0 + squared * inverse**2)
    return seen, slope * (east * inverse), slope * north * inverse, slope * wider


@inlined
def _rectangle(
    optics: SoftOptics, drawn: float, east: float, north: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    along, along_slope = _step(optics.half_x * drawn - abs(east))
    across, across_slope = _step(optics.half_y * drawn - abs(north))
    by_x, by_y = along_slope * across, along * across_slope
    return (
        along * across,
        by_x * math.copysign(1.0, east),
        np.where(north > 0.0, by_y, -by_y),
        optics.half_x * by_x + optics.half_y * by_y,
    )


@inlined
def _cone(
    optics: SoftOptics,
    angles: tuple[float, float, float, float],
    count: float,
    east: float,
    north: Lanes,
    up: Lanes,
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The chance of a detection in each cell, and its derivatives by the look. Each has its own range."""
    lean, drop, ahead_x, ahead_y = angles
    ahead, aside = ahead_x * east + ahead_y * north, ahead_x * north - ahead_y * east
    along = lean * ahead - drop * up
    radius = max(optics.radius * along, 1e-6)
    inverse, off_axis = 1.0 / radius, east * east + north * north + up * up - along * along
    seen, slope = _step(0.5 * (radius - off_axis * inverse))
    dimming = 1.0 / (1.0 + radius * radius * optics.half_radius**-2)
    once = optics.sure * dimming
    by_radius = once * dimming * radius * (-2.0 * optics.half_radius**-2)
    if len(optics.ramps):
        once, by_radius = tabled_chance(optics.sure, optics.ramps, radius)
    fading = 1.0 / (1.0 - 0.5 * once)
    rate = count * once * fading  # about -log(1 - once) for each look; exp(-rate) follows from its series
    every = 1.0 / (1.0 + rate * (1.0 + rate * (0.5 + rate * (1.0 / 6.0))))
    by_rate = every * every * (1.0 + rate * (1.0 + 0.5 * rate))
    dimmer = by_rate * count * fading * fading * by_radius
    edge = np.where(optics.radius * along > 1e-6, slope * (1.0 - every), 0.0)
    nearer = edge * inverse
    by_along = (
        0.5 * edge * (1.0 + off_axis * inverse * inverse) + seen * dimmer
    ) * optics.radius + nearer * along
    return (
        seen * (1.0 - every),
        nearer * east - by_along * (lean * ahead_x),
        nearer * north - by_along * (lean * ahead_y),
        nearer * up + by_along * drop,
        by_along * (drop * ahead + lean * up),
        by_along * lean * aside,
    )


@inlined
def _facing(
    ground: FloatArray, cell: int, east: float, north: Lanes, up: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """How far each cell's slope faces the eye, and the derivatives of that by the look's x, y and height."""
    plane = ground[0].size
    rise_x, rise_y = load_run(ground, plane + cell, WIDTH), load_run(ground, 2 * plane + cell, WIDTH)
    share, slope = _step(_GRAZING * (rise_x * east + rise_y * north - up))
    return share, -_GRAZING * slope * rise_x, -_GRAZING * slope * rise_y, _GRAZING * slope


@inlined
def _span(optics: SoftOptics, looks: FloatArray, at: int, kind: int) -> tuple[float, float, float, float]:
    """A box around the footprint."""
    x, y, height = looks[at, 0], looks[at, 1], max(looks[at, 2], 0.0)
    if kind != CONE:
        drawn = _chance(optics, height, 1.0)[2]
        wide, deep = optics.half_x * drawn + 0.5 * _EDGE, optics.half_y * drawn + 0.5 * _EDGE
        return x - wide, x + wide, y - deep, y + deep
    half, tilt = math.atan(optics.radius), looks[at, 3]
    near = math.tan(min(max(tilt - half, -_STEEPEST_RAD), _STEEPEST_RAD))
    far = math.tan(min(max(tilt + half, -_STEEPEST_RAD), _STEEPEST_RAD))
    east, north = 0.5 * (near + far) * math.cos(looks[at, 4]), 0.5 * (near + far) * math.sin(looks[at, 4])
    reach, least = 0.5 * (far - near), max(height - optics.highest, 0.0)
    edge = 0.5 * _EDGE * math.sqrt(1.0 + max(near**2, far**2)) + 0.5
    return (
        x + min(height * (east - reach), least * (east - reach)) - edge,
        x + max(height * (east + reach), least * (east + reach)) + edge,
        y + min(height * (north - reach), least * (north - reach)) - edge,
        y + max(height * (north + reach), least * (north + reach)) + edge,
    )


@inlined
def _tabled(sight: NDArray[np.uint8], eye_i: int, eye_j: int, i: int, block: int) -> Lanes:
    """1 for each cell that nothing hides from above the centre of a cell: see `SearchGrid`."""
    reach = sight.shape[2] // 2
    row, column = i - eye_i + reach, block - (eye_j - reach) // WIDTH
    is_tabled = 0 <= row < sight.shape[2] and 0 <= column < sight.shape[3]
    return load_run(_BITS, WIDTH * (np.intp(sight[eye_i, eye_j, row, column]) if is_tabled else 255), WIDTH)


@inlined
def _unhidden(sight: NDArray[np.uint8], x: float, y: float, i: int, block: int) -> tuple[Lanes, Lanes, Lanes]:
    """The table between the four nearest eyes, and its derivatives by x and y. Those lead round corners."""
    at_x, at_y = min(max(x, 0.0), sight.shape[0] - 1.000001), min(max(y, 0.0), sight.shape[1] - 1.000001)
    eye_i, eye_j = int(at_x), int(at_y)
    u, v = at_x - eye_i, at_y - eye_j
    a, b = _tabled(sight, eye_i, eye_j, i, block), _tabled(sight, eye_i, eye_j + 1, i, block)
    c, d = _tabled(sight, eye_i + 1, eye_j, i, block), _tabled(sight, eye_i + 1, eye_j + 1, i, block)
    west, east = a + v * (b - a), c + v * (d - c)
    by_y = (b - a) + u * ((d - c) - (b - a))
    return west + u * (east - west), (east - west) * (1.0 * (at_x == x)), by_y * (1.0 * (at_y == y))


@inlined
def _angles(looks: FloatArray, at: int, kind: int) -> tuple[float, float, float, float]:
    if kind != CONE:
        return 0.0, 1.0, 1.0, 0.0
    return math.sin(looks[at, 3]), math.cos(looks[at, 3]), math.cos(looks[at, 4]), math.sin(looks[at, 4])


@cache
def sweep_kernels(kind: int, has_walls: bool) -> SweepKernels:
    """`counts` are the detector's looks that each row stands for. `ground` is read only for a cone."""

    @bare_kernel
    def frame(
        optics: SoftOptics, looks: FloatArray, counts: FloatArray, rows: int, blocks: int, out: Windows
    ) -> int:
        """Fills the windows, and returns the length of tape that they need."""
        total = 0
        for at in range(len(looks)):
            west, east, south, north = _span(optics, looks, at, kind)
            if not (counts[at] > 0.0 and abs(west + east + south + north) < 1e9):  # NaN too
                west = east = south = north = -1.0
            out[at, 0], out[at, 1] = max(math.ceil(west), 0), min(math.floor(east) + 1, rows)
            out[at, 2] = max(math.ceil(south), 0) // WIDTH
            out[at, 3] = min(math.floor(north) // WIDTH + 1, blocks)
            total += max(out[at, 1] - out[at, 0], 0) * max(out[at, 3] - out[at, 2], 0)
        return WIDTH * total

    @bare_kernel
    def forward(
        optics: SoftOptics,
        looks: FloatArray,
        counts: FloatArray,
        windows: Windows,
        ground: FloatArray,
        sight: NDArray[np.uint8],
        unfound: FloatArray,
        tape: FloatArray,
        gains: FloatArray,
    ) -> None:
        """Takes what each look finds out of `unfound`. With no tape, each counts alone, and none does."""
        taped = 0
        for at in range(len(looks)):
            x, y, height = looks[at, 0], looks[at, 1], max(looks[at, 2], 0.0)
            (chance, _, drawn), angles = _chance(optics, height, counts[at]), _angles(looks, at, kind)
            gain = spread(0.0)
            for block in range(windows[at, 2], windows[at, 3]):
                north = load_run(_ACROSS, 0, WIDTH) + (WIDTH * block - y)
                for i in range(windows[at, 0], windows[at, 1]):
                    cell = i * unfound.shape[1] + WIDTH * block
                    if kind == CONE:
                        up = load_run(ground, cell, WIDTH) - height
                        hit = _cone(optics, angles, counts[at], i - x, north, up)[0]
                        if len(ground) > 1:
                            hit = hit * _facing(ground, cell, i - x, north, up)[0]
                    elif kind == RECTANGLE:
                        hit = chance * _rectangle(optics, drawn, i - x, north)[0]
                    else:
                        hit = chance * _disk(optics, drawn, i - x, north)[0]
                    if has_walls:
                        hit = hit * _unhidden(sight, x, y, i, block)[0]
                    before = load_run(unfound, cell, WIDTH)
                    gain = gain + before * hit
                    if len(tape):
                        store_run(tape, taped, WIDTH, before)
                        store_run(unfound, cell, WIDTH, max(before - before * hit, 1e-200))  # no subnormals
                        taped += WIDTH
            gains[at] = lane_sum(gain)

    @bare_kernel
    def backward(
        optics: SoftOptics,
        looks: FloatArray,
        counts: FloatArray,
        windows: Windows,
        ground: FloatArray,
        sight: NDArray[np.uint8],
        rewards: FloatArray,
        tape: FloatArray,
        later: FloatArray,
        out: FloatArray,
    ) -> None:
        """`out` (looks, 6): the expected reward's derivatives by each look, then the look's own worth."""
        taped = len(tape)
        clear(later)
        for at in range(len(looks) - 1, -1, -1):
            x, y, height = looks[at, 0], looks[at, 1], max(looks[at, 2], 0.0)
            (chance, dimmer, drawn), angles = _chance(optics, height, counts[at]), _angles(looks, at, kind)
            by_x = by_y = by_height = by_tilt = by_yaw = own_worth = tilting = turning = spread(0.0)
            for block in range(windows[at, 3] - 1, windows[at, 2] - 1, -1):
                north = load_run(_ACROSS, 0, WIDTH) + (WIDTH * block - y)
                for i in range(windows[at, 1] - 1, windows[at, 0] - 1, -1):
                    cell, taped = i * later.shape[1] + WIDTH * block, taped - WIDTH
                    if kind == CONE:
                        up = load_run(ground, cell, WIDTH) - height
                        hit, east_, north_, up_, tilting, turning = _cone(
                            optics, angles, counts[at], i - x, north, up
                        )
                        if len(ground) > 1:
                            facing, to_east, to_north, to_up = _facing(ground, cell, i - x, north, up)
                            east_, north_ = east_ * facing + hit * to_east, north_ * facing + hit * to_north
                            up_, hit = up_ * facing + hit * to_up, hit * facing
                            tilting, turning = tilting * facing, turning * facing
                    else:
                        if kind == RECTANGLE:
                            seen, east_, north_, up_ = _rectangle(optics, drawn, i - x, north)
                        else:
                            seen, east_, north_, up_ = _disk(optics, drawn, i - x, north)
                        hit, east_, north_ = chance * seen, chance * east_, chance * north_
                        up_ = chance * (drawn == height) * up_ + dimmer * seen
                    afterwards = load_run(later, cell, WIDTH)
                    worth = load_run(tape, taped, WIDTH) * (rewards[at] - afterwards)
                    if has_walls:
                        unhidden, clearer_x, clearer_y = _unhidden(sight, x, y, i, block)
                        by_x, by_y = by_x + worth * hit * clearer_x, by_y + worth * hit * clearer_y
                        own_worth, worth, hit = (
                            own_worth + worth * hit * unhidden,
                            worth * unhidden,
                            hit * unhidden,
                        )
                    else:
                        own_worth = own_worth + worth * hit
                    by_x, by_y, by_height = (
                        by_x + worth * east_,
                        by_y + worth * north_,
                        by_height + worth * up_,
                    )
                    if kind == CONE:
                        by_tilt, by_yaw = by_tilt + worth * tilting, by_yaw + worth * turning
                    store_run(later, cell, WIDTH, afterwards + hit * (rewards[at] - afterwards))
            out[at, 0], out[at, 1], out[at, 2] = lane_sum(by_x), lane_sum(by_y), lane_sum(by_height)
            out[at, 3], out[at, 4], out[at, 5] = lane_sum(by_tilt), lane_sum(by_yaw), lane_sum(own_worth)

    return SweepKernels(frame, forward, backward)
