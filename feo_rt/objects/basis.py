"""Eigenfunctions of the Laplace-Beltrami operator on a mesh: what cosines are to a rectangle."""

import hashlib
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra
from feo_rt.files.cache import cache_folder
from feo_rt.files.mesh import Mesh
from feo_rt.objects.mesh import face_areas_m2

_MOST_PIECES = 25  # each separate piece uses up one mode, so only the largest are searched
_SMALLEST_PIECE = 0.01  # of the largest one's area
_CACHE_FORMAT = 2


class MeshBasis:
    """The lowest modes of the mesh scaled to unit area, orthonormal over that area.

    On a square, modes and weights are those of `CosineBasis`. Specks that float free of the object are left
    out: every mode is zero on them, and so is their `area_shares`.
    """

    def __init__(self, mesh: Mesh, vertex_areas_m2: FloatArray, count: int) -> None:
        searched = _main_pieces(mesh, vertex_areas_m2)
        self.area_m2 = float(vertex_areas_m2[searched].sum())
        self.area_shares = searched * vertex_areas_m2 / self.area_m2
        faces = (np.cumsum(searched) - 1)[mesh.faces[searched[mesh.faces[:, 0]]]]
        vertices_m = mesh.vertices_m[searched]
        unit = Mesh((vertices_m - vertices_m[0]) / np.sqrt(self.area_m2), faces)
        self.values = np.zeros((len(searched), count))  # of each mode at each vertex
        self.eigenvalues, self.values[searched] = _cached_modes(unit, count)
        self.weights = (1.0 + self.eigenvalues / np.pi**2) ** -1.5

    def coefficients(self, density: FloatArray) -> FloatArray:
        """Of a density given at the vertices, once it is normalised."""
        mass = density * self.area_shares
        return mass @ self.values / mass.sum()

    def distance(self, first: FloatArray, second: FloatArray) -> float:
        """The ergodic metric between two sets of coefficients."""
        return float(self.weights @ (first - second) ** 2)


def _main_pieces(mesh: Mesh, vertex_areas_m2: FloatArray) -> NDArray[np.bool_]:
    edges = (mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel())
    graph = coo_array((np.ones(mesh.faces.size), edges), shape=(len(vertex_areas_m2),) * 2)
    piece = connected_components(graph, directed=False)[1]
    areas_m2 = np.bincount(piece, vertex_areas_m2)
    largest = np.argsort(-areas_m2, kind="stable")[:_MOST_PIECES]
    return np.isin(piece, largest[areas_m2[largest] >= _SMALLEST_PIECE * areas_m2.max()])


def _solve_modes(mesh: Mesh, count: int) -> tuple[FloatArray, FloatArray]:
    stiffness, lumped = import_extra("robust_laplacian", "mesh").mesh_laplacian(*mesh)
    # A lumped mass matrix gives eigenvalues that are too low, and a consistent one too high by as much.
    shares = (np.ones((3, 3)) + 5.0 * np.eye(3)).ravel() / 24.0  # the mean of the two, on one face
    places = (np.repeat(mesh.faces, 3, axis=1).ravel(), np.tile(mesh.faces, 3).ravel())
    mass = coo_array((np.outer(face_areas_m2(mesh), shares).ravel(), places)).tocsc() + 1e-9 * lumped
    first_guess = np.random.default_rng(0).normal(size=len(mesh.vertices_m))  # else each run differs
    eigenvalues, values = eigsh(stiffness, count, mass, sigma=-1.0, v0=first_guess)
    order = np.argsort(eigenvalues)
    return np.maximum(eigenvalues[order], 0.0), values[:, order]


def _cached_modes(mesh: Mesh, count: int) -> tuple[FloatArray, FloatArray]:
    """A cache that is damaged or cannot be written only costs time."""
    folder = cache_folder()
    if folder is None:
        return _solve_modes(mesh, count)
    digest = hashlib.sha256(mesh.vertices_m.tobytes() + mesh.faces.tobytes()).hexdigest()[:32]
    path = folder / "meshes" / f"{digest}-{count}-{_CACHE_FORMAT}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), path.open("rb") as stream:
        saved = np.load(stream, allow_pickle=False)
        return saved["eigenvalues"], saved["values"]
    eigenvalues, values = _solve_modes(mesh, count)
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            np.savez(Path(scratch) / path.name, eigenvalues=eigenvalues, values=values)
            (Path(scratch) / path.name).replace(path)
    return eigenvalues, values
