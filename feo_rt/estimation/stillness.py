"""The stretches of a recording in which the body stands still."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray

LEAST_STILL_S = 1.0
_BLOCK_S = 0.2
_STILL_RAD = 0.03


@dataclass(frozen=True, eq=False)
class Poses:
    """Timed poses of one body. Positions are (n, 3) and quaternions (n, 4)."""

    times_s: FloatArray
    positions: FloatArray
    quaternions: FloatArray

    def __getitem__(self, rows: slice | np.ndarray) -> "Poses":
        return Poses(self.times_s[rows], self.positions[rows], self.quaternions[rows])

    def position(self) -> FloatArray:
        return self.positions.mean(axis=0)

    def attitude(self) -> Rotation:
        return Rotation.from_quat(self.quaternions).mean()


def still_stretches(poses: Poses, tolerance: float) -> list[Poses]:
    """In order. Averages over short blocks are compared, so that noise does not count as motion."""
    _, starts = np.unique((poses.times_s - poses.times_s[0]) // _BLOCK_S, return_index=True)
    edges = np.r_[starts, len(poses.times_s)]
    counts = np.diff(edges)[:, None]
    positions = np.add.reduceat(poses.positions, starts) / counts
    firsts = np.repeat(poses.quaternions[starts], counts[:, 0], axis=0)
    same_sign = np.copysign(1.0, np.sum(poses.quaternions * firsts, axis=1, keepdims=True))
    quaternions = np.add.reduceat(same_sign * poses.quaternions, starts)
    quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
    stretches, first = [], 0
    for block in range(1, len(starts) + 1):
        if (
            block < len(starts)
            and np.linalg.norm(positions[block] - positions[first]) <= tolerance
            and abs(quaternions[block] @ quaternions[first]) >= np.cos(_STILL_RAD / 2)
        ):
            continue
        duration_s = poses.times_s[edges[block] - 1] - poses.times_s[edges[first]]
        if duration_s >= LEAST_STILL_S - _BLOCK_S and block - first > 2:
            stretches.append(poses[edges[first + 1] : edges[block - 1]])  # its ends may hold some motion
        first = block
    return stretches


def distinct_places(stretches: list[Poses], tolerance: float) -> list[Poses]:
    """Of stretches in a row at one place, as when the body is nudged onto its mark, only the last."""
    moves = [math.dist(a.position(), b.position()) for a, b in pairwise(stretches)]
    return [stretch for stretch, move in zip(stretches, [*moves, math.inf], strict=False) if move > tolerance]
