"""The paper's three footprints on a 3D object. Each is a `Footprint`, with a mesh's modes for cosines.

An object has no edge to hang over, so they leave the overhang as it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from feo_rt.arrays import FloatArray
from feo_rt.jit import kernel
from feo_rt.objects.mesh import MeshSurface
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import GRAZING, sensor_frames

_NEGLIGIBLE = 16.0  # a vertex whose Gaussian weight is e^-16 of the nearest one's is skipped


class GaussianFootprint(Footprint):
    """The baseline: a Gaussian of fixed width around the vehicle, normalised over the surface.

    It averages `values` (vertices, any) over the vertices with a share of the area.
    """

    def __init__(
        self, surface: MeshSurface, area_shares: FloatArray, values: FloatArray, sigma_m: float
    ) -> None:
        searched = area_shares > 0.0
        self._points_m = np.ascontiguousarray(surface.mesh.vertices_m[searched].T)
        self._areas, self._values, self._sigma_m = area_shares[searched], values[searched], sigma_m

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        coefficients[:] = self.moments(poses, 1)[:, 0]

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        jacobian[:] = self.moments(poses, 4)[:, 1:]

    def moments(self, positions_m: FloatArray, count: int) -> FloatArray:
        """(n, count, any): the mean of the values and, if `count` is 4, its derivatives by position."""
        out = np.zeros((len(positions_m), count, self._values.shape[1]))
        _gaussian_moments(self._points_m, self._areas, self._values, self._sigma_m, positions_m, out)
        return out


class _Hits(NamedTuple):
    """Arrays by pose and ray."""

    rays: FloatArray
    length_m: FloatArray
    normals: FloatArray
    corners: NDArray[np.int64]  # the vertices of the face that was hit
    credit: FloatArray  # shared between those corners; zero for a ray that misses or grazes
    credit_gradient: FloatArray  # as the hit moves over the face


class OrientedCone(Footprint):
    """A view cone whose tilt and yaw are part of the pose. Each ray stops at its first hit.

    Rays that miss or graze are skipped and the others share the pose's time, so that this footprint, like
    the Gaussian, integrates to one over the surface.
    """

    def __init__(self, surface: MeshSurface, values: FloatArray, pattern: FloatArray) -> None:
        self._surface, self._values, self._pattern = surface, values, pattern

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        coefficients[:] = self.coverage(poses) @ self._values

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        hits = self._cast(poses)
        # A ray's end moves with the pose, then slides along the ray back onto its face: I + d n'/D.
        along_ray = np.einsum("nmci,nmi->nmc", hits.credit_gradient, hits.rays)
        facing = (hits.normals * hits.rays).sum(axis=2)
        by_end = hits.credit_gradient - (along_ray / facing[..., None])[..., None] * hits.normals[:, :, None]
        by_turn = np.cross((hits.length_m[..., None] * hits.rays)[:, :, None], by_end)
        by_tilt = -np.einsum("nmci,ni->nmc", by_turn, sensor_frames(poses)[:, 2])
        for coordinate, rate in enumerate([*np.moveaxis(by_end, 3, 0), by_tilt, by_turn[..., 2]]):
            jacobian[:, coordinate] = self._by_vertex(hits, rate) @ self._values

    def coverage(self, poses: FloatArray) -> csr_array:
        """(n, vertices): the share of each pose's rays that each vertex receives."""
        hits = self._cast(poses)
        return self._by_vertex(hits, hits.credit)

    def missed_share(self, poses: FloatArray) -> float:
        return float((self._cast(poses).credit == 0.0).all(axis=2).mean())

    def _by_vertex(self, hits: _Hits, amounts: FloatArray) -> csr_array:
        starts = np.arange(len(amounts) + 1) * amounts[0].size
        return csr_array((amounts.ravel(), hits.corners.ravel(), starts), (len(amounts), len(self._values)))

    def _cast(self, poses: FloatArray) -> _Hits:
        """Embree finds the faces, in single precision. The hits on them are worked out here, in double."""
        rays, mesh = self._pattern @ sensor_frames(poses), self._surface.mesh
        faces = self._surface.first_faces(
            np.repeat(poses[:, :3], len(self._pattern), axis=0), rays.reshape(-1, 3)
        )
        corners = mesh.faces[faces].reshape(*rays.shape)
        to_corners_m = mesh.vertices_m[corners] - poses[:, None, None, :3]
        opposite_m = np.roll(to_corners_m, 1, axis=2) - np.roll(to_corners_m, -1, axis=2)
        normals = np.cross(opposite_m[:, :, 0], opposite_m[:, :, 1])
        squares = (normals * normals).sum(axis=2)
        seen = (faces.reshape(squares.shape) >= 0) & (
            (normals * rays).sum(axis=2) ** 2 > GRAZING**2 * squares
        )
        normals[~seen], squares[~seen] = rays[~seen], np.inf
        length_m = (normals * to_corners_m[:, :, 0]).sum(axis=2) / (normals * rays).sum(axis=2)
        gradient = np.cross((normals / squares[..., None])[:, :, None], opposite_m)
        from_corners_m = (length_m[..., None] * rays)[:, :, None] - to_corners_m
        credit = seen[..., None] + np.einsum("nmci,nmci->nmc", gradient, from_corners_m)
        each = 1.0 / np.maximum(seen.sum(axis=1), 1)[:, None, None]
        return _Hits(rays, length_m, normals, corners, each * credit, each[..., None] * gradient)


