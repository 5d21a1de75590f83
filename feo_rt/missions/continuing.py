"""What earlier flights leave to search. Where a track has gaps or jumps, those get no credit."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.geo.tracks import Track, read_tracks
from feo_rt.files.text import blaming, read_file
from feo_rt.geometry.polyline import points_at
from feo_rt.geometry.site import Site, extent_text
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import tally_of

_STEP_S = 0.2
_TOO_FAST = 4.0  # times the speed limit: such a step is a bad fix, or a break in the recording
_LONGEST_WAIT_S = 60.0  # of one step, beyond what its length takes at a tenth of the speed limit
_TAKE_OFF_RADIUS_M, _TAKE_OFF_RISE_M = 5.0, 10.0
_OVER_CEILING = 1.1  # A real flight strays this far over its ceiling.
_LEAST_LEFT = 1e-6


class Continued(NamedTuple):
    scenario: Scenario  # whose map is where the target may be, given that the tracks did not find it
    found_before: float
    seen_before: float
    notes: list[str]


def continued(scenario: Scenario, files: Sequence[str | PathLike[str]]) -> Continued:
    missed, notes = np.ones(scenario.ground.shape), list[str]()
    for file in files:
        remarks, by_file = list[str](), np.ones_like(missed)
        with blaming(file):
            for path_m in _paths_m(scenario, read_tracks(read_file(file), str(file)), remarks):
                by_file *= tally_of(scenario, [path_m], _STEP_S).missed
        if not (scenario.ground.prior * (by_file < 1.0)).any():
            remarks.append("it has seen none of the map")
        missed *= by_file
        notes += [f"{file}: {remark}" for remark in dict.fromkeys(remarks)]
    prior = scenario.ground.prior
    left = prior * missed
    found, seen = 1.0 - float(left.sum()), float(prior[missed < 1.0].sum())
    if left.sum() < _LEAST_LEFT:
        notes.append("the tracks have searched the whole map, so it is searched again")
        left = prior
    return Continued(replace(scenario, map_grid=left / left.sum(), map_points=None), found, seen, notes)


def _paths_m(scenario: Scenario, tracks: list[Track], notes: list[str]) -> list[FloatArray]:
    """In the scenario's frame, with rows `_STEP_S` apart."""
    tracks = [kept for track in tracks if len((kept := _with_fixes(track)).points) > 1]
    if not tracks:
        raise InputError("it has fewer than two positions", "Give a whole track.")
    if tracks[0].datum == "local":
        places_m = [track.points for track in tracks]
    elif scenario.site is None:
        raise InputError("it is in degrees, and the scenario has no [site]", "Add one, or give x, y and z.")
    else:
        places_m = _placed_m(scenario, scenario.site, tracks, notes)
    return [
        path for pair in zip(tracks, places_m, strict=True) for path in _resampled(scenario, *pair, notes)
    ]


def _with_fixes(track: Track) -> Track:
    """A receiver that has no fix writes nothing, or zeros."""
    keep = np.isfinite(track.points[:, : 3 if track.datum == "local" else 2]).all(axis=1)
    keep &= track.points[:, :2].any(axis=1) | (track.datum == "local")
    times_s, speeds_mps = (None if each is None else each[keep] for each in (track.times_s, track.speeds_mps))
    return track._replace(points=track.points[keep], times_s=times_s, speeds_mps=speeds_mps)


def _placed_m(scenario: Scenario, site: Site, tracks: list[Track], notes: list[str]) -> list[FloatArray]:
    degrees = np.vstack([track.points[:, :2] for track in tracks])
    if not _is_over_site(scenario, site, degrees):
        area = extent_text(site.frame.to_degrees(np.reshape(site.area.bounds, (2, 2))))
        is_swapped = _is_over_site(scenario, site, degrees[:, ::-1])
        fix = "Its latitude and longitude are swapped." if is_swapped else "Give a track of this site."
        raise InputError(f"it spans {extent_text(degrees)}, and the area spans {area}", fix)
    placed, limits = [], scenario.spec.limits
    for track in tracks:
        level_m = site.frame.to_local(track.points[:, :2])
        z_m = _heights_m(scenario, site, track, level_m, notes)
        if z_m is None:
            height_m = ((limits.clearance or 0.0) + (limits.ceiling or 0.0)) / 2
            notes.append(
                f"it has no heights that can be placed, so {height_m:g} m above the ground is assumed"
            )
            z_m = scenario.surface.height(*level_m.T) + height_m
        placed.append(np.column_stack([level_m, z_m]))
    return placed


def _is_over_site(scenario: Scenario, site: Site, degrees: FloatArray) -> bool:
    with np.errstate(invalid="ignore"):
        unit = scenario.basis.to_unit(site.frame.to_local(degrees))
        return bool((np.abs(unit - 0.5) <= 1.0).all(axis=1).any())


