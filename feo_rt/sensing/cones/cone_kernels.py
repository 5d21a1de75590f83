"""Kernels that turn cast rays into a cone footprint's coefficients, overhang and their derivatives.

They work on one block of poses at a time, laid out as in `feo_rt.sensing.cones.rays`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined
from feo_rt.jit.lanes import (
    WIDTH,
    Lanes,
    clear,
    element,
    load,
    set_element,
    sine_of_half_turns,
    spread,
    store,
)
from feo_rt.sensing.cones.rays import COS_YAW, LENGTH, SIN_YAW, SLOPE_X, SLOPE_Y, X, Y, direction
from feo_rt.sensing.samples import GRAZING

# Columns of a hit: its place on the unit square, its weight, and the place's derivatives by the five
# coordinates of the pose.
_U, _V, _CREDIT, _DU, _DV, HIT_COLUMNS = 0, 1, 2, 3, 8, 13
_REACHED, _BY_RAY = range(EDGE_COLUMNS := 2)
_ROOT_TWO = math.sqrt(2.0)


class Square(NamedTuple):
    """Maps the workspace onto the unit square."""

    lower_x_m: float
    lower_y_m: float
    per_m_x: float
    per_m_y: float


class Scratch(NamedTuple):
    """Lane arrays for one block."""

    hits: FloatArray  # (rays, HIT_COLUMNS)
    edges: FloatArray  # (4, EDGE_COLUMNS): the overhang past each edge, and the ray that reaches furthest
    waves: FloatArray  # (4 modes, rays): credited cosines of u, cosines of v, and the derivatives of both
    sums: FloatArray  # (5, modes²): a sum over the rays, for each coordinate and mode


@bare_kernel
def fill_coefficients(
    square: Square,
    reach_m: float,
    blocks: FloatArray,
    rays: FloatArray,
    scratch: Scratch,
    coefficients: FloatArray,
    overhang: FloatArray,
) -> None:
    """If `coefficients` has one row, it gets the sum of all."""
    hits, edges, waves, sums = scratch
    modes = len(waves) // 4
    clear(coefficients)
    for block in range(len(blocks)):
        _land(square, reach_m, blocks, block, rays, hits, edges)
        _fill_cosines(hits, waves)
        for kx in range(0, modes, 2):  # four sums at once hide each other's latency
            for ky in range(0, modes, 2):
                next_kx, next_ky = min(kx + 1, modes - 1), min(ky + 1, modes - 1)
                a = b = c = d = spread(0.0)
                for m in range(len(hits)):
                    x, next_x = load(waves, kx, m), load(waves, next_kx, m)
                    y, next_y = load(waves, modes + ky, m), load(waves, modes + next_ky, m)
                    a, b, c, d = a + x * y, b + x * next_y, c + next_x * y, d + next_x * next_y
                store(sums, 0, kx * modes + ky, a)
                store(sums, 0, kx * modes + next_ky, b)
                store(sums, 0, next_kx * modes + ky, c)
                store(sums, 0, next_kx * modes + next_ky, d)
        for i in range(min(WIDTH, len(overhang) - block * WIDTH)):
            first = min(block * WIDTH + i, len(coefficients) - 1) * modes * modes
            for mode in range(modes * modes):
                total = element(coefficients, first + mode) + element(sums, mode * WIDTH + i)
                set_element(coefficients, first + mode, total)
            for edge in range(4):
                overhang[block * WIDTH + i, edge] = edges[edge, _REACHED, i]


@bare_kernel
def fill_jacobians(
    square: Square,
    reach_m: float,
    blocks: FloatArray,
    rays: FloatArray,
    scratch: Scratch,
    pull: FloatArray,
    columns: NDArray[np.intp],
    gradient: FloatArray,
    jacobian: FloatArray,
    overhang_jacobian: FloatArray,
) -> None:
    """For as many of the lowest modes as `jacobian` has room for.

    It also adds the whole Jacobian @ `pull` to those `columns` of `gradient`, if there are any.
    """
    hits, edges, waves, sums = scratch
    poses, pose_size, size = jacobian.shape
    for block in range(len(blocks)):
        first, count = block * WIDTH, min(WIDTH, poses - block * WIDTH)
        _land(square, reach_m, blocks, block, rays, hits, edges)
        _fill_motions(square, reach_m, blocks, block, rays, hits)
        _fill_cosines(hits, waves)
        _fill_derivatives(hits, waves)
        _sum_jacobians(hits, waves, int(math.sqrt(size)), sums)
        for coordinate in range(pose_size):
            for i in range(count):
                out, at = (
                    ((first + i) * pose_size + coordinate) * size,
                    coordinate * sums.shape[1] * WIDTH + i,
                )
                for mode in range(size):
                    set_element(jacobian, out + mode, element(sums, at + mode * WIDTH))
        if len(columns):
            _pull_back(hits, waves, pull, sums)
        for i in range(count):
            for coordinate in range(len(columns)):
                gradient[first + i, columns[coordinate]] += sums[coordinate, 0, i]
            for edge in range(4):
                m, column, sign = int(edges[edge, _BY_RAY, i]), _DU if edge < 2 else _DV, 2 * (edge % 2) - 1
                for coordinate in range(pose_size):
                    overhang_jacobian[first + i, edge, coordinate] = sign * hits[m, column + coordinate, i]


@inlined
def _stand_in_m(reach_m: float, dz: Lanes) -> tuple[Lanes, Lanes]:
    """A length for a ray that missed, and its derivative by `dz`.

    It ends far outside the workspace, and further the higher it points, so the overhang pulls it down.
    """
    per_sideways = 1.0 / np.sqrt(max(1.0 - dz * dz, 1e-6))
    length_m = reach_m * (2.0 + dz) * per_sideways
    return length_m, (reach_m + length_m * dz * per_sideways) * per_sideways


@bare_kernel
def _land(
    square: Square,
    reach_m: float,
    blocks: FloatArray,
    block: int,
    rays: FloatArray,
    hits: FloatArray,
    edges: FloatArray,
) -> None:
    """Fill in the place and the credit of each hit, and the overhang."""
    for edge in range(4):
        store(edges, edge, _REACHED, -math.inf)
        store(edges, edge, _BY_RAY, 0.0)
    for m in range(len(hits)):
        ray = block * len(hits) + m
        dx, dy, dz = direction(rays, ray)
        length_m, slope_x, slope_y = (
            load(rays, ray, LENGTH),
            load(rays, ray, SLOPE_X),
            load(rays, ray, SLOPE_Y),
        )
        approach = max(slope_x * dx + slope_y * dy - dz, 0.0)
        facing = approach * approach > GRAZING**2 * (1.0 + slope_x * slope_x + slope_y * slope_y)
        arrived = length_m < math.inf
        store(hits, m, _CREDIT, np.where(arrived & (facing | (length_m == 0.0)), 1.0 / len(hits), 0.0))
        if np.any(length_m == math.inf):
            length_m = np.where(arrived, length_m, _stand_in_m(reach_m, dz)[0])
        u = (load(blocks, block, X) + length_m * dx - square.lower_x_m) * square.per_m_x
        v = (load(blocks, block, Y) + length_m * dy - square.lower_y_m) * square.per_m_y
        store(hits, m, _U, u)
        store(hits, m, _V, v)
        _stretch(edges, 0, -u, m)
        _stretch(edges, 1, u - 1.0, m)
        _stretch(edges, 2, -v, m)
        _stretch(edges, 3, v - 1.0, m)


@inlined
def _stretch(edges: FloatArray, edge: int, past: Lanes, m: int) -> None:
    reached = load(edges, edge, _REACHED)
    store(edges, edge, _BY_RAY, np.where(past > reached, m, load(edges, edge, _BY_RAY)))
    store(edges, edge, _REACHED, max(reached, past))


@inlined
def _fill_motions(
    square: Square, reach_m: float, blocks: FloatArray, block: int, rays: FloatArray, hits: FloatArray
) -> None:
    """How each hit moves with the pose: as the ray's end does, then along the ray back onto the ground.

    The second part is the paper's I + d n'/D, with the normal of whatever the ray was met with.
    """
    east, north = load(blocks, block, COS_YAW), load(blocks, block, SIN_YAW)
    for m in range(len(hits)):
        ray = block * len(hits) + m
        dx, dy, dz = direction(rays, ray)
        length_m, slope_x, slope_y = (
            load(rays, ray, LENGTH),
            load(rays, ray, SLOPE_X),
            load(rays, ray, SLOPE_Y),
        )
        arrived, ahead = length_m < math.inf, dx * east + dy * north
        by_z = np.where(arrived & (length_m > 0.0), 1.0 / max(slope_x * dx + slope_y * dy - dz, GRAZING), 0.0)
        by_x, by_y, by_tilt = -slope_x * by_z, -slope_y * by_z, spread(0.0)  # of the ray's length
        if np.any(length_m == math.inf):
            stand_in_m, by_dz = _stand_in_m(reach_m, dz)
            length_m, by_tilt = np.where(arrived, length_m, stand_in_m), np.where(arrived, 0.0, by_dz * ahead)
        tilt_x, tilt_y = -length_m * dz * east, -length_m * dz * north  # of the ray's end
        yaw_x, yaw_y = -length_m * dy, length_m * dx
        by_tilt = by_tilt + by_x * tilt_x + by_y * tilt_y + by_z * length_m * ahead
        by_yaw = by_x * yaw_x + by_y * yaw_y
        _store_motion(
            hits,
            m,
            _DU,
            square.per_m_x,
            (1.0 + dx * by_x, dx * by_y, dx * by_z, tilt_x + dx * by_tilt, yaw_x + dx * by_yaw),
        )
        _store_motion(
            hits,
            m,
            _DV,
            square.per_m_y,
            (dy * by_x, 1.0 + dy * by_y, dy * by_z, tilt_y + dy * by_tilt, yaw_y + dy * by_yaw),
        )


@inlined
def _store_motion(hits: FloatArray, m: int, column: int, per_m: float, motion_m: Lanes) -> None:
    for coordinate in range(5):
        store(hits, m, column + coordinate, per_m * motion_m[coordinate])


@bare_kernel
def _fill_cosines(hits: FloatArray, waves: FloatArray) -> None:
    """By the recurrence cos((k + 1) a) = 2 cos(a) cos(k a) - cos((k - 1) a)."""
    modes = len(waves) // 4
    for axis in range(2):
        for m in range(len(hits)):
            gain = load(hits, m, _CREDIT) if axis == 0 else spread(1.0)
            cosine = sine_of_half_turns(load(hits, m, _U + axis) + 0.5)
            store(waves, axis * modes, m, gain)
            before, wave = _ROOT_TWO * gain, _ROOT_TWO * gain * cosine
            for k in range(1, modes):
                store(waves, axis * modes + k, m, wave)
                before, wave = wave, 2.0 * cosine * wave - before


@inlined
def _fill_derivatives(hits: FloatArray, waves: FloatArray) -> None:
    """The sines follow the same recurrence."""
    modes = len(waves) // 4
    for axis in range(2):
        for m in range(len(hits)):
            place = load(hits, m, _U + axis)
            twice_cosine = 2.0 * sine_of_half_turns(place + 0.5)
            before = spread(0.0)
            wave = -math.pi * _ROOT_TWO * load(waves, axis * modes, m) * sine_of_half_turns(place)
            for k in range(1, modes):
                store(waves, (2 + axis) * modes + k, m, k * wave)
                before, wave = wave, twice_cosine * wave - before


@inlined
def _pull_back(hits: FloatArray, waves: FloatArray, pull: FloatArray, sums: FloatArray) -> None:
    """Into the first column of `sums`. Summing the modes before the coordinates takes a sixth of the work."""
    modes = len(waves) // 4
    for coordinate in range(5):
        store(sums, coordinate, 0, 0.0)
    for m in range(len(hits)):
        by_u = by_v = spread(0.0)
        for kx in range(modes):
            level = rising = spread(0.0)
            for ky in range(modes):
                level = level + element(pull, kx * modes + ky) * load(waves, modes + ky, m)
                rising = rising + element(pull, kx * modes + ky) * load(waves, 3 * modes + ky, m)
            by_u, by_v = by_u + level * load(waves, 2 * modes + kx, m), by_v + rising * load(waves, kx, m)
        for coordinate in range(5):
            moved = by_u * load(hits, m, _DU + coordinate) + by_v * load(hits, m, _DV + coordinate)
            store(sums, coordinate, 0, load(sums, coordinate, 0) + moved)


@bare_kernel
def _sum_jacobians(hits: FloatArray, waves: FloatArray, kept: int, sums: FloatArray) -> None:
    """Four modes at a time, which fills the registers: one at a time took twice as long, waiting on loads."""
    for kx in range(0, kept, 2):
        for ky in range(0, kept, 2):
            next_kx, next_ky, zero = min(kx + 1, kept - 1), min(ky + 1, kept - 1), spread(0.0)
            a = b = c = d = (zero, zero, zero, zero, zero)
            for m in range(len(hits)):
                a, b = _add_ray(a, hits, waves, m, kx, ky), _add_ray(b, hits, waves, m, kx, next_ky)
                c, d = _add_ray(c, hits, waves, m, next_kx, ky), _add_ray(d, hits, waves, m, next_kx, next_ky)
            for coordinate in range(5):
                store(sums, coordinate, kx * kept + ky, a[coordinate])
                store(sums, coordinate, kx * kept + next_ky, b[coordinate])
                store(sums, coordinate, next_kx * kept + ky, c[coordinate])
                store(sums, coordinate, next_kx * kept + next_ky, d[coordinate])


@inlined
def _add_ray(sums: Lanes, hits: FloatArray, waves: FloatArray, m: int, kx: int, ky: int) -> Lanes:
    modes = len(waves) // 4
    by_u = load(waves, 2 * modes + kx, m) * load(waves, modes + ky, m)
    by_v = load(waves, kx, m) * load(waves, 3 * modes + ky, m)
    return (
        sums[0] + by_u * load(hits, m, _DU) + by_v * load(hits, m, _DV),
        sums[1] + by_u * load(hits, m, _DU + 1) + by_v * load(hits, m, _DV + 1),
        sums[2] + by_u * load(hits, m, _DU + 2) + by_v * load(hits, m, _DV + 2),
        sums[3] + by_u * load(hits, m, _DU + 3) + by_v * load(hits, m, _DV + 3),
        sums[4] + by_u * load(hits, m, _DU + 4) + by_v * load(hits, m, _DV + 4),
    )
