"""The tab-separated exports of Qualisys Track Manager: 6D bodies, or 3D markers."""

import math
import re
from itertools import chain

import numpy as np
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.tables.columns import LENGTH_UNITS, read_rows
from feo_rt.files.tables.delimited import DelimitedText, Row, filled_width, is_number
from feo_rt.files.tables.take import Take, choose_body

_BODY_CELLS = 16  # position, three angles, residual, and the rotation matrix column by column
_RESIDUAL, _MATRIX = 6, range(7, 16)


def read_qualisys(text: DelimitedText, body: str | None) -> Take:
    about: dict[str, Row] = {}
    rows = text.rows()
    for row in rows:
        if _is_frame(row):
            break
        about[row.cells[0].strip().lower()] = row
    else:
        raise InputError("there are no rows of numbers below the header", "Export the file again.", text.file)
    is_rigid = "body_names" in about
    if "frequency" not in about or not (is_rigid or "marker_names" in about):
        cause = "this Qualisys export lacks its FREQUENCY, or its BODY_NAMES or MARKER_NAMES"
        raise InputError(cause, "Export it again as 6D, with the TSV header.", text.file)
    rate_hz = float(text.numbers(about["frequency"], [1])[0])
    if not 0 < rate_hz < math.inf:
        raise text.error(about["frequency"].line, "the frame rate is not a positive number", "Correct it.")
    names = [cell.strip() for cell in about["body_names" if is_rigid else "marker_names"].cells[1:]]
    names = names[: filled_width(names)]
    name = choose_body(body, names * is_rigid, names * (not is_rigid), "markers", text.file)
    header = next((each for key, each in about.items() if key == "frame" or key.split()[-1:] == ["x"]), None)
    starts = _first_columns(text, header, row, len(names), _BODY_CELLS if is_rigid else 3)
    wanted = [0, 1, 2, _RESIDUAL, *_MATRIX] if is_rigid else [0, 1, 2]
    first = starts[names.index(name)]
    values, lines = read_rows(text, chain([row], rows), [0, *(first + column for column in wanted)])
    frames = values[:, 0] if starts[0] else np.arange(len(values), dtype=float)
    positions = values[:, 1:4]
    positions[~positions.any(axis=1)] = np.nan  # what is not tracked is written as zeros
    if is_rigid:
        positions[values[:, 4] < 0] = np.nan
    quaternions = _quaternions(values[:, 5:]) if is_rigid else None
    return Take(name, lines, frames, positions, quaternions, None, 1 / rate_hz, LENGTH_UNITS["mm"])


def _is_frame(row: Row) -> bool:
    """Told by more than its first cell, so that a gap or a slip there does not pass for a header line."""
    first = row.cells[0].strip()
    if is_number(first) or not any(map(str.strip, row.cells[:3])):
        return True
    return not re.fullmatch(r"[A-Za-z_0-9]{4,}", first) and any(map(is_number, row.cells[1:3]))


def _first_columns(text: DelimitedText, header: Row | None, row: Row, count: int, cells: int) -> list[int]:
    """Of each body. A frame number and a time may come first, and a blank column may part the bodies."""
    if header is not None:
        starts = [index for index, cell in enumerate(header.cells) if cell.lower().split()[-1:] == ["x"]]
        if len(starts) == count:
            return starts
    for lead in (0, 2):
        for stride in (cells, cells + 1):
            if filled_width(row.cells) == lead + stride * (count - 1) + cells:
                starts = [lead + stride * index for index in range(count)]
                if stride == cells or not any(row.cells[start - 1].strip() for start in starts[1:]):
                    return starts
    cause = f"its columns do not fit the {count} names in its header"
    raise text.error(row.line, cause, "Export it again with the column header.")


def _quaternions(by_columns: FloatArray) -> FloatArray:
    """From the matrix, since the meaning of the three angles is a setting of the project."""
    matrices = np.clip(by_columns, -2, 2).reshape(-1, 3, 3).transpose(0, 2, 1)
    is_rotation = np.abs(np.linalg.det(np.nan_to_num(matrices)) - 1) < 0.1
    is_rotation &= np.isfinite(by_columns).all(axis=1)
    quaternions = np.full((len(matrices), 4), np.nan)
    if is_rotation.any():
        quaternions[is_rotation] = Rotation.from_matrix(matrices[is_rotation]).as_quat()
    return quaternions