def _heights_m(
    scenario: Scenario, site: Site, track: Track, level_m: FloatArray, notes: list[str]
) -> FloatArray | None:
    heights_m, known = track.points[:, 2], np.isfinite(track.points[:, 2])
    if not (known.any() and heights_m[known].any()):
        return None
    heights_m = np.interp(np.arange(len(known)), np.flatnonzero(known), heights_m[known])
    ground_m, limits = scenario.surface.height(*level_m.T), scenario.spec.limits
    pad_m = level_m[0] if track.take_off is None else site.frame.to_local(track.take_off)
    pad_z_m = float(scenario.surface.height(*pad_m))
    readings = {"above the take-off point": heights_m + pad_z_m}
    if site.home_elevation_m is not None:
        readings["above sea level"] = heights_m - site.home_elevation_m
    if track.datum == "ground":
        return ground_m + heights_m
    if track.datum == "take-off":
        return readings["above the take-off point"]
    if track.datum == "sea" and "above sea level" in readings:
        return readings["above sea level"]
    # A take-off tells where the ground is, and so takes out the tens of metres between geoid and ellipsoid.
    at_pad = np.logical_and.accumulate(np.hypot(*(level_m - level_m[0]).T) <= _TAKE_OFF_RADIUS_M)
    if heights_m[at_pad].max() - heights_m[0] >= max(_TAKE_OFF_RISE_M, 0.75 * (limits.clearance or 0.0)):
        notes.append(f"it begins with a take-off, so its first height, {heights_m[0]:.0f} m, is the ground's")
        return heights_m - heights_m[0] + pad_z_m
    above_m = {name: float(np.median(z_m - ground_m)) for name, z_m in readings.items()}
    likely = [name for name, height_m in above_m.items() if 0.0 < height_m < 2.0 * (limits.ceiling or np.inf)]
    if likely:
        name = min(likely, key=above_m.__getitem__)
        notes.append(
            f"its heights were read as {name}, which is about {above_m[name]:.0f} m above the ground"
        )
        return readings[name]
    if site.home_elevation_m is None:
        return None
    cause = " and ".join(
        f"{height_m:,.0f} m above the ground if {name}" for name, height_m in above_m.items()
    )
    raise InputError(f"its heights put it {cause}", "Give them in metres, or name the column altitude_ft.")


def _resampled(scenario: Scenario, track: Track, points_m: FloatArray, notes: list[str]) -> list[FloatArray]:
    limits, speed_mps = scenario.spec.limits, scenario.envelope.speed_mps
    lengths_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    speeds_mps = speed_mps if track.speeds_mps is None else np.nan_to_num(track.speeds_mps[1:], nan=speed_mps)
    steps_s, is_break = lengths_m / speeds_mps, np.zeros(len(lengths_m), bool)
    if track.times_s is not None and np.isfinite(track.times_s).all() and np.ptp(track.times_s) > 0:
        steps_s, is_break = _recorded_steps_s(track.times_s, lengths_m, speed_mps)
    is_far = np.abs(scenario.basis.to_unit(points_m[:, :2]) - 0.5).max(axis=1) > 3.0
    is_break |= is_far[1:] | is_far[:-1]
    if is_break.any():
        notes.append(f"{is_break.sum():,} of its steps are jumps, and count as not flown")
    paths_m, times_s = [], np.append(0.0, np.cumsum(np.where(is_break, 0.0, steps_s)))
    for part in np.split(np.arange(len(points_m)), np.flatnonzero(is_break) + 1):
        wanted_s = np.arange(times_s[part[0]], times_s[part[-1]] + _STEP_S, _STEP_S)
        if len(part) > 1 and len(wanted_s) > 1:
            paths_m.append(points_at(points_m[part], times_s[part], wanted_s))
    for path_m in paths_m if limits.ceiling else ():
        over_m = path_m[:, 2] - scenario.surface.height(*path_m.T[:2]) - (limits.ceiling or 0.0)
        path_m[:, 2] -= over_m.clip(0.0)
        if np.median(over_m) > (_OVER_CEILING - 1.0) * (limits.ceiling or 0.0):
            notes.append(
                "it is mostly over the ceiling, as heights above the ellipsoid can seem, and counts as "
                "flown at the ceiling"
            )
    return paths_m


def _recorded_steps_s(
    times: FloatArray, lengths_m: FloatArray, speed_mps: float
) -> tuple[FloatArray, np.ndarray]:
    """How long each step took, and which were not flown. A clock may count thousandths, or tick slowly."""
    while lengths_m.sum() and lengths_m.sum() / np.ptp(times) < speed_mps / 500:
        times = times / 1e3
    ticks = np.flatnonzero(np.diff(times, prepend=np.nan) != 0.0)
    steps_s = np.diff(np.interp(np.arange(len(times)), ticks, times[ticks]))
    is_break = (steps_s < 0.0) | (lengths_m > _TOO_FAST * speed_mps * np.maximum(steps_s, 1.0))
    return steps_s, is_break | (steps_s > _LONGEST_WAIT_S + 10.0 * lengths_m / speed_mps)
