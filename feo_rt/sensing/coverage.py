"""The footprint ergodic metric in plain numpy: what every reported figure comes from."""

from collections.abc import Iterator, Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.bessel import disk_gain
from feo_rt.sensing.scene import Scene

_BLOCK_VALUES = 500_000  # poses are taken in blocks of about this many numbers, so long flights stay small
_IMAGE_SAMPLES = 1500
_POSES_AT_ONCE = 200
_NUDGE = 1e-6
MOST_OUTSIDE = 0.02  # of a footprint: what the planner lets graze the edges, in a corner


def path_ergodicity(scene: Scene, paths: Sequence[FloatArray], is_mirrored: bool) -> float:
    """Of a team's paths, without their starts.

    Cosines mirror the workspace. If it `is_mirrored`, as in the paper, ground outside earns the credit of its
    image inside, and otherwise none. The two agree on any path that keeps its footprints inside.
    """
    poses = np.vstack([path[1:] for path in paths])
    blocks = _coefficient_blocks(scene, poses) if is_mirrored else _blocks_inside(scene, poses)
    mean = np.sum([block.sum(axis=0) for block in blocks], axis=0) / len(poses)
    return scene.basis.distance(mean, scene.map.coefficients())


def ergodicity_gradient(scene: Scene, poses: FloatArray) -> FloatArray:
    """Of the metric without mirroring, by each of the poses that it counts.

    Each pose moves only its own coefficients, so differences of all poses at once give it, for any footprint.
    Where a sample crosses an edge the coefficients jump, and the side without the jump is used.
    """
    mean = sum(block.sum(axis=0) for block in _blocks_inside(scene, poses)) / len(poses)
    pull = 2.0 / len(poses) * scene.basis.weights * (mean - scene.map.coefficients())

    def pulled(nudge: FloatArray | float) -> FloatArray:
        return np.concatenate([np.tensordot(block, pull) for block in _blocks_inside(scene, poses + nudge)])

    here, nudges = pulled(0.0), _NUDGE * np.eye(poses.shape[1])
    ahead, behind = (
        np.transpose([pulled(sign * each) - here for each in nudges]) / (sign * _NUDGE) for sign in (1, -1)
    )
    lesser = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
    return np.where(np.abs(ahead - behind) < np.abs(lesser), (ahead + behind) / 2, lesser)


def coverage_sum(scene: Scene, poses: FloatArray) -> FloatArray:
    """(modes, modes): the footprint's coefficients summed over every pose given."""
    modes = scene.basis.modes
    return sum((block.sum(axis=0) for block in _coefficient_blocks(scene, poses)), np.zeros((modes, modes)))


def running_ergodicity(scene: Scene, poses: FloatArray) -> FloatArray:
    """(n - 1,): entry i is the metric of rows 1 to i + 1."""
    weights, target = scene.basis.weights, scene.map.coefficients()
    surplus, squares = np.zeros((1, *target.shape)), [np.zeros(0)]
    for block in _coefficient_blocks(scene, poses[1:]):
        surplus = surplus[-1] + np.cumsum(block - target, axis=0)
        squares.append((weights * surplus**2).sum(axis=(1, 2)))
    return np.concatenate(squares) / np.arange(1, max(len(poses), 1)) ** 2


def coverage_image(scene: Scene, poses: FloatArray, cells: int) -> FloatArray:
    """Where the footprints fell, indexed [x, y], on the scale of the map's image."""
    basis, image = scene.basis, np.zeros((cells, cells))
    for block in _blocks(poses, _IMAGE_SAMPLES):
        points_m, weights = weighted_samples(scene, block)
        unit = basis.to_unit(points_m.reshape(-1, 2))
        image += np.histogram2d(unit[:, 0], unit[:, 1], cells, [[0, 1], [0, 1]], weights=weights.ravel())[0]
    return image * cells**2 / max(len(poses), 1)


def outside_share(scene: Scene, poses: FloatArray) -> float:
    """The share of the footprints that falls outside the workspace, or on nothing at all."""
    basis, camera, outside, doubtful = scene.basis, scene.camera, 0.0, poses
    if camera.sensor.footprint in ("disk", "rectangle"):  # most lie inside with their whole box
        halves = np.abs(camera.heights_m(poses))[:, None] * camera.reach / basis.size_m
        doubtful = poses[~(np.abs(basis.to_unit(poses[:, :2]) - 0.5) + halves < 0.5 - 1e-9).all(axis=1)]
    for block in _blocks(doubtful, _IMAGE_SAMPLES):
        unit = basis.to_unit(camera.points(block))
        outside += float((~((unit >= 0) & (unit <= 1)).all(axis=2)).mean(axis=1).sum())
    return outside / max(len(poses), 1)


