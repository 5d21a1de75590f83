"""Draws a path around an object, and the coverage that it gives."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from feo_rt.arrays import FloatArray
from feo_rt.objects.basis import MeshBasis
from feo_rt.objects.footprints import OrientedCone
from feo_rt.objects.inspection import Inspection, Settings
from feo_rt.objects.mesh import MeshSurface, face_normals
from feo_rt.sensing.samples import cone_pattern, sensor_frames

_VIEWS = ((1.15, 2.3), (1.9, 2.3 - np.pi))  # tilt and yaw: from above one side, and from below the other
_UNSEEN_COLOUR = (1.0, 0.45, 0.75)
_PATH_COLOUR = "#d62728"


def draw_inspection(
    surface: MeshSurface, basis: MeshBasis, density: FloatArray, result: Inspection, settings: Settings
) -> Figure:
    """Path, target and coverage, each from two sides. Densities are relative to an even spread."""
    target = density * (basis.area_shares > 0.0) / (density @ basis.area_shares)
    coverage = _coverage(surface, basis, result.poses, settings.half_angle_deg)
    scale = ScalarMappable(Normalize(0.0, max(3.0, 1.2 * target.max())), colormaps["viridis"])
    figure = Figure(figsize=(13, 8), dpi=110, layout="constrained")
    panels = figure.subplots(2, 3)
    for (path_panel, target_panel, coverage_panel), view in zip(panels, _VIEWS, strict=True):
        frame = sensor_frames(np.array([[0.0, 0.0, 0.0, *view]]))[0]
        camera = np.array([-frame[2], frame[1], frame[0]])  # right, up, away
        _draw_mesh(path_panel, surface, camera, np.full((len(surface.mesh.faces), 3), 0.85))
        _draw_path(path_panel, surface, camera, result.poses)
        for panel, values in ((target_panel, target), (coverage_panel, coverage)):
            colours = scale.to_rgba(values[surface.mesh.faces].mean(axis=1))[:, :3]
            if panel is coverage_panel:
                colours[np.isinf(result.sightings.nearest_m)] = _UNSEEN_COLOUR
            _draw_mesh(panel, surface, camera, colours)
    for panel, title in zip(
        panels[0], ("Path and viewing direction", "Target", "Seen by the camera (pink: never)"), strict=True
    ):
        panel.set_title(title)
    figure.colorbar(scale, ax=panels[:, 2], shrink=0.6, extend="max", label="attention (1 = even)")
    ergodicities = f"ergodicity {result.ergodicity:.2g}, by the camera {result.camera_ergodicity:.2g}"
    figure.suptitle(f"Seen {result.sightings.seen:.1%}; {ergodicities}")
    return figure


def _coverage(surface: MeshSurface, basis: MeshBasis, poses: FloatArray, half_angle_deg: float) -> FloatArray:
    """With far more rays than the planner's, which would show as dots."""
    cone = OrientedCone(surface, basis.values, cone_pattern(half_angle_deg, rings=16, spokes=40))
    parts = np.array_split(poses[1:], len(poses) // 50 + 1)
    shares = sum(cone.coverage(part).sum(axis=0) for part in parts) / (len(poses) - 1)
    return shares * basis.area_m2 / np.maximum(surface.vertex_areas_m2, 1e-12 * basis.area_m2)


def _draw_mesh(panel: Axes, surface: MeshSurface, camera: FloatArray, colours: FloatArray) -> None:
    corners = (surface.mesh.vertices_m @ camera.T)[surface.mesh.faces]
    normals = face_normals(surface.mesh) @ camera.T
    light = np.abs(normals @ [0.3, -0.4, 0.866]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    far_first = np.argsort(-corners[..., 2].mean(axis=1))
    shaded = np.clip(colours * (0.5 + 0.5 * light[:, None]), 0.0, 1.0)[far_first]
    panel.add_collection(PolyCollection(list(corners[far_first, :, :2]), color=shaded, linewidths=0.3))
    panel.set_aspect("equal")
    panel.set_axis_off()
    panel.autoscale_view()


def _draw_path(panel: Axes, surface: MeshSurface, camera: FloatArray, poses: FloatArray) -> None:
    """What the object hides is left out."""
    knots_m, sights_m = poses[:, :3], 0.04 * surface.size_m * sensor_frames(poses)[:, 0]
    for starts_m, ends_m, colour, width in (
        (knots_m, knots_m + sights_m, "#1f77b4", 0.7),
        (knots_m[:-1], knots_m[1:], _PATH_COLOUR, 1.2),
    ):
        cuts_m = np.linspace(starts_m, ends_m, 7, axis=1)
        pieces_m = np.stack([cuts_m[:, :-1], cuts_m[:, 1:]], axis=2).reshape(-1, 2, 3)
        middles_m = pieces_m.mean(axis=1)
        visible = surface.first_faces(middles_m, np.broadcast_to(-camera[2], middles_m.shape)) < 0
        panel.add_collection(
            LineCollection(list(pieces_m[visible] @ camera[:2].T), colors=colour, linewidths=width)
        )
    panel.plot(*(camera[:2] @ knots_m[0]), "o", color=_PATH_COLOUR)
    panel.autoscale_view()
