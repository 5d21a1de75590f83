"""Reduces a plan to straight legs that keep its limits.

Waypoints are added on the smooth path where the legs stray furthest from it. Their heights are then
fitted to the ground, and each leg gets the speed that its slope allows.
"""

import heapq
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.ndimage import find_objects, label
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from feo_rt.arrays import FloatArray
from feo_rt.errors import import_extra
from feo_rt.geometry.columns import ACCELERATION, POSITION, VELOCITY
from feo_rt.geometry.mission import Mission
from feo_rt.geometry.polyline import distances_m, points_along
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.missions.checks import probe_spacing_m, site_of
from feo_rt.missions.heights import SLOWEST_MPS, Bound, Heights, Rates, bound_of, fit_heights
from feo_rt.missions.speeds import choose_speeds
from feo_rt.model.scenario import Scenario

_SAMPLE_M, _SHORTEST_M = 2.0, 1.0
_LONGEST_M = 800.0  # A longer line may be flown along a course that differs from ours.
_HEIGHT_MARGIN_M = 1.0  # inside the clearance and the ceiling, for other ways of interpolating the ground
_CROSSING_LEG = 8.0  # in separations: a longer leg would dip along all its length to pass under another
_FIXED_ITEMS = 4  # home, the take-off, the first speed and the landing
_REPAIRS, _SHORTENINGS = 12, 8
_PACE = 0.97  # of the plan's times, which leaves room for rounding the speeds


class Fineness(NamedTuple):
    most_items: int
    tolerance: float  # how far a leg may stray from the path, in half-widths of the footprint
    share: float  # of the items, that may be spent on that; the rest is for limits and speeds
    keeps_pace: bool  # Otherwise each leg is flown as fast as the limits allow.


class _Timing(NamedTuple):
    pace: float  # each leg takes at least this share of the plan's time for it
    duration_s: float  # without the hold


