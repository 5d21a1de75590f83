"""The footprint ergodic metric in plain numpy: what every reported figure comes from."""

from collections.abc import Iterator, Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Scenario
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.maps import map_coefficients
from feo_rt.errors import InputError
from feo_rt.sensing.samples import footprint_points

_BLOCK_VALUES = 500_000  # poses are taken in blocks of about this many numbers, so long flights stay small
_IMAGE_SAMPLES = 1500


def ergodicity(scenario: Scenario, poses: FloatArray | Sequence[FloatArray]) -> float:
    """The metric of a path sampled at equal times, or of a list of them for a team. Lower is better.

    A path is (n, 3) positions in metres, or (n, 5) with tilt and yaw. Its first row, the start, is left out.
    """
    paths = poses if len(poses) and np.ndim(poses[0]) == 2 else [poses]
    counted = np.vstack([_checked_path(path)[1:] for path in paths])
    basis = CosineBasis(scenario.spec.workspace)
    return basis.distance(coverage_sum(scenario, counted) / len(counted), map_coefficients(scenario))


def coverage_sum(scenario: Scenario, poses: FloatArray) -> FloatArray:
    """(modes, modes): the footprint's coefficients summed over every pose given."""
    modes = scenario.spec.workspace.modes
    return sum(
        (block.sum(axis=0) for block in _coefficient_blocks(scenario, poses)), np.zeros((modes, modes))
    )


def running_ergodicity(scenario: Scenario, poses: FloatArray) -> FloatArray:
    """(n - 1,): entry i is the metric of rows 1 to i + 1."""
    weights, target = CosineBasis(scenario.spec.workspace).weights, map_coefficients(scenario)
    surplus, squares = np.zeros((1, *target.shape)), [np.zeros(0)]
    for block in _coefficient_blocks(scenario, poses[1:]):
        surplus = surplus[-1] + np.cumsum(block - target, axis=0)
        squares.append((weights * surplus**2).sum(axis=(1, 2)))
    return np.concatenate(squares) / np.arange(1, max(len(poses), 1)) ** 2


def coverage_image(scenario: Scenario, poses: FloatArray, cells: int) -> FloatArray:
    """Where the footprints fell, indexed [x, y], on the scale of `map_image`."""
    basis, image = CosineBasis(scenario.spec.workspace), np.zeros((cells, cells))
    for block in _blocks(poses, _IMAGE_SAMPLES):
        unit = basis.to_unit(footprint_points(scenario, block).reshape(-1, 2))
        counts, _, _ = np.histogram2d(unit[:, 0], unit[:, 1], cells, [[0, 1], [0, 1]])
        image += counts * len(block) / len(unit)
    return image * cells**2 / max(len(poses), 1)


def outside_share(scenario: Scenario, poses: FloatArray) -> float:
    """The share of the footprints that falls outside the workspace, or on nothing at all."""
    basis, outside = CosineBasis(scenario.spec.workspace), 0.0
    for block in _blocks(poses, _IMAGE_SAMPLES):
        unit = basis.to_unit(footprint_points(scenario, block))
        outside += float((~((unit >= 0) & (unit <= 1)).all(axis=2)).mean(axis=1).sum())
    return outside / max(len(poses), 1)


def _coefficient_blocks(scenario: Scenario, poses: FloatArray) -> Iterator[FloatArray]:
    basis, sensor = CosineBasis(scenario.spec.workspace), scenario.spec.sensor
    if sensor.footprint == "disk" and sensor.sampling == "exact":
        for block in _blocks(poses, basis.modes**2):
            yield _exact_disks(basis, block[:, :2], sensor.radius_per_height * block[:, 2])
        return
    samples = footprint_points(scenario, poses[:1]).shape[1] if len(poses) else 1
    for block in _blocks(poses, basis.modes * max(samples, basis.modes)):
        cosines = np.nan_to_num(basis.cosines(basis.to_unit(footprint_points(scenario, block))))
        yield cosines[:, :, 0].transpose(0, 2, 1) @ cosines[:, :, 1] / samples


def _exact_disks(basis: CosineBasis, centres_m: FloatArray, radii_m: FloatArray) -> FloatArray:
    from scipy.special import j1  # slow to import, and only this footprint needs it

    wavenumbers = np.pi * np.hypot(basis.orders[:, None] / basis.size_m[0], basis.orders / basis.size_m[1])
    argument = np.maximum(np.abs(radii_m)[:, None, None] * wavenumbers, 1e-12)
    cosines = basis.cosines(basis.to_unit(centres_m))
    return cosines[:, 0, :, None] * cosines[:, 1, None, :] * 2 * j1(argument) / argument


def _blocks(poses: FloatArray, values_per_pose: int) -> Iterator[FloatArray]:
    size = max(1, _BLOCK_VALUES // values_per_pose)
    return (poses[first : first + size] for first in range(0, len(poses), size))


def _checked_path(path: object) -> FloatArray:
    poses = np.asarray(path, dtype=float)
    if poses.ndim != 2 or len(poses) < 2 or poses.shape[1] not in (3, 5) or not np.isfinite(poses).all():
        raise InputError(
            f"a path must be finite, with 2 or more rows of 3 or 5 columns; this one has shape {poses.shape}",
            "Pass x, y, z (then tilt, yaw) for each time step, as in `Trajectory.poses`.",
        )
    return poses
