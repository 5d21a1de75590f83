"""The map, the ground, the fence, zones and footprints as the fields of Foxglove's messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray, Quaternion
from feo_rt.ergodic.maps import grid_image
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_tools.drawing import solids
from feo_tools.export.foxglove_schemas import filled

Fields = dict[str, Any]

MAP_CELLS = 64
_LEVEL: Quaternion = (0.0, 0.0, 0.0, 1.0)
_GREY = 0x9AA3B0
_LINE_LOOP, _LINE_LIST = 1, 2
_UINT8, _FLOAT32 = 1, 7
_CELL = np.dtype([("red", "u1"), ("green", "u1"), ("blue", "u1"), ("alpha", "u1"), ("density", "<f4")])


def pose(position_m: Sequence[float], rotation: Quaternion = _LEVEL) -> Fields:
    return {"position": _xyz(position_m), "orientation": dict(zip("xyzw", rotation, strict=True))}


def map_grid(scenario: Scenario, density: FloatArray) -> Fields:
    """A Grid on the floor, or under the terrain."""
    cells = np.empty(density.T.shape, _CELL)
    colours = overhead.density_colours(density, overhead.full_scale(density)).T
    cells["red"], cells["green"], cells["blue"], cells["alpha"], cells["density"] = *colours, 255, density.T
    return {
        "pose": pose((*scenario.spec.workspace.lower, float(scenario.surface.lowest_m))),
        "column_count": len(density),
        "cell_size": dict(zip("xy", (scenario.basis.size_m / density.shape).tolist(), strict=True)),
        "row_stride": cells.strides[0],
        "cell_stride": _CELL.itemsize,
        "fields": [
            {"name": name, "offset": offset, "type": _FLOAT32 if name == "density" else _UINT8}
            for offset, name in enumerate(_CELL.names or ())
        ],
        "data": cells.tobytes(),
    }


def terrain(scenario: Scenario, density: FloatArray) -> Fields:
    """The ground, in the colours of the map."""
    side = MAP_CELLS + 1
    colours = (
        overhead.density_colours(grid_image(density, side), overhead.full_scale(density)).reshape(-1, 3) / 255
    )
    corners = np.arange(side**2).reshape(side, side)[:-1, :-1]
    triangles = filled(
        "TriangleListPrimitive",
        pose=pose((0.0, 0.0, 0.0)),
        points=_points(solids.ground_vertices_m(scenario, MAP_CELLS)),
        colors=[dict(zip("rgba", (*colour, 1.0), strict=True)) for colour in colours.round(3).tolist()],
        indices=(corners[..., None] + [0, side, side + 1, 0, side + 1, 1]).ravel().tolist(),
    )
    return {"triangles": [triangles]}


def fence(scenario: Scenario) -> Fields:
    return {"lines": [_lines(_LINE_LIST, solids.fence_edges_m(scenario), _GREY)]}


def zones(scenario: Scenario) -> Fields:
    boxes_m, cylinders_m = solids.visible_zones_m(scenario)
    colour, upright = _colour(_GREY, 0.6), {"bottom_scale": 1.0, "top_scale": 1.0}
    return {
        "cubes": [
            {"pose": pose(((low + high) / 2).tolist()), "size": _xyz((high - low).tolist()), "color": colour}
            for low, high in boxes_m.reshape(-1, 2, 3)
        ],
        "cylinders": [
            {
                "pose": pose((x, y, (low + high) / 2)),
                "size": _xyz((2 * r, 2 * r, high - low)),
                "color": colour,
            }
            | upright
            for x, y, r, low, high in cylinders_m.tolist()
        ],
    }


def view(vehicle: int, position_m: Sequence[float], ring_m: FloatArray) -> Fields:
    """A footprint's outline, and a few rays from the camera to it."""
    ends_m = ring_m[:: max(len(ring_m) // 4, 1)]
    rays_m = np.stack(np.broadcast_arrays(np.array(position_m), ends_m), axis=1)
    colour = overhead.vehicle_colour(vehicle)
    return {"lines": [_lines(_LINE_LOOP, ring_m, colour), _lines(_LINE_LIST, rays_m, colour, alpha=0.4)]}


def _lines(kind: int, points_m: FloatArray, colour: int, alpha: float = 1.0) -> Fields:
    style = {"thickness": 2.0, "scale_invariant": True, "color": _colour(colour, alpha)}
    return filled("LinePrimitive", type=kind, pose=pose((0.0, 0.0, 0.0)), points=_points(points_m), **style)


def _points(points_m: FloatArray) -> list[Fields]:
    return [_xyz(point) for point in points_m.reshape(-1, 3).round(4).tolist()]


def _xyz(values: Sequence[float]) -> Fields:
    return dict(zip("xyz", values, strict=True))


def _colour(rgb: int, alpha: float) -> Fields:
    return dict(zip("rgba", (*(channel / 255 for channel in rgb.to_bytes(3)), alpha), strict=True))
