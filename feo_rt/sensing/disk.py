"""The disk and the rectangle that grow with height, and the fixed footprints that the baselines plan with."""

import math
from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.bessel import disk_gain, disk_gain_slope
from feo_rt.jit.lanes import WIDTH, lane_array
from feo_rt.sensing import disk_kernels
from feo_rt.sensing.cones.height_tables import CompiledSurface
from feo_rt.sensing.footprint import Footprint, Pull
from feo_rt.sensing.samples import nadir_pattern
from feo_rt.sensing.scene import Scene

# Heights (n,) to G and dG/dz, each (n, modes, modes): how much of each mode the footprint lets through.
Spectrum = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

_TABLE_STEP_RAD = 0.3  # of the highest mode's phase per cell; the cubic is then within 1e-5 of G
_SHARE_PAST_EDGE = 0.008  # of one footprint over one edge, so under 2% even in a corner


class _Disk(Footprint):
    """The part that every disk shares: its overhang is linear in the pose."""

    def __init__(self, scene: Scene) -> None:
        basis, sensor = scene.basis, scene.camera.sensor
        self._basis = basis
        terms = _wave_terms(basis)
        self._waves = (basis.modes, terms, lane_array(1, terms.shape[1]))
        self._edges = np.zeros((4, 4))
        offsets = scene.camera.half_widths * nadir_pattern(sensor)
        for edge, (axis, sign) in enumerate([(0, -1), (0, 1), (1, -1), (1, 1)]):
            reach = np.sort(sign * offsets[:, axis])[math.ceil((1.0 - _SHARE_PAST_EDGE) * (len(offsets) - 1))]
            if sensor.footprint == "rectangle":  # whose samples lie in too few rows for that
                reach = scene.camera.half_widths[axis] * (1.0 - 2.0 * _SHARE_PAST_EDGE)
            border_m = basis.lower_m[axis] + (sign > 0) * basis.size_m[axis]
            self._edges[[axis, 2, 3], edge] = np.array([sign, reach, -sign * border_m]) / basis.size_m[axis]


