"""What makes a map usable, whether it comes from a file or is sent in flight."""

import math
from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_BUMPS, MAX_MAGNITUDE, check_cap
from feo_rt.config.scenario import Gaussian, Workspace
from feo_rt.errors import InputError

_LEAST_SHARE_INSIDE = 1e-6
_LEAST_SIGMA_M = 1e-6
_LARGEST_CELL, _LEAST_PEAK = 1e100, 1e-100  # so that sums and their inverses stay finite


def check_map_grid(grid: FloatArray) -> None:
    """`grid` is indexed [x, y]; places are told as in its file."""
    picture = grid.T[::-1]
    for bad, cause, fix in (
        (np.isnan(picture), "blank or NaN", "Write 0 where there is nothing to find."),
        (picture < 0, "negative", "A map is a density: write 0 or more."),
        (picture > _LARGEST_CELL, "infinite or huge", "Write a finite number."),
    ):
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            others = f", like {bad.sum() - 1:,} more" if bad.sum() > 1 else ""
            raise InputError(f"the cell is {cause}{others}", fix, place=f"row {row + 1}, column {column + 1}")
    if picture.max(initial=0) < _LEAST_PEAK:
        raise InputError("the map is zero everywhere", "Give the cells that matter a positive value.")


def check_gaussians(gaussians: Sequence[Gaussian], workspace: Workspace) -> None:
    check_cap(len(gaussians), MAX_BUMPS, "Gaussians", "Give the map as a grid.")
    for index, gaussian in enumerate(gaussians):
        place = f"map.gaussians[{index}]"
        if not 0 <= gaussian.weight <= MAX_MAGNITUDE:
            raise InputError(
                f"its weight is {gaussian.weight:g}", "Write a number of 0 or more.", place=place
            )
        if not _LEAST_SIGMA_M <= gaussian.sigma <= MAX_MAGNITUDE:
            raise InputError(
                f"its sigma is {gaussian.sigma:g}", "Write a positive length in metres.", place=place
            )
        if not all(abs(value) <= MAX_MAGNITUDE for value in gaussian.mean):
            raise InputError(f"its mean is {list(gaussian.mean)}", "Write finite numbers.", place=place)
    total = sum(gaussian.weight for gaussian in gaussians)
    if total < _LEAST_PEAK:
        raise InputError("the map is zero everywhere", "Give a positive weight.", place="map.gaussians")
    if sum(g.weight * share_inside(g, workspace) for g in gaussians) < _LEAST_SHARE_INSIDE * total:
        cause = f"the map is zero all over the workspace, {list(workspace.lower)} to {list(workspace.upper)}"
        raise InputError(cause, "Move a mean inside it; means are in metres.", place="map.gaussians")


def share_inside(gaussian: Gaussian, workspace: Workspace) -> float:
    width = math.sqrt(2) * gaussian.sigma
    return math.prod(
        (math.erf((upper - mean) / width) - math.erf((lower - mean) / width)) / 2
        for mean, lower, upper in zip(gaussian.mean, workspace.lower, workspace.upper, strict=True)
    )
