"""The rival to beat: a lawnmower that knows the prior and the sensor, and flies at the limits."""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.receding import TRACKING_MARGIN_M

_STEP_S = 0.1  # of the path, with one look at each
_CELLS = 40
_UNFOUND_SHARES = (1.0, 1.0, 0.5)  # of targets, after no, one and two detections
_ARRIVED_M = 0.05
_LIMIT_SHARE = 0.999
_BRAKING_SHARE = 0.95


class Pattern(NamedTuple):
    lane_axis: int
    corner: tuple[int, int]  # where it begins: 0 for the low end and 1 for the high, along and across
    height_share: float = 1.0  # of the way from the fence's floor to its ceiling
    spacing: float = 0.9  # the most between lanes, in footprint diameters
    first_share: float = 0.97  # along each axis, the first pass spans this much of the prior
    later_share: float = 0.995
    turn_lead: float = 0.5  # it starts to move over this many braking distances before a lane's end

    def height_m(self, scenario: Scenario) -> float:
        floor_m, ceiling_m = (
            scenario.spec.limits.lower[2] + TRACKING_MARGIN_M,
            scenario.spec.limits.upper[2] - TRACKING_MARGIN_M,
        )
        return floor_m + self.height_share * (ceiling_m - floor_m)


_TRIED: dict[str, tuple[Any, ...]] = {
    "first_share": (0.7, 0.8, 0.9, 0.97, 0.995),
    "spacing": (0.6, 0.75, 0.9, 1.05, 1.2),
    "height_share": (0.4, 0.6, 0.8, 1.0),
    "turn_lead": (0.1, 0.5, 1.0, 2.0),
    "later_share": (0.97, 0.995, 0.9995),
}


def tune(scenario: Scenario, duration_s: float) -> Pattern:
    """Seek the least expected time to a find.

    From each corner and direction, one setting at a time is changed for as long as that helps.
    """

    @cache
    def cost_s(pattern: Pattern) -> float:
        return expected_time_s(scenario, mow(scenario, pattern, scenario.starts_m[0], duration_s).poses)

    def descend(pattern: Pattern) -> Pattern:
        best = pattern
        for name, values in _TRIED.items():
            best = min([best, *(best._replace(**{name: value}) for value in values)], key=cost_s)
        return best if best == pattern else descend(best)

    starts = [Pattern(axis, (along, across)) for axis, along, across in itertools.product((0, 1), repeat=3)]
    return min(map(descend, starts), key=cost_s)


def expected_time_s(scenario: Scenario, poses: FloatArray) -> float:
    """Until a find, which takes two or three detections, or the path's end. Each pose is one look."""
    centres_m = scenario.basis.cell_centres_m(_CELLS)
    places_m = np.stack(np.meshgrid(*centres_m, indexing="ij"), -1).reshape(-1, 2)
    by_detections, total_s = np.zeros((len(_UNFOUND_SHARES), len(places_m))), 0.0
    by_detections[0] = scenario.map.image(_CELLS).ravel() / _CELLS**2
    for pose in poses:
        detected = by_detections * scenario.detector.probabilities(pose, places_m)
        by_detections -= detected
        by_detections[1:] += detected[:-1]
        total_s += _STEP_S * float(by_detections.sum(axis=1) @ _UNFOUND_SHARES)
    return total_s


def mow(scenario: Scenario, pattern: Pattern, start_m: FloatArray, duration_s: float) -> Trajectory:
    """It moves over to the next lane while it turns round, and never comes to rest until the end."""
    limits, along = scenario.spec.limits, pattern.lane_axis
    most_mps2, speed_mps = _LIMIT_SHARE * np.array(limits.acceleration), _LIMIT_SHARE * (limits.speed or 1e3)
    lanes = _lane_ends(scenario, pattern)
    goal_m, next_goal_m = next(lanes), next(lanes)
    position_m, velocity_mps, controls = start_m.copy(), np.zeros(3), list[FloatArray]()
    while len(controls) * _STEP_S < duration_s or velocity_mps.any():
        left_m, braking_m = (
            abs(goal_m[along] - position_m[along]),
            velocity_mps[along] ** 2 / (2 * most_mps2[along]),
        )
        if left_m < pattern.turn_lead * braking_m + _ARRIVED_M:
            goal_m[1 - along] = next_goal_m[1 - along]
        if left_m < _ARRIVED_M:
            goal_m, next_goal_m = next_goal_m, next(lanes)
        wanted_mps = _approach(goal_m - position_m, velocity_mps, most_mps2, speed_mps)
        wanted_mps *= len(controls) * _STEP_S < duration_s
        after_mps = _reachable(velocity_mps, wanted_mps, most_mps2, speed_mps)
        controls.append((after_mps - velocity_mps) / _STEP_S)
        position_m, velocity_mps = position_m + 0.5 * _STEP_S * (velocity_mps + after_mps), after_mps
    return Trajectory.integrate(np.append(start_m, np.zeros(3)), np.array(controls), _STEP_S)