class Reduction:
    """Of one vehicle's path. A leg is a pair of indices into the path's samples."""

    def __init__(
        self,
        scenario: Scenario,
        vehicle: int,
        trajectory: Trajectory,
        others: Mapping[int, Mission],
        fineness: Fineness,
    ) -> None:
        """It gives way to the `others`, by their numbers, and to the take-offs of the rest."""
        self._shapely, self._site, spec = import_extra("shapely", "geo"), site_of(scenario), scenario.spec
        limits, self._pad_m, self._keeps_pace = spec.limits, self._site.pads_m[vehicle], fineness.keeps_pace
        speed_mps = limits.speed or scenario.envelope.speed_mps
        self._rates = Rates(speed_mps, limits.climb or speed_mps, limits.descent or speed_mps)
        lowest_m, highest_m = limits.clearance or 0.0, limits.ceiling or 0.0
        margin_m = 0.0 if scenario.surface.is_flat else min(_HEIGHT_MARGIN_M, (highest_m - lowest_m) / 8)
        self._band_m = lowest_m + margin_m, highest_m - margin_m
        self._duration_s = spec.planner.steps * spec.planner.dt
        self._tolerance_m = max(fineness.tolerance * scenario.camera.half_widths.min() * self._band_m[1], 0.1)
        self._times_s, self._path_m = _samples(trajectory, speed_mps)
        self._path_m[[0, -1], :2] = self._pad_m[:2]
        self._inside = self._site.flyable.buffer(-1.005 * spec.keep_out.margin - 0.02, quad_segs=16)
        self._shapely.prepare(self._inside)
        self._separation_m = 1.05 * np.array(spec.team.separation)
        self._others_m = _taken_places_m(scenario, vehicle, others, 0.1 * self._separation_m.min())
        self._others = KDTree(self._others_m[:, :2] / self._separation_m[:2])
        self._bounds = cache(self._bounds_of)
        self._most_corners = most = fineness.most_items - _FIXED_ITEMS
        self._first_corners = self._corners(max(int(fineness.share * most), 3), most)
        self._path_m[self._first_corners, :2] = self._straddling(self._first_corners)

    def mission(self, hold_s: float = 0.0, duration_s: float = math.inf) -> Mission:
        """It holds over its pad first. To land within `duration_s`, it hurries and cuts corners."""
        corners, duration_s = self._first_corners, max(min(duration_s, self._duration_s) - hold_s, 1.0)
        pace = _PACE * duration_s / self._duration_s if self._keeps_pace else 0.0
        for attempt in range(_SHORTENINGS):
            mission = self._through(corners, _Timing(pace, duration_s))
            if (late_s := mission.flight[0][-1] - duration_s) <= 0.0:
                break
            if pace and attempt < _SHORTENINGS // 2:
                pace *= max(1.0 - (2 + 4 * attempt) * (late_s + 1.0) / duration_s, 0.0)
            else:
                corners = self._shortened(corners, (1 + attempt / 2) * (late_s + 0.5))
        return replace(mission, hold_s=hold_s)

    def _through(self, corners: list[int], timing: _Timing) -> Mission:
        most, heights = self._most_corners, self._heights(corners, timing)
        for _ in range(_REPAIRS):
            worst = np.argsort(-heights.excess_m)[: np.count_nonzero(heights.excess_m > 1e-6)]
            cuts = [self._cut(corners[leg], corners[leg + 1])[1] for leg in worst]
            if not (cuts := [cut for cut in cuts if cut][: most - len(corners)]):
                break
            heights = self._heights(corners := sorted(corners + cuts), timing)
        # A file holds seven decimals of a degree and two of a metre, and what is checked is what it holds.
        frame, pad_m = self._site.frame, self._pad_m.copy()
        level_m = frame.to_local(frame.to_degrees(self._path_m[corners]).round(7))
        pad_m[:2] = level_m[0]
        waypoints_m = np.column_stack([level_m, pad_m[2] + (heights.z_m - pad_m[2]).round(2)])
        up_m, down_m = waypoints_m[[0, -1], 2] - pad_m[2]
        spare_s = timing.duration_s - up_m / self._rates.climb_mps - down_m / self._rates.descent_mps
        times_s = self._least_times_s(corners, timing)
        speeds_mps = choose_speeds(waypoints_m, times_s, self._rates, spare_s, 1 + most - len(corners))
        return Mission(pad_m, waypoints_m, speeds_mps, *self._rates[1:])

    def _corners(self, wanted: int, most: int) -> list[int]:
        """Douglas-Peucker splitting, worst leg first. Past `wanted`, only legs outside the fence split."""
        corners, queue = [0, len(self._path_m) - 1], list[tuple[float, int, int, int]]()
        legs = [(corners[0], corners[1])]
        while len(corners) < most:
            for first, last in legs:
                error_m, cut = self._cut(first, last)
                if cut and error_m > self._tolerance_m:
                    heapq.heappush(queue, (-error_m, first, cut, last))
            if not queue or (len(corners) >= wanted and queue[0][0] > -math.inf):
                break
            _, first, cut, last = heapq.heappop(queue)
            corners.append(cut)
            legs = [(first, cut), (cut, last)]
        return sorted(corners)

    def _straddling(self, corners: list[int]) -> FloatArray:
        """Places for the corners, by least squares. Left on the path, they would cut inside every bend."""
        level_m, places_m = self._path_m[:, :2], self._path_m[corners, :2]
        along_m = distances_m(level_m) + 1e-9 * np.arange(len(level_m))
        weights = sparse.diags_array(np.gradient(along_m))
        shares = BSpline.design_matrix(along_m, np.pad(along_m[corners], 1, "edge"), 1)
        inner = shares[:, 1:-1]
        if inner.shape[1]:
            moves_m = spsolve(
                (inner.T @ weights @ inner).tocsc(), inner.T @ weights @ (level_m - shares @ places_m)
            )
            places_m[1:-1] += moves_m
        for _ in corners:  # A leg that leaves the fence or all but vanishes gets both its corners back.
            lines = self._shapely.linestrings(np.stack([places_m[:-1], places_m[1:]], axis=1))
            is_sound = self._shapely.covers(self._inside, lines) & (
                self._shapely.length(lines) >= _SHORTEST_M
            )
            back = (np.convolve(~is_sound, [1, 1]) > 0) & (places_m != level_m[corners]).any(axis=1)
            if not back.any():
                break
            places_m[back] = level_m[corners][back]
        return places_m

    def _shortened(self, corners: list[int], by_s: float) -> list[int]:
        """Without the corners that save the most time for the ground that they leave out."""
        corners = corners.copy()
        while by_s > 0.0 and len(corners) > 3:
            points_m = self._path_m[corners]
            ins_m, outs_m = points_m[1:-1] - points_m[:-2], points_m[2:] - points_m[1:-1]
            in_s, out_s, chord_s = map(self._rates.least_times_s, (ins_m, outs_m, ins_m + outs_m))
            areas_m2 = np.abs(np.cross(ins_m, outs_m)[:, 2]) / 2
            lines = self._shapely.linestrings(np.stack([points_m[:-2, :2], points_m[2:, :2]], axis=1))
            chords_m = self._shapely.length(lines)
            may_go = (
                self._shapely.covers(self._inside, lines)
                & (chords_m >= _SHORTEST_M)
                & (chords_m <= _LONGEST_M)
            )
            if not may_go.any():
                break
            saved_s = in_s + out_s - chord_s
            best = np.where(may_go, saved_s / (areas_m2 + 1.0), -1.0).argmax()
            by_s -= saved_s[best]
            del corners[1 + best]
        return corners

    def _cut(self, first: int, last: int) -> tuple[float, int]:
        """How far a leg strays from the path, and where to split it; 0 if it cannot be split."""
        part_m, times_s = self._path_m[first : last + 1], self._times_s[first : last + 1]
        chord_m, offsets_m = part_m[-1] - part_m[0], part_m - part_m[0]
        length_m, from_first_m = math.hypot(*chord_m[:2]), np.hypot(*offsets_m[:, :2].T)
        if self._keeps_pace:
            shares = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
        else:
            shares = np.clip(offsets_m[:, :2] @ chord_m[:2] / (length_m**2 + 1e-12), 0.0, 1.0)
        # A metre of height moves the footprint's edge by less than a metre.
        errors_m = np.linalg.norm((offsets_m - shares[:, None] * chord_m) * (1.0, 1.0, 0.4), axis=1)
        from_last_m = np.hypot(*(part_m - part_m[-1])[:, :2].T)
        errors_m[np.minimum(from_first_m, from_last_m) < _SHORTEST_M] = -1.0
        error_m, cut = float(errors_m.max()), int(errors_m.argmax())
        if error_m < 0.0:
            return 0.0, 0
        if not self._inside.covers(self._shapely.LineString(part_m[[0, -1], :2])):
            return math.inf, first + cut
        is_long = length_m > _CROSSING_LEG * self._separation_m.max()
        if error_m <= self._tolerance_m and is_long and (length_m > _LONGEST_M or self._crosses(first, last)):
            return 1.5 * self._tolerance_m, first + int(np.abs(from_first_m - from_last_m).argmin())
        return error_m, first + cut

    def _crosses(self, first: int, last: int) -> bool:
        scaled = points_along(self._path_m[[first, last], :2] / self._separation_m[:2], 0.2)
        return bool(self._others.query(scaled, distance_upper_bound=1.0)[0].min() < 1.0)

    def _heights(self, corners: list[int], timing: _Timing) -> Heights:
        bounds = [self._bounds(first, last) for first, last in pairwise(corners)]
        times_s, duration_s = self._least_times_s(corners, timing), 0.99 * timing.duration_s
        return fit_heights(self._path_m[corners], bounds, times_s, self._rates, self._pad_m[2], duration_s)

    def _least_times_s(self, corners: list[int], timing: _Timing) -> FloatArray:
        lengths_m = np.linalg.norm(np.diff(self._path_m[corners], axis=0), axis=1)
        paced_s = np.minimum(timing.pace * np.diff(self._times_s[corners]), lengths_m / SLOWEST_MPS)
        return np.maximum(paced_s, lengths_m / self._rates.speed_mps)

    def _bounds_of(self, first: int, last: int) -> list[Bound]:
        points_m = points_along(self._path_m[[first, last]], probe_spacing_m(self._site))
        ground_m = self._site.ground_m(points_m[:, 0], points_m[:, 1])
        floor_m, top_m = ground_m + self._band_m[0], ground_m + self._band_m[1]
        over_m, under_m = self._passing_heights_m(points_m, floor_m, top_m)
        limits = [bound_of(-1.0, floor_m, True), bound_of(1.0, top_m, True)]
        return [*limits, bound_of(-1.0, over_m, False), bound_of(1.0, under_m, False)]

    def _passing_heights_m(
        self, points_m: FloatArray, floor_m: FloatArray, top_m: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The least and greatest z that pass over or under the others' legs, whenever they are flown."""
        over_m, under_m = np.full((2, len(points_m)), np.nan)
        near = self._others.query_ball_point(points_m[:, :2] / self._separation_m[:2], 1.0)
        for (run,) in find_objects(label([bool(each) for each in near])[0]):
            low_m = np.array([self._others_m[each, 2].min() for each in near[run]]) - self._separation_m[2]
            high_m = np.array([self._others_m[each, 2].max() for each in near[run]]) + self._separation_m[2]
            z_m = points_m[run, 2]
            down_m = (z_m - low_m).max() if (low_m >= floor_m[run]).all() else math.inf
            up_m = (high_m - z_m).max() if (high_m <= top_m[run]).all() else math.inf
            if down_m < up_m:
                under_m[run] = low_m
            elif up_m < math.inf:
                over_m[run] = high_m
        return over_m, under_m


def _taken_places_m(
    scenario: Scenario, vehicle: int, others: Mapping[int, Mission], spacing_m: float
) -> FloatArray:
    take_offs_m = enumerate(np.stack([site_of(scenario).pads_m, scenario.starts_m], axis=1))
    lines_m = [others[i].flight[1] if i in others else line_m for i, line_m in take_offs_m if i != vehicle]
    return np.vstack([np.zeros((0, 3)), *(points_along(line_m, spacing_m) for line_m in lines_m)])


def _samples(trajectory: Trajectory, speed_mps: float) -> tuple[FloatArray, FloatArray]:
    """Times and positions along the true curve, without the wait at its end."""
    per_step = min(math.ceil(speed_mps * trajectory.dt_s / _SAMPLE_M), 64)
    held_s = (trajectory.dt_s * np.arange(per_step) / per_step)[:, None]
    states, pushes = trajectory.states[:-1, None], trajectory.controls[:, None, ACCELERATION]
    path_m = states[..., POSITION] + held_s * (states[..., VELOCITY] + held_s / 2 * pushes)
    path_m = np.vstack([path_m.reshape(-1, 3), trajectory.states[-1, POSITION]])
    away = np.flatnonzero(np.linalg.norm(path_m - path_m[-1], axis=1) > _SHORTEST_M)
    path_m = np.vstack([path_m[: away.max(initial=0) + 1], path_m[-1]])
    return trajectory.dt_s / per_step * np.arange(len(path_m), dtype=float), path_m
