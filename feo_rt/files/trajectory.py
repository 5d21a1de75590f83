"""A trajectory as CSV."""

from pathlib import Path

import numpy as np

from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLE_RATES,
    ANGLES,
    CONTROL_COLUMNS,
    MOTION,
    STATE_COLUMNS,
)
from feo_rt.geometry.trajectory import Trajectory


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
    lines = [",".join(header), *(",".join(map(repr, row)) for row in table.tolist())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