class AimedCone(Footprint):
    """A view cone that points at the nearest part of the surface.

    That is the mean under a Gaussian as narrow as the mesh's edges. The nearest point itself would jump
    from facet to facet.
    """

    def __init__(self, surface: MeshSurface, area_shares: FloatArray, cone: OrientedCone) -> None:
        self._cone = cone
        self._nearest = GaussianFootprint(surface, area_shares, surface.mesh.vertices_m, surface.edge_m)

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        self._cone.evaluate(self.aimed(poses), coefficients, overhang)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        moments = self._nearest.moments(poses, 4)
        sight_m = moments[:, 0] - poses
        aimed = np.hstack([poses, _tilt_and_yaw(sight_m)])
        by_pose = np.empty((len(poses), 5, jacobian.shape[2]))
        self._cone.linearize(aimed, by_pose, overhang_jacobian)
        levers_m = np.column_stack([np.linalg.norm(sight_m, axis=1), np.hypot(*sight_m[:, :2].T)])
        angles_by_sight = sensor_frames(aimed)[:, 1:] / np.maximum(levers_m, 1e-9)[..., None]
        jacobian[:] = by_pose[:, :3] + (moments[:, 1:] - np.eye(3)) @ angles_by_sight.mT @ by_pose[:, 3:]

    def aimed(self, positions_m: FloatArray) -> FloatArray:
        """(n, 5): the positions, with the tilt and yaw that the cone takes there."""
        sight_m = self._nearest.moments(positions_m, 1)[:, 0] - positions_m
        return np.hstack([positions_m, _tilt_and_yaw(sight_m)])


def _tilt_and_yaw(sight: FloatArray) -> FloatArray:
    x, y, z = sight.T
    return np.column_stack([np.arctan2(np.hypot(x, y), -z), np.arctan2(y, x)])


@kernel
def _gaussian_moments(
    points_m: FloatArray,
    areas: FloatArray,
    values: FloatArray,
    sigma_m: float,
    positions_m: FloatArray,
    out: FloatArray,
) -> None:
    exponents, pull = np.empty(len(values)), np.empty(4)
    for i in range(len(positions_m)):
        x, y, z, least = positions_m[i, 0], positions_m[i, 1], positions_m[i, 2], math.inf
        for v in range(len(values)):
            exponents[v] = (
                (points_m[0, v] - x) ** 2 + (points_m[1, v] - y) ** 2 + (points_m[2, v] - z) ** 2
            ) / (2.0 * sigma_m**2)
        for v in range(len(values)):
            least = min(least, exponents[v])
        pull[:] = 0.0
        for v in range(len(values)):
            if exponents[v] < least + _NEGLIGIBLE:
                weight = areas[v] * math.exp(least - exponents[v])
                for j in range(out.shape[1]):
                    factor = (
                        weight * (points_m[j - 1, v] - positions_m[i, j - 1]) / sigma_m**2 if j else weight
                    )
                    pull[j] += factor
                    for k in range(values.shape[1]):
                        out[i, j, k] += factor * values[v, k]
        for k in range(values.shape[1]):
            out[i, 0, k] /= pull[0]
            for j in range(1, out.shape[1]):
                out[i, j, k] = (out[i, j, k] - pull[j] * out[i, 0, k]) / pull[0]