def uncredited_share(scene: Scene, poses: FloatArray) -> float:
    """The share of the looks that falls outside the workspace, or is taken from under the ground."""
    shares = (
        1.0 - _inside(scene, block, scene.camera.landings(block)).mean(axis=1)
        for block in _blocks(poses, _IMAGE_SAMPLES)
    )
    return sum(float(each.sum()) for each in shares) / len(poses)


def weighted_samples(scene: Scene, poses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Places (n, M, 2) and their weights. A look is spread over what is in sight of its footprint."""
    points_m = scene.camera.landings(poses)
    in_sight = scene.camera.in_sight(poses, points_m)
    return points_m, in_sight / np.maximum(in_sight.sum(axis=1, keepdims=True), 1)


def _inside(scene: Scene, poses: FloatArray, points_m: FloatArray) -> np.ndarray:
    """From under the ground a footprint is only turned inside out, so none of it counts."""
    is_above = poses[:, 2] >= scene.camera.surface.height(poses[:, 0], poses[:, 1])
    return (np.abs(scene.basis.to_unit(points_m) - 0.5) <= 0.5).all(axis=2) & is_above[:, None]


def _blocks_inside(scene: Scene, poses: FloatArray) -> Iterator[FloatArray]:
    """As `_coefficient_blocks`, without what is outside the workspace."""
    for block in _blocks(poses, _BLOCK_VALUES // _POSES_AT_ONCE):
        coefficients = np.concatenate(list(_coefficient_blocks(scene, block)))
        points_m, weights = weighted_samples(scene, block)
        is_inside = _inside(scene, block, points_m)
        is_cut = 1.0 - is_inside.mean(axis=1) > MOST_OUTSIDE
        coefficients[is_cut] = _sampled(scene.basis, points_m[is_cut], (weights * is_inside)[is_cut])
        yield coefficients


def _coefficient_blocks(scene: Scene, poses: FloatArray) -> Iterator[FloatArray]:
    basis, camera, sensor = scene.basis, scene.camera, scene.camera.sensor
    is_exact = sensor.footprint == "rectangle" or (sensor.footprint == "disk" and sensor.sampling == "exact")
    is_exact &= not sensor.turns
    samples = camera.points(poses[:1]).shape[1] if len(poses) and (camera.sight or not is_exact) else 1
    for block in _blocks(poses, basis.modes * max(samples, basis.modes)):
        if not is_exact:
            yield _sampled(basis, *weighted_samples(scene, block))
            continue
        exact = _exact_disks if sensor.footprint == "disk" else _exact_rectangles
        coefficients = exact(basis, block[:, :2], camera.heights_m(block)[:, None] * camera.half_widths)
        if camera.sight:
            points_m, weights = weighted_samples(scene, block)
            is_cut = ~weights.all(axis=1)
            coefficients[is_cut] += _sampled(basis, points_m[is_cut], weights[is_cut] - 1.0 / samples)
        yield coefficients


def _sampled(basis: CosineBasis, points_m: FloatArray, weights: FloatArray) -> FloatArray:
    has_landed = np.isfinite(points_m[..., :1] + points_m[..., 1:])
    cosines = basis.cosines(basis.to_unit(np.where(has_landed, points_m, 0.0)))
    return (weights[..., None] * has_landed * cosines[:, :, 0]).transpose(0, 2, 1) @ cosines[:, :, 1]


def _exact_rectangles(basis: CosineBasis, centres_m: FloatArray, halves_m: FloatArray) -> FloatArray:
    along = basis.cosines(basis.to_unit(centres_m)) * np.sinc(
        (halves_m / basis.size_m)[..., None] * basis.orders
    )
    return along[:, 0, :, None] * along[:, 1, None, :]


def _exact_disks(basis: CosineBasis, centres_m: FloatArray, radii_m: FloatArray) -> FloatArray:
    wavenumbers = np.pi * np.hypot(basis.orders[:, None] / basis.size_m[0], basis.orders / basis.size_m[1])
    cosines = basis.cosines(basis.to_unit(centres_m))
    return cosines[:, 0, :, None] * cosines[:, 1, None, :] * disk_gain(radii_m[:, :1, None] * wavenumbers)


def _blocks(poses: FloatArray, values_per_pose: int) -> Iterator[FloatArray]:
    size = max(1, _BLOCK_VALUES // values_per_pose)
    return (poses[first : first + size] for first in range(0, len(poses), size))
