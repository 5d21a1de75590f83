"""Which limits anybody's path breaks, and by how much. Unlike the certificate, it names only sure ones."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.constraints.zones import NearestZone
from feo_rt.geometry.columns import ACCELERATION, POSE_ANGLES, POSITION, VELOCITY
from feo_rt.geometry.polyline import distances_m, points_along
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.certificate import TOLERANCE

_SPACING_M, _MOST_SAMPLES = 0.02, 500_000


def violations(scenario: Scenario, paths: Sequence[FloatArray], given: Sequence[object]) -> dict[str, float]:
    """The worst excess over each limit that is broken. `paths` are the poses of what was `given`."""
    excesses = list(_team_excesses(scenario, paths))
    for poses, source in zip(paths, given, strict=True):
        excesses += [
            *_place_excesses(scenario, poses[:, POSITION]),
            *_motion_excesses(scenario, poses, source),
        ]
    worst: dict[str, float] = {}
    for name, excess in excesses:
        if excess > worst.get(name, TOLERANCE):
            worst[name] = float(excess)
    return worst


def _place_excesses(scenario: Scenario, path_m: FloatArray) -> Iterator[tuple[str, float]]:
    """A start may be nearer to a zone than the margin, and the path may stay as near."""
    limits, zones = scenario.spec.limits, scenario.zones
    yield "fence", np.maximum(limits.lower - path_m, path_m - limits.upper).max()
    above_m = path_m[:, 2] - scenario.surface.height(path_m[:, 0], path_m[:, 1])
    yield "clearance", (limits.clearance or 0.0) - above_m.min()
    yield "ceiling", above_m.max() - (limits.ceiling or math.inf)
    if zones:
        nearest = NearestZone(zones.table, zones.fence_m)
        rooms_m = nearest(np.ascontiguousarray(path_m))[:, 0]
        least_m = min(zones.margin_m, rooms_m[0]) if rooms_m[0] > 0 else zones.margin_m
        yield "keep_out", least_m - rooms_m.min()
        # The true path between two rows may bend round the margin, but hardly round the zone itself.
        spacing_m = max(_SPACING_M, distances_m(path_m)[-1] / _MOST_SAMPLES)
        if (deepest_m := nearest(points_along(path_m, spacing_m))[:, 0].min()) <= 0.0:
            yield "keep_out", zones.margin_m - deepest_m


def _motion_excesses(scenario: Scenario, poses: FloatArray, source: object) -> Iterator[tuple[str, float]]:
    """Differences between rows are means over a step, so the true peaks are no lower."""
    limits, dt_s = scenario.spec.limits, scenario.spec.planner.dt
    velocities = np.diff(poses[:, POSITION], axis=0) / dt_s
    accelerations = np.diff(velocities, axis=0) / dt_s
    rates = np.diff(np.unwrap(poses[:, POSE_ANGLES], axis=0), axis=0) / dt_s
    rates *= not scenario.spec.sensor.turns  # Its yaw is the heading, and no gimbal's.
    if type(source) is Trajectory:
        velocities, accelerations = source.states[:, VELOCITY], source.controls[:, ACCELERATION]
        rates = source.controls[:, ACCELERATION.stop :]
    elif isinstance(source, Trajectory):  # a caller's dynamics has control bounds in place of these two
        accelerations, rates = accelerations[:0], rates[:0]
    yield "speed", np.linalg.norm(velocities, axis=1).max() - (limits.speed or math.inf)
    yield "climb", velocities[:, 2].max() - (limits.climb or math.inf)
    yield "descent", -velocities[:, 2].min() - (limits.descent or math.inf)
    yield "acceleration", (np.abs(accelerations) - limits.acceleration).max(initial=0.0)
    yield "angular_rate", np.abs(rates).max(initial=0.0) - (limits.angular_rate or math.inf)
    if limits.tilt_deg is not None and poses.shape[1] > POSE_ANGLES.start:
        yield "tilt", np.abs(poses[:, POSE_ANGLES.start]).max() - math.radians(limits.tilt_deg)


def _team_excesses(scenario: Scenario, paths: Sequence[FloatArray]) -> Iterator[tuple[str, float]]:
    """A vehicle whose path is shorter stays at its end."""
    team, rows = scenario.spec.team, np.arange(max(map(len, paths)))
    for first, second in combinations(
        [path[:, POSITION].take(rows, axis=0, mode="clip") for path in paths], 2
    ):
        yield "separation", 1.0 - np.linalg.norm((first - second) / team.separation, axis=1).min()
        if team.communication_range is not None:
            yield (
                "communication_range",
                np.linalg.norm(first - second, axis=1).max() - team.communication_range,
            )
