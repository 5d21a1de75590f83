"""A trajectory as CSV."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE, MAX_TABLE_ROWS, check_cap
from feo_rt.errors import InputError
from feo_rt.files.tables.delimited import DelimitedText, filled_width
from feo_rt.files.text import read_file
from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLE_RATES,
    ANGLES,
    CONTROL_COLUMNS,
    MOTION,
    STATE_COLUMNS,
)
from feo_rt.geometry.trajectory import Trajectory

_KNOWN, _MODEL_PREFIXES = ("t", *STATE_COLUMNS, *CONTROL_COLUMNS), ("state_", "control_")
_LATEST_S = 1e12


def write_csv(trajectory: Trajectory, path: Path) -> None:
    """One row per knot, at full precision. The last row has no control to hold, so it gives zeros."""
    controls = np.pad(trajectory.controls, ((0, 1), (0, 0)))
    states, angles = trajectory.states, controls.shape[1] - 3
    header = [
        "t",
        *STATE_COLUMNS[:6],
        *CONTROL_COLUMNS[:3],
        *STATE_COLUMNS[6 : 6 + angles],
        *CONTROL_COLUMNS[3 : 3 + angles],
    ]
    table = np.column_stack(
        [
            trajectory.times_s,
            states[:, MOTION],
            controls[:, ACCELERATION],
            states[:, ANGLES],
            controls[:, ANGLE_RATES],
        ]
    )
    write_table(header, table, path)


def write_table(header: Sequence[str], table: FloatArray, path: Path) -> None:
    lines = [",".join(header), *(",".join(map(repr, row)) for row in table.tolist())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_columns(path: str | PathLike[str]) -> dict[str, FloatArray]:
    """By their names in the header, in lower case."""
    text = DelimitedText(read_file(path), str(path))
    check_cap(text.most_rows_from(1), MAX_TABLE_ROWS, "rows", "Make the file shorter.", path)
    rows = (row for row in text.rows() if not row.cells[0].lstrip().startswith("#"))
    header = next(rows, None)
    names = [cell.strip().lower() for cell in header.cells[: filled_width(header.cells)]] if header else []
    if "t" not in names or len(set(names)) < len(names):
        cause = "its first row does not name each column once, with t among them"
        raise InputError(cause, "Give a file from save_trajectory or `feo plan --out`.", path)
    known = [i for i, name in enumerate(names) if name.startswith(_MODEL_PREFIXES) or name in _KNOWN]
    table = np.array([text.numbers(row, known) for row in rows]).reshape(-1, len(known))
    return {names[i]: column for i, column in zip(known, table.T, strict=True)}


def read_csv(columns: Mapping[str, FloatArray], path: str | PathLike[str]) -> Trajectory:
    """The reverse of `write_csv`."""
    size = len(STATE_COLUMNS) if "tilt" in columns else MOTION.stop
    states = columns_of(columns, STATE_COLUMNS[:size], path)
    controls = columns_of(columns, CONTROL_COLUMNS[: size - 3], path)[:-1]
    dt_s, start_time_s = step_of(columns, path)
    return Trajectory(dt_s, states, controls, start_time_s)


def columns_of(
    columns: Mapping[str, FloatArray], names: Sequence[str], path: str | PathLike[str]
) -> FloatArray:
    if missing := [name for name in names if name not in columns]:
        fix = "Give a whole trajectory. To score a path, pass its positions to evaluate."
        raise InputError(f"it has no column {', '.join(missing)}", fix, path)
    table = np.column_stack([columns[name] for name in names])
    bad = ~(np.abs(table) <= (_LATEST_S if names == ["t"] else MAX_MAGNITUDE))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(f"{names[column]} is blank, NaN or huge", "Write a number.", path, f"row {row + 1}")
    return table


def step_of(columns: Mapping[str, FloatArray], path: str | PathLike[str]) -> tuple[float, float]:
    """The time between rows, and that of the first."""
    times_s = columns_of(columns, ["t"], path)[:, 0]
    if len(times_s) < 2:
        raise InputError("it has fewer than two rows", "Give a whole trajectory.", path)
    dt_s = float(times_s[1] if times_s[0] == 0 else f"{(times_s[-1] - times_s[0]) / (len(times_s) - 1):.12g}")
    if not (np.abs(np.diff(times_s) - dt_s) < 1e-3 * dt_s).all():
        raise InputError("its times do not rise in equal steps", "Resample it.", path, "column t")
    return dt_s, float(times_s[0])
