"""Which parts of an object a camera had in view, and from how far."""

from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.objects.mesh import MeshSurface, face_normals
from feo_rt.sensing.samples import GRAZING, sensor_frames


class Sightings(NamedTuple):
    nearest_m: FloatArray  # for each face, of the poses that saw its centre; infinite if none did
    shares: FloatArray  # of the map on each face

    @property
    def seen(self) -> float:
        return min(float(self.shares[np.isfinite(self.nearest_m)].sum()), 1.0)

    def distance_m(self, share: float) -> float:
        """That share of what was seen was seen from this near, or nearer. NaN if nothing was."""
        was_seen = np.isfinite(self.nearest_m) & (self.shares > 0.0)
        if not was_seen.any():
            return np.nan
        order = np.argsort(self.nearest_m[was_seen])
        below = np.cumsum(self.shares[was_seen][order])
        return float(self.nearest_m[was_seen][order][np.searchsorted(below, share * below[-1])])


def sightings(
    surface: MeshSurface, density: FloatArray, poses: FloatArray, half_angle_deg: float
) -> Sightings:
    """`density` is given at the vertices. A face is seen if its centre is in the cone, and not hidden."""
    mesh, normals = surface.mesh, face_normals(surface.mesh)
    centres_m, doubled_areas_m2 = mesh.vertices_m[mesh.faces].mean(axis=1), np.linalg.norm(normals, axis=1)
    nearest_m, least_cosine = np.full(len(centres_m), np.inf), np.cos(np.radians(half_angle_deg))
    for eye_m, axis in zip(poses[:, :3], sensor_frames(poses)[:, 0], strict=True):
        sights_m = centres_m - eye_m
        ranges_m = np.sqrt(np.einsum("ij,ij->i", sights_m, sights_m))
        faces = np.flatnonzero((sights_m @ axis >= least_cosine * ranges_m) & (ranges_m < nearest_m))
        rays = sights_m[faces] / ranges_m[faces, None]
        is_facing = np.abs((rays * normals[faces]).sum(axis=1)) > GRAZING * doubled_areas_m2[faces]
        if len(faces):
            faces = faces[is_facing & (surface.first_faces(np.tile(eye_m, (len(faces), 1)), rays) == faces)]
            nearest_m[faces] = ranges_m[faces]
    shares = doubled_areas_m2 * density[mesh.faces].mean(axis=1)
    return Sightings(nearest_m, shares / shares.sum())
