"""A downward footprint that allows for walls: each look is spread over the part of it that is in sight.

That part's centre and spread are tabulated over all poses, and smoothed by a quadratic spline, so that the
solver has derivatives at corners too. The coefficients change by the difference between two rectangles: one
with those moments, and one with the whole footprint's. For a rectangle beside a straight wall that is exact.
"""

import math
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined, kernel
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import Camera
from feo_rt.sensing.scene import Scene
from feo_rt.sensing.sight_kernels import is_hidden, near_zones

# Columns of a node, each along x and then y: how far the part in sight is centred from the pose, its
# half-width, and the whole footprint's.
_SHIFT, _PART, _WHOLE, _COLUMNS = 0, 2, 4, 6
_SAMPLES, _MOST_CELLS, _LEVELS = 233, 96, 5
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0

_TABLES: WeakKeyDictionary[Camera, tuple[FloatArray, FloatArray]] = WeakKeyDictionary()


class Shadowed(Footprint):
    """Wraps the `Footprint` of a disk or a rectangle."""

    def __init__(self, scene: Scene, whole: Footprint) -> None:
        if scene.camera not in _TABLES:
            _TABLES[scene.camera] = _tabulate(scene)
        basis, self._whole = scene.basis, whole
        square = np.array([basis.lower_m, np.pi / basis.size_m])
        weights, moments = np.zeros((3, 7)), np.zeros((4, _COLUMNS))
        profiles, rates = np.zeros((2, 3, basis.modes)), np.zeros((2, basis.modes))
        self._correct = partial(
            _correct, *_TABLES[scene.camera], square, basis.gain, weights, moments, profiles, rates
        )

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        self._whole.evaluate(poses, coefficients, overhang)
        self._correct(poses, coefficients[:, None])

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        self._whole.linearize(poses, jacobian, overhang_jacobian)
        self._correct(poses, jacobian)


def _tabulate(scene: Scene) -> tuple[FloatArray, FloatArray]:
    """The lattice (its lower corner, then its cell's size), and its nodes [x, y, z, column] with a border."""
    from scipy.ndimage import distance_transform_edt

    camera, ground = scene.camera, scene.ground
    size_m = np.append(scene.basis.size_m, max(camera.highest_m - camera.lowest_m, 1e-6))
    radius_m = camera.half_widths.min() * (camera.highest_m - camera.surface.lowest_m)
    cells = np.append(np.clip(np.ceil(size_m[:2] * 12.0 / max(radius_m, 1e-9)), 8, _MOST_CELLS), _LEVELS)
    lattice = np.array([[*ground.lower_m, camera.lowest_m], size_m / cells])
    x_m, y_m, z_m = (lattice[0, i] + lattice[1, i] * np.arange(-0.5, cells[i] + 1.0) for i in range(3))
    nodes = np.zeros((len(x_m), len(y_m), len(z_m), _COLUMNS))
    floor_m, grid = camera.surface.height(x_m[:, None], y_m), np.array([ground.lower_m, ground.cell_m])
    offsets = np.ascontiguousarray(camera.half_widths * _even_pattern(camera.sensor.footprint == "disk"))
    _fill_nodes(ground.sight.table, grid, ground.height_m, x_m, y_m, z_m, floor_m, offsets, nodes)
    for level in nodes.transpose(2, 0, 1, 3):  # a node inside a zone is as its nearest neighbour outside
        is_blind = np.isnan(level[..., _PART])
        level[is_blind] = 0.0
        if is_blind.any() and not is_blind.all():
            level[:] = level[tuple(distance_transform_edt(is_blind, lattice[1, :2], False, True))]
    return lattice, nodes


def _even_pattern(is_round: bool) -> FloatArray:
    """No two samples are in line, so the share that a straight wall cuts off grows smoothly."""
    along, across = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, (np.arange(_SAMPLES) * _GOLDEN + 0.5) % 1.0
    if is_round:
        return np.sqrt(along)[:, None] * np.column_stack(
            [np.cos(math.tau * across), np.sin(math.tau * across)]
        )
    return 2.0 * np.column_stack([along, across]) - 1.0


@kernel
def _fill_nodes(
    zones: FloatArray,
    grid: FloatArray,
    height_m: FloatArray,
    x_m: FloatArray,
    y_m: FloatArray,
    z_m: FloatArray,
    floor_m: FloatArray,
    offsets: FloatArray,
    nodes: FloatArray,
) -> None:
    near, sums, reach = np.empty(len(zones), np.int64), np.empty((2, 5)), 0.0  # of all samples, and in sight
    for m in range(len(offsets)):
        reach = max(reach, math.fabs(offsets[m, 0]), math.fabs(offsets[m, 1]))
    for i, j, k in np.ndindex(len(x_m), len(y_m), len(z_m)):
        eye, above_m = (x_m[i], y_m[j], z_m[k]), max(float(z_m[k] - floor_m[i, j]), 1e-9)
        out_m = reach * above_m
        count = near_zones(zones, eye[0] - out_m, eye[1] - out_m, eye[0] + out_m, eye[1] + out_m, near)
        sums.fill(0.0)
        for m in range(len(offsets)):
            dx, dy, in_sight = above_m * offsets[m, 0], above_m * offsets[m, 1], True
            if count:
                a = int(min(max((eye[0] + dx - grid[0, 0]) / grid[1, 0], 0.0), height_m.shape[0] - 1))
                b = int(min(max((eye[1] + dy - grid[0, 1]) / grid[1, 1], 0.0), height_m.shape[1] - 1))
                place = (eye[0] + dx, eye[1] + dy, height_m[a, b])
                in_sight = place[2] < math.inf and not is_hidden(zones, near, count, eye, place)
            for row in range(1 + in_sight):
                for term, value in enumerate((1.0, dx, dy, dx * dx, dy * dy)):
                    sums[row, term] += value
        for axis in range(2):
            whole_m, part_m = sums[0, 1 + axis] / sums[0, 0], sums[1, 1 + axis] / sums[1, 0]
            nodes[i, j, k, _SHIFT + axis] = part_m - whole_m
            nodes[i, j, k, _PART + axis] = math.sqrt(3.0 * abs(sums[1, 3 + axis] / sums[1, 0] - part_m**2))
            nodes[i, j, k, _WHOLE + axis] = math.sqrt(3.0 * abs(sums[0, 3 + axis] / sums[0, 0] - whole_m**2))


