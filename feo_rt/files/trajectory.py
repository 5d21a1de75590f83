"""A trajectory as CSV."""

from pathlib import Path

import numpy as np

from feo_rt.geometry.trajectory import CONTROL_COLUMNS, STATE_COLUMNS, Trajectory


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
        [trajectory.times_s, states[:, :6], controls[:, :3], states[:, 6:], controls[:, 3:]]
    )
    lines = [",".join(header), *(",".join(map(repr, row)) for row in table.tolist())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
