"""Both costs with their gradients, for a caller's own optimiser."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from feo_rt.api.choices import check_goal, chosen
from feo_rt.api.scoring import Path, as_team, checked_paths
from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.costs.time_to_find import TimeToFindCost
from feo_rt.costs.unfound import UnfoundMemory
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.coverage import ergodicity_gradient, path_ergodicity


def cost(scenario: Scenario, poses: Path | Sequence[Path], goal: str = "ergodic") -> tuple[float, Any]:
    """A path's cost, and its gradient in the shape of the poses; for a team's list of paths, a list.

    For "ergodic" the cost is `evaluate`'s ergodicity. For "find" it is its `mean_time_s` on the planner's
    grid, where the footprint has a soft edge so that there is a slope. Neither counts the limits.
    """
    check_goal(goal)
    given, paths = as_team(poses), checked_paths(chosen(scenario), poses, "poses")
    value, gradients = (_ergodicity if goal == "ergodic" else _mean_time_s)(scenario, paths)
    widths = [np.asarray(getattr(path, "poses", path)).shape[1] for path in given]
    gradients = [gradient[:, :width] for gradient, width in zip(gradients, widths, strict=True)]
    if given[0] is poses:
        return value, gradients[0]
    return value, np.array(gradients) if isinstance(poses, np.ndarray) else gradients


def _ergodicity(scenario: Scenario, paths: list[FloatArray]) -> tuple[float, list[FloatArray]]:
    rows = ergodicity_gradient(scenario, np.vstack([path[1:] for path in paths]))
    parts = np.split(rows, np.cumsum([len(path) - 1 for path in paths])[:-1])
    return path_ergodicity(scenario, paths, is_mirrored=False), [
        np.pad(part, ((1, 0), (0, 0))) for part in parts
    ]


def _mean_time_s(scenario: Scenario, paths: list[FloatArray]) -> tuple[float, list[FloatArray]]:
    """A vehicle whose path is shorter stays at its end."""
    (grid, prior), dt_s = _grid_and_prior(scenario), scenario.spec.planner.dt
    steps, width = max(map(len, paths)) - 1, paths[0].shape[1]
    team = np.stack([path.take(np.arange(steps + 1), axis=0, mode="clip") for path in paths], axis=1)
    rows, duration_s = team[1:].reshape(-1, width), steps * dt_s
    search = TimeToFindCost(grid, prior, steps, len(paths), np.arange(width), dt_s)
    search.weigh(duration_s, duration_s, end_weight=0.0)
    search.evaluate(team[0], rows)
    search.linearize(rows, by_row := np.zeros_like(rows), False)
    by_pose = duration_s * np.vstack([search.by_start, by_row]).reshape(team.shape)
    gradients = [np.add.reduceat(by_pose[:, i], np.arange(len(path))) for i, path in enumerate(paths)]
    return duration_s * search.value, gradients


@lru_cache(maxsize=2)
def _grid_and_prior(scenario: Scenario) -> tuple[SearchGrid, FloatArray]:
    """An optimiser asks many times. The part of the map that no pose can see is never found."""
    grid, ground = SearchGrid(scenario), scenario.ground
    share = float((ground.prior * ground.can_see).sum()) if scenario.sight else 1.0
    return grid, share * UnfoundMemory(grid, 1).unfound()