@inlined
def _interpolate(
    lattice: FloatArray, nodes: FloatArray, pose: FloatArray, weights: FloatArray, out: FloatArray
) -> None:
    """`out` (4, columns): the values, then their derivatives by x, y and z. `weights` (3, 7) is scratch."""
    for axis in range(3):
        unclipped, cells = (pose[axis] - lattice[0, axis]) / lattice[1, axis], nodes.shape[axis] - 2
        place = min(unclipped, cells) if unclipped > 0.0 else 0.0  # NaN must not become an index
        first, per_m = min(int(place), cells - 1), (place == unclipped) / lattice[1, axis]
        s = place - first
        values = 0.5 * (1.0 - s) ** 2, 0.5 + s - s * s, 0.5 * s * s
        rates = (s - 1.0) * per_m, (1.0 - 2.0 * s) * per_m, s * per_m
        for node in range(3):
            weights[axis, node], weights[axis, 3 + node], weights[axis, 6] = values[node], rates[node], first
    out.fill(0.0)
    i, j, k = int(weights[0, 6]), int(weights[1, 6]), int(weights[2, 6])
    for a in range(3):
        for b in range(3):
            level, by_x = weights[0, a] * weights[1, b], weights[0, 3 + a] * weights[1, b]
            by_y = weights[0, a] * weights[1, 3 + b]
            for column in range(_COLUMNS):
                value = rate = 0.0
                for c in range(3):
                    value += weights[2, c] * nodes[i + a, j + b, k + c, column]
                    rate += weights[2, 3 + c] * nodes[i + a, j + b, k + c, column]
                out[0, column] += level * value
                out[1, column] += by_x * value
                out[2, column] += by_y * value
                out[3, column] += level * rate


@inlined
def _fill_profile(centre_rad: float, half_rad: float, gain: FloatArray, out: FloatArray) -> None:
    """`out` (3, modes): each cosine's mean over an interval, and its derivatives by both arguments."""
    wave, turn = 1.0 + 0.0j, complex(math.cos(centre_rad), math.sin(centre_rad))
    edge, edge_turn = 1.0 + 0.0j, complex(math.cos(half_rad), math.sin(half_rad))
    out[0, 0], out[1, 0], out[2, 0] = gain[0], 0.0, 0.0
    for k in range(1, len(gain)):
        wave, edge = wave * turn, edge * edge_turn
        passed = edge.imag / (k * half_rad)
        out[0, k], out[1, k] = gain[k] * wave.real * passed, -k * gain[k] * wave.imag * passed
        out[2, k] = gain[k] * wave.real * (edge.real - passed) / half_rad


@bare_kernel
def _correct(
    lattice: FloatArray,
    nodes: FloatArray,
    square: FloatArray,
    gain: FloatArray,
    weights: FloatArray,
    moments: FloatArray,
    profiles: FloatArray,
    rates: FloatArray,
    poses: FloatArray,
    out: FloatArray,
) -> None:
    """Add to coefficients (n, 1, modes²), or their Jacobian. `square`: lower corner, and radians a metre."""
    modes = len(gain)
    for row in range(len(poses)):
        _interpolate(lattice, nodes, poses[row], weights, moments)
        if moments[0, _PART] == moments[0, _WHOLE] and moments[0, _SHIFT] == 0.0:
            continue
        for width, sign, shifts in ((_PART, 1.0, 1.0), (_WHOLE, -1.0, 0.0)):
            for axis in range(2):
                centre_m = poses[row, axis] + shifts * moments[0, _SHIFT + axis] - square[0, axis]
                half_rad = square[1, axis] * moments[0, width + axis] + 1e-6
                _fill_profile(square[1, axis] * centre_m, half_rad, gain, profiles[axis])
            for by in range(min(out.shape[1], 3)):
                for axis in range(2):
                    moved = square[1, axis] * ((by == axis) + shifts * moments[1 + by, _SHIFT + axis])
                    grown = square[1, axis] * moments[1 + by, width + axis]
                    for k in range(modes):
                        rates[axis, k] = moved * profiles[axis, 1, k] + grown * profiles[axis, 2, k]
                        if out.shape[1] == 1:  # the product rule then gives the product itself
                            rates[axis, k] = 0.5 * profiles[axis, 0, k]
                for kx in range(modes):
                    rate_x, along_x, sums = (
                        sign * rates[0, kx],
                        sign * profiles[0, 0, kx],
                        out[row, by, kx * modes :],
                    )
                    for ky in range(modes):
                        sums[ky] += rate_x * profiles[1, 0, ky] + along_x * rates[1, ky]
