"""A 3D object as a surface to search."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError, import_extra
from feo_rt.files.mesh import Mesh

_WORKING_EDGE = 1 / 40  # of the root of the area: resolves the hundredth mode to about a percent
_MOST_FACES = 60_000
_LEAST_FACES = 400
_WELD = 1e-6  # of the object's size


class MeshSurface:
    """The mesh with its seams welded, refined or thinned to a working resolution.

    Holes, non-manifold edges and either winding are fine.
    """

    def __init__(self, mesh: Mesh) -> None:
        used_m = mesh.vertices_m[np.unique(mesh.faces)]
        self.centre_m = 0.5 * (used_m.min(axis=0) + used_m.max(axis=0))
        self.size_m = float(np.linalg.norm(np.ptp(used_m, axis=0)))  # the diagonal of its box
        area_m2 = face_areas_m2(mesh).sum()
        if not area_m2 > 1e-6 * self.size_m**2:
            raise InputError("the mesh has next to no area for its size", "Remove stray faces far from it.")
        self.edge_m = max(_WORKING_EDGE * float(np.sqrt(area_m2)), self.size_m / 300)  # none is longer
        working, self._moved_m = _working_mesh(mesh, _WELD * self.size_m, self.edge_m)
        # Wires and specks that welding collapsed have no area to search, but are still in the way.
        self.obstacle_points_m, self.mesh = working.vertices_m, _proper_faces(working)
        if len(self.mesh.faces) < _LEAST_FACES:
            raise InputError("the mesh is dust: its faces are not joined up", "Mesh the scan again.")
        thirds_m2 = np.repeat(face_areas_m2(self.mesh) / 3.0, 3)
        self.vertex_areas_m2 = np.bincount(self.mesh.faces.ravel(), thirds_m2).astype(np.float64)
        self._vertices = KDTree(self.obstacle_points_m)
        trimesh = import_extra("trimesh", "mesh")
        centred = trimesh.Trimesh(self.mesh.vertices_m - self.centre_m, self.mesh.faces, process=False)
        self._embree = import_extra("trimesh.ray.ray_pyembree", "mesh").RayMeshIntersector(centred)

    def first_faces(self, origins_m: FloatArray, rays: FloatArray) -> NDArray[np.intp]:
        """The face that each ray hits first, or -1."""
        return self._embree.intersects_first(origins_m - self.centre_m, rays).astype(np.intp)

    def from_nearest_vertex_m(self, positions_m: FloatArray) -> FloatArray:
        """(n, 3): each position, less the vertex nearest to it."""
        return positions_m - self.obstacle_points_m[self._vertices.query(positions_m)[1]]

    def clearance_m(self, path_m: FloatArray) -> float:
        """A lower bound on the distance from the file's mesh to a path of straight steps, all along them."""
        knots_m = np.linalg.norm(self.from_nearest_vertex_m(path_m), axis=1)
        squares_m2 = np.minimum(knots_m[:-1], knots_m[1:]) ** 2
        squares_m2 -= self._unseen_m2(np.linalg.norm(np.diff(path_m, axis=0), axis=1))
        return float(np.sqrt(max(squares_m2.min(), 0.0)) - self._moved_m)

    def vertex_distance_m(self, clearance_m: float, step_m: float) -> float:
        """How far from every vertex a path's knots must be, for that clearance with steps that long."""
        return float(np.sqrt((clearance_m + self._moved_m) ** 2 + self._unseen_m2(np.array(step_m))))

    def _unseen_m2(self, step_m: FloatArray) -> FloatArray:
        """By Pythagoras: a face's nearest point is within edge / √3 of a vertex, at right angles to the
        line of sight, and a step's nearest point is within half a step of a knot."""
        return self.edge_m**2 / 3.0 + step_m**2 / 4.0


def face_normals(mesh: Mesh) -> FloatArray:
    """Each as long as twice its face's area."""
    a, b, c = (mesh.vertices_m[corner] for corner in mesh.faces.T)
    return np.cross(b - a, c - a)


def face_areas_m2(mesh: Mesh) -> FloatArray:
    return 0.5 * np.linalg.norm(face_normals(mesh), axis=1)


def _working_mesh(mesh: Mesh, weld_m: float, edge_m: float) -> tuple[Mesh, float]:
    """A mesh with no edge longer than `edge_m` and not too many faces, and how far its vertices moved."""
    subdivide = import_extra("trimesh", "mesh").remesh.subdivide_to_size
    working, moved_m = _weld(mesh, weld_m)
    if _faces_once_refined(working, edge_m) > _MOST_FACES:
        cell_m = 0.4 * edge_m
        working, moved_m = _weld(mesh, cell_m)
        while _faces_once_refined(working, edge_m) > 20 * _MOST_FACES:
            cell_m *= 1.5
            working, moved_m = _weld(mesh, cell_m)
        if _faces_once_refined(working, edge_m) > _MOST_FACES:  # the slivers of a CAD model
            working, moved_again_m = _weld(Mesh(*subdivide(*working, edge_m, max_iter=30)), 0.4 * edge_m)
            moved_m += moved_again_m
    return Mesh(*subdivide(*working, edge_m, max_iter=30)), moved_m


def _faces_once_refined(mesh: Mesh, edge_m: float) -> float:
    ends = [mesh.vertices_m[corner] for corner in mesh.faces.T]
    longest_m2 = np.max([((ends[i] - ends[i - 1]) ** 2).sum(axis=1) for i in range(3)], axis=0)
    return float(np.maximum(longest_m2 / edge_m**2, 1.0).sum())


def _weld(mesh: Mesh, cell_m: float) -> tuple[Mesh, float]:
    """Merge the vertices in each cell of a grid, and drop the faces that this repeats."""
    used, faces = np.unique(mesh.faces, return_inverse=True)
    vertices_m = mesh.vertices_m[used]
    cells = np.round((vertices_m - vertices_m.min(axis=0)) / cell_m).astype(np.int64)
    cluster = np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True)[1]
    means_m = (
        np.column_stack([np.bincount(cluster, axis) for axis in vertices_m.T]) / np.bincount(cluster)[:, None]
    )
    faces = np.unique(np.sort(cluster[faces.reshape(-1, 3)], axis=1), axis=0)
    return Mesh(means_m, faces), float(np.linalg.norm(means_m[cluster] - vertices_m, axis=1).max())


def _proper_faces(mesh: Mesh) -> Mesh:
    """The faces with three different corners, and their vertices."""
    proper = mesh.faces[(mesh.faces != np.roll(mesh.faces, 1, axis=1)).all(axis=1)]
    used, faces = np.unique(proper, return_inverse=True)
    return Mesh(mesh.vertices_m[used], faces.reshape(-1, 3))
