"""The one way in for a map given as a weighted list of points."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE, MAX_TABLE_ROWS
from feo_rt.config.scenario import Workspace
from feo_rt.errors import InputError
from feo_rt.files.grids.numpy_files import NUMPY_MAGIC, read_array
from feo_rt.files.tables.columns import NamedColumns
from feo_rt.files.tables.delimited import DelimitedText
from feo_rt.geometry.surfaces import Surface

_WEIGHT_NAMES = ("weight", "w", "weights", "value", "density", "probability", "importance")
_OFF_SURFACE_SHARE = 0.1  # of the workspace's longer side


def read_points(
    content: bytes, file: str, workspace: Workspace, surface: Surface
) -> tuple[FloatArray, list[str]]:
    """Rows of x, y, z, weight, and notes. By default a point lies on the surface and weighs 1."""
    columns, notes = (
        _from_array(content, file) if content.startswith(NUMPY_MAGIC) else _from_text(content, file)
    )
    x, y = columns["x"], columns["y"]
    weights = columns.get("weight", np.ones(len(x)))
    xy = np.column_stack([x, y])

    def refuse(bad: np.ndarray, cause: str, fix: str) -> None:
        if bad.any():
            place = f"point {bad.argmax() + 1} at {xy[bad.argmax()].tolist()}"
            raise InputError(f"{cause} ({bad.sum():,} of {len(bad):,} points)", fix, file, place)

    refuse(
        ~np.all((xy >= workspace.lower) & (xy <= workspace.upper), axis=1),
        f"outside the workspace, {list(workspace.lower)} to {list(workspace.upper)}",
        "Check that z is up, and name the unit if it is not metres "
        f"({', '.join(f'{axis}_mm' for axis in 'xyz' if axis in columns)}).",
    )
    refuse(
        ~((weights >= 0) & (weights <= MAX_MAGNITUDE)), "the weight is negative or huge", "Write 0 or more."
    )
    if weights.max() < 1e-100:
        raise InputError("the map is zero everywhere", "Give the points that matter a positive weight.", file)
    ground_m = surface.height(x, y)
    z = columns.get("z", ground_m)
    refuse(
        ~(np.abs(z - ground_m) <= _OFF_SURFACE_SHARE * np.subtract(workspace.upper, workspace.lower).max()),
        "z is far from the surface",
        "Check that z is up and in metres, or leave it out. If it is a weight, name the column weight.",
    )
    return np.column_stack([x, y, z, weights]), notes


def _from_array(content: bytes, file: str) -> tuple[dict[str, FloatArray], list[str]]:
    values = read_array(content, file, MAX_TABLE_ROWS)
    if values.shape[1] not in (2, 4):
        fix = "Save two columns (x, y) or four (x, y, z, weight); a third alone could be z or a weight."
        raise InputError(f"the array has {values.shape[1]} columns", fix, file)
    return dict(zip(("x", "y", "z", "weight"), values.T, strict=False)), []


def _from_text(content: bytes, file: str) -> tuple[dict[str, FloatArray], list[str]]:
    wanted = "x and y (z and weight are optional)"
    table = NamedColumns(DelimitedText(content, file), lambda names: {"x", "y"} <= set(names), wanted)
    lengths = [name for name in "xyz" if name in table.names]
    weight = [name for name in _WEIGHT_NAMES if name in table.names][:1]
    unused = [name for name in table.names if name and name not in lengths + weight]
    if unused and not weight:
        fix = "Name the column of weights weight, or delete the other columns to weigh all points alike."
        raise table.text.error(table.header.line, f"{unused[0]!r} may or may not be the weight", fix)
    values = table.read_lengths(lengths, weight)
    notes = [f"the columns {', '.join(unused)} were not used"] if unused else []
    return dict(zip([*lengths, "weight"], values.T, strict=False)), notes
