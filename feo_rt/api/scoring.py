"""Scores anybody's path."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.api.choices import chosen
from feo_rt.arrays import FloatArray
from feo_rt.config.arguments import checked_array
from feo_rt.errors import InputError
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.violations import violations
from feo_rt.sensing.coverage import MOST_OUTSIDE, outside_share, path_ergodicity, uncredited_share
from feo_rt.sensing.own import SamplePoints
from feo_rt.sensing.tally import measure_search

Path = ArrayLike | Trajectory


@dataclasses.dataclass(frozen=True)
class Scores:
    """How well a path searched."""

    ergodicity: float  # lower is better; what falls outside the workspace earns nothing
    seen: float  # the share of the map that was in view at least once
    found: float  # the chance of a detection by the end
    mean_time_s: float  # expected, to the first detection; none counts as the whole duration
    outside: float  # the share of the footprints that falls outside the workspace
    # The worst excess over each limit that is broken, in that limit's unit.
    violations: dict[str, float] = dataclasses.field(default_factory=dict, hash=False)


def evaluate(
    scenario: Scenario, poses: Path | Sequence[Path], *, footprint: SamplePoints | None = None
) -> Scores:
    """Score a path, or a list of them for a team. It need not keep the scenario's limits.

    A path is a `Trajectory`, or rows `planner.dt` apart of x, y, z in metres, then perhaps tilt and yaw. Its
    first row, the start, is left out. `footprint` is as for `plan`.
    """
    paths = checked_paths(chosen(scenario), poses, "poses")
    scenario = chosen(scenario, footprint=footprint, pose_size=paths[0].shape[1])
    return Scores(
        path_ergodicity(scenario, paths, is_mirrored=False),
        *measure_search(scenario, paths, scenario.spec.planner.dt),
        uncredited_share(scenario, np.vstack([path[1:] for path in paths])),
        violations(scenario, paths, as_team(poses)),
    )


def ergodicity(scenario: Scenario, poses: Path | Sequence[Path]) -> float:
    """The paper's metric of a path sampled at equal times, or of a list of them for a team. Lower is better.

    Its cosines mirror the workspace, so ground outside earns credit. This warns; `evaluate` gives none.
    """
    paths = checked_paths(chosen(scenario), poses, "poses")
    if (outside := outside_share(scenario, np.vstack([path[1:] for path in paths]))) > MOST_OUTSIDE:
        warnings.warn(
            f"{outside:.0%} of the footprints falls outside the workspace, where this metric credits it as "
            "its mirror image. Use feo_rt.evaluate, which does not.",
            stacklevel=2,
        )
    return path_ergodicity(scenario, paths, is_mirrored=True)


def as_team(paths: object) -> list[object]:
    """A list of paths, whether one was given or several."""
    is_list = isinstance(paths, Sequence) or (isinstance(paths, np.ndarray) and paths.ndim > 0)
    first = paths[0] if is_list and len(paths) else None  # type: ignore[index, arg-type]
    try:
        is_team = isinstance(first, Trajectory) or np.ndim(first) == 2  # type: ignore[arg-type]
    except ValueError:  # rows of different lengths, which the check of that path tells of
        is_team = True
    return list(paths) if is_team else [paths]  # type: ignore[call-overload]


def checked_paths(scenario: Scenario, poses: object, place: str) -> list[FloatArray]:
    """All with as many columns as the widest."""
    paths = [
        scenario.camera.headed(_checked_path(path, scenario.spec.planner.dt, place))
        for path in as_team(poses)
    ]
    width = max(path.shape[1] for path in paths)
    return [np.pad(path, ((0, 0), (0, width - path.shape[1]))) for path in paths]


def _checked_path(path: object, dt_s: float, place: str) -> FloatArray:
    if hasattr(path, "trajectories"):
        raise InputError("found a whole result", "Pass its `trajectories`.", place=place)
    if isinstance(path, Trajectory):
        times_s = np.arange(path.start_time_s, path.end_time_s + 1e-6 * dt_s, dt_s)
        if path.dt_s != dt_s:
            path = dataclasses.replace(path, states=np.array([path.sample(each)[0] for each in times_s]))
        path = path.poses
    poses = checked_array(path, (None, None), place)
    if len(poses) < 2 or poses.shape[1] not in (3, 5):
        raise InputError(
            f"a path must have 2 or more rows of 3 or 5 columns; this one has shape {poses.shape}",
            "Pass x, y, z (then tilt, yaw) for each time step, as in `Trajectory.poses`.",
            place=place,
        )
    return poses