class FactoredDisk(_Disk):
    """Any footprint symmetric in both axes: cos(kx x) cos(ky y) G_k(z), with G tabulated once."""

    can_sum = True

    def __init__(self, scene: Scene, spectrum: Spectrum) -> None:
        super().__init__(scene)
        basis, camera = self._basis, scene.camera
        radius_per_height, surface = max(camera.half_widths.max(), 1e-9), camera.surface
        # Iterates stray past the limits; a disk wider than the workspace is useless, whatever the ceiling.
        top_m = min(camera.highest_m, camera.start_height_m + basis.size_m.max() / radius_per_height)
        bottom_m = camera.lowest_m
        if camera.follows_ground:
            bottom_m, top_m = max(bottom_m - surface.highest_m, 0.0), top_m - surface.lowest_m
        spare_m = 0.25 * max(top_m - bottom_m, 0.1 * abs(top_m), 1e-3)
        bottom_m, top_m = bottom_m - spare_m, top_m + spare_m
        phase_rad = radius_per_height * (top_m - bottom_m) * wavenumbers(basis).max()
        cells = int(np.clip(np.ceil(phase_rad / _TABLE_STEP_RAD), 4, 4e6 / basis.modes**2))
        cell_m = (top_m - bottom_m) / cells
        value, slope = spectrum(np.linspace(bottom_m, top_m, cells + 1))
        rise, first, last = np.diff(value, axis=0), cell_m * slope[:-1], cell_m * slope[1:]
        cubics = np.stack([value[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise], axis=2)
        cubics = np.pad(cubics, [(0, 0)] * 3 + [(0, -basis.modes % WIDTH)])  # cell, kx, term, ky
        table = lane_array(cells, cubics[0].size // WIDTH)
        by_block = cubics.reshape(cells, basis.modes, 4, -1, WIDTH).transpose(0, 3, 1, 2, 4)
        table[:] = by_block.reshape(table.shape)
        self._factors = (*self._waves, np.array([bottom_m, 1.0 / cell_m]), table)
        self._sums = lane_array(1, table.shape[1] // 4)

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        disk_kernels.factored_coefficients(poses, *self._factors, coefficients)
        disk_kernels.edge_overhang(poses, self._edges, overhang)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        disk_kernels.edge_jacobian(self._edges, overhang_jacobian)
        if kept := math.isqrt(jacobian.shape[2]):
            disk_kernels.factored_jacobian(poses, *self._factors, kept, jacobian)

    def sum(self, poses: FloatArray, total: FloatArray, overhang: FloatArray) -> None:
        disk_kernels.factored_sum(poses, *self._factors, self._sums, total)
        disk_kernels.edge_overhang(poses, self._edges, overhang)

    def pull_back(
        self, poses: FloatArray, pull: Pull, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> None:
        self.linearize(poses, jacobian, overhang_jacobian)
        disk_kernels.factored_gradient(poses, *self._factors, pull.by_mode, pull.gradient)


class SampledDisk(_Disk):
    """The paper's form, for any pattern of samples. Its cost grows with their number."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        sensor = scene.camera.sensor
        self._offsets = np.ascontiguousarray(sensor.radius_per_height * nadir_pattern(sensor))

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        disk_kernels.sampled_coefficients(poses, *self._waves, self._offsets, coefficients)
        disk_kernels.edge_overhang(poses, self._edges, overhang)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        disk_kernels.edge_jacobian(self._edges, overhang_jacobian)
        disk_kernels.sampled_jacobian(poses, *self._waves, self._offsets, jacobian)


class OverGround(Footprint):
    """Wraps a footprint that grows with z, so that it grows with the height above the ground."""

    def __init__(self, scene: Scene, level: Footprint) -> None:
        self._surface, self._level = CompiledSurface(scene.camera.surface), level

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        self._level.evaluate(self._lowered(poses)[0], coefficients, overhang)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        lowered, slopes = self._lowered(poses)
        self._level.linearize(lowered, jacobian, overhang_jacobian)
        jacobian[:, :2] -= slopes[:, :, None] * jacobian[:, 2:3]
        overhang_jacobian[:, :, :2] -= slopes[:, None] * overhang_jacobian[:, :, 2:3]

    def _lowered(self, poses: FloatArray) -> tuple[FloatArray, FloatArray]:
        lowered, ground = poses.copy(), np.empty((len(poses), 3))
        self._surface.sample(poses, ground)
        lowered[:, 2] -= ground[:, 0]
        return lowered, ground[:, 1:]


def nadir_footprint(scene: Scene) -> Footprint:
    """Of a disk or a rectangle, over the scene's ground and among its walls."""
    footprint: Footprint = disk_footprint(scene)
    if scene.camera.follows_ground:
        footprint = OverGround(scene, footprint)
    if scene.camera.sight:
        from feo_rt.sensing.shadows import Shadowed  # an open room never pays for loading it

        footprint = Shadowed(scene, footprint)
    return footprint


def disk_footprint(scene: Scene) -> FactoredDisk | SampledDisk:
    """Over an open, level floor."""
    sensor = scene.camera.sensor
    if sensor.footprint == "disk" and sensor.sampling == "polar" and sensor.spokes % 2:  # not symmetric in x
        return SampledDisk(scene)
    return FactoredDisk(scene, disk_spectrum(scene))


def disk_spectrum(scene: Scene) -> Spectrum:
    basis, sensor = scene.basis, scene.camera.sensor

    def exact(heights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        # The solver does not know the heading, so a rectangle that turns counts as the disk of its spread.
        turned = math.sqrt(2 / 3) * math.hypot(*scene.camera.half_widths)
        rate = (turned if sensor.turns else sensor.radius_per_height) * wavenumbers(basis)
        return disk_gain(heights_m[:, None, None] * rate), rate * disk_gain_slope(
            heights_m[:, None, None] * rate
        )

    def sampled(heights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        offsets = sensor.radius_per_height * nadir_pattern(sensor) / basis.size_m
        rate_x, rate_y = np.pi * offsets.T[:, :, None] * basis.orders  # (samples, modes)
        value, slope = np.empty((2, len(heights_m), basis.modes, basis.modes))
        for row, z in enumerate(heights_m):
            cos_x, cos_y = np.cos(z * rate_x), np.cos(z * rate_y)
            value[row] = cos_x.T @ cos_y
            slope[row] = -(rate_x * np.sin(z * rate_x)).T @ cos_y - cos_x.T @ (rate_y * np.sin(z * rate_y))
        return value / len(offsets), slope / len(offsets)

    def rectangle(heights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        rate = np.pi * (scene.camera.half_widths / basis.size_m)[:, None, None] * basis.orders
        s = heights_m[:, None] * rate  # axis, height, mode
        s = np.where(np.abs(s) < 1e-4, 1e-4, s)
        along_x, along_y = passed = np.sin(s) / s
        by_x, by_y = rate * (np.cos(s) - passed) / s
        slope = by_x[:, :, None] * along_y[:, None] + along_x[:, :, None] * by_y[:, None]
        return along_x[:, :, None] * along_y[:, None], slope

    if sensor.footprint == "rectangle":
        return exact if sensor.turns else rectangle
    return exact if sensor.sampling == "exact" else sampled


def wavenumbers(basis: CosineBasis) -> FloatArray:
    """(modes, modes), in radians per metre."""
    return np.pi * np.hypot(basis.orders[:, None] / basis.size_m[0], basis.orders / basis.size_m[1])


def _wave_terms(basis: CosineBasis) -> FloatArray:
    """The table that `disk_kernels` describes: a cosine and its derivative are both shifted sines."""
    terms = np.zeros((4, 2, 2, basis.modes))  # term, derivative or not, axis, mode
    for axis in range(2):
        turns_per_m = basis.orders / basis.size_m[axis]
        terms[0, :, axis] = basis.gain, basis.gain * np.pi * turns_per_m
        terms[1, :, axis] = np.array([[0.5], [1.0]]) - turns_per_m * basis.lower_m[axis]
        terms[2 + axis, :, axis] = turns_per_m
    padded = lane_array(4, -(-4 * basis.modes // WIDTH))
    padded.reshape(4, -1)[:, : 4 * basis.modes] = terms.reshape(4, -1)
    return padded