def _lane_ends(scenario: Scenario, pattern: Pattern) -> Iterator[FloatArray]:
    """The corner, then the end of each lane, for ever. Each pass goes back across the one before."""
    along, across, height_m = pattern.lane_axis, 1 - pattern.lane_axis, pattern.height_m(scenario)
    radius_m, ends = scenario.spec.sensor.radius_per_height * height_m, itertools.count(pattern.corner[0])
    for sweep in itertools.count():
        share = pattern.later_share if sweep else pattern.first_share
        ends_m = _span_m(scenario, along, share, 0.5 * radius_m)
        low_m, high_m = _span_m(scenario, across, share, 0.7 * radius_m)
        lanes = 1 + math.ceil((high_m - low_m) / (2 * radius_m * pattern.spacing))
        lanes_m = np.linspace(low_m, high_m, lanes + sweep // 2 % 2)  # so that gaps do not recur
        lanes_m = lanes_m[::-1] if (pattern.corner[1] + sweep) % 2 else lanes_m
        if sweep == 0:
            lanes_m = np.append(lanes_m[0], lanes_m)
        elif sweep > 1 and lanes > 1:
            lanes_m = lanes_m[1:]  # it has just flown that one
        for lane_m in lanes_m:
            point_m = np.full(3, height_m)
            point_m[along], point_m[across] = ends_m[next(ends) % 2], lane_m
            yield point_m


def _span_m(scenario: Scenario, axis: int, prior_share: float, reach_m: float) -> FloatArray:
    """The stretch of one axis from which a footprint that reaches `reach_m` sees that share of the prior."""
    workspace, limits = scenario.spec.workspace, scenario.spec.limits
    shares = np.append(0.0, np.cumsum(scenario.map.image(_CELLS).sum(axis=1 - axis))) / _CELLS**2
    edges_m = np.linspace(workspace.lower[axis], workspace.upper[axis], _CELLS + 1)
    low_m, high_m = np.interp([0.5 - prior_share / 2, 0.5 + prior_share / 2], shares, edges_m)
    reach_m = min(reach_m, (high_m - low_m) / 2)
    return np.clip(
        [low_m + reach_m, high_m - reach_m],
        limits.lower[axis] + TRACKING_MARGIN_M,
        limits.upper[axis] - TRACKING_MARGIN_M,
    )


def _approach(
    offset_m: FloatArray, velocity_mps: FloatArray, most_mps2: FloatArray, speed_mps: float
) -> FloatArray:
    """The fastest velocity, one step from now, from which each axis can still stop at its aim."""
    left_m = offset_m - 0.5 * _STEP_S * velocity_mps
    braking_mps2 = _BRAKING_SHARE * most_mps2
    step_mps = braking_mps2 * _STEP_S
    wanted_mps = np.sign(left_m) * (np.sqrt(step_mps**2 + 2 * braking_mps2 * np.abs(left_m)) - step_mps)
    return wanted_mps * min(1.0, speed_mps / (np.linalg.norm(wanted_mps) + 1e-12))


def _reachable(
    velocity_mps: FloatArray, wanted_mps: FloatArray, most_mps2: FloatArray, speed_mps: float
) -> FloatArray:
    """As near to what is wanted as the limits allow. Axes that speed up yield to those that brake."""
    after_mps = np.clip(wanted_mps, velocity_mps - most_mps2 * _STEP_S, velocity_mps + most_mps2 * _STEP_S)
    faster = np.abs(after_mps) > np.abs(velocity_mps)
    while np.linalg.norm(after_mps) > speed_mps + 1e-6:
        after_mps = np.where(faster, 0.2 * velocity_mps + 0.8 * after_mps, after_mps)
    return after_mps
