"""Each kind of calibration, from its data to its fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.estimation.drag import fit_drag
from feo_rt.estimation.fits import Fit, fit_footprint, fit_noise
from feo_rt.estimation.placement import check_survey, fit_frame, fit_marker
from feo_rt.estimation.stillness import Poses, distinct_places, still_stretches
from feo_rt.files.tables.columns import NamedColumns
from feo_rt.files.tables.delimited import DelimitedText
from feo_rt.files.text import blaming, read_file
from feo_tools.calibrate.sources import Source, vehicle_of

_LARGEST_ARENA_M = 50.0
_HOLD_S = 1.2
_NOISE_S = 3.0
_STILL_M = 0.003
_SAME_PLACE_SHARE = 0.03  # of the survey's size
_TURNS = (
    "Stand the vehicle level, its centre over a mark and its front facing +x",
    *["Turn it a quarter turn about its centre"] * 3,
)


def calibrate_frame(source: Source, survey: Path) -> Fit:
    arena_m = _read_survey(survey)
    mocap, vehicle = source.settings()
    if poses := source.recorded_poses():
        held = _visited_places(poses, arena_m)
    else:
        prompts = [f"Put the vehicle's centre at point {n}, {p}" for n, p in enumerate(arena_m.tolist(), 1)]
        held = list(source.live_poses(prompts, _HOLD_S))
        _check_still(held, _STILL_M * _units_per_metre(np.array([p.position() for p in held]), arena_m))
    fit = fit_frame(arena_m, held, mocap, vehicle)
    if source.recording:  # the units of a file say nothing of the stream's
        scale, up_axis = fit.values.pop("scale"), fit.values.pop("up_axis")
        if (scale, up_axis) != (1.0, "z"):
            cause = f"as it was read, its unit is {scale:g} m and its {up_axis} axis is up"
            raise InputError(cause, "Give --units and --up-axis.")
    return fit


def calibrate_marker(source: Source, height_m: float | None) -> Fit:
    mocap, vehicle = source.settings()
    if poses := source.recorded_poses():
        held = still_stretches(poses, _STILL_M / mocap.scale)
    else:
        held = list(source.live_poses(_TURNS, _HOLD_S))
        _check_still(held, _STILL_M / mocap.scale)
    fit = fit_marker(held, mocap, vehicle, height_m)
    if any(mocap.translation_m) and not source.recording:
        fit.notes.append(
            "if this vehicle was used to calibrate the frame, apply this and calibrate that again"
        )
    return fit


def calibrate_noise(source: Source) -> Fit:
    scale = source.settings()[0].scale
    (poses,) = [recorded] if (recorded := source.recorded_poses()) else source.live_poses([""], _NOISE_S)
    return fit_noise(still_stretches(poses, 2 * _STILL_M / scale), scale)


def calibrate_drag(source: Source) -> Fit:
    if source.log is None:
        raise InputError("this is not a flight log", "Give the .mcap file that `feo fly` wrote.")
    source.log.rig.needed_mocap()  # a deck's attitude rests on the drag that the vehicle was told
    flown = vehicle_of(source.log.rig, source.vehicle_index)  # drag does not change with the mass
    return fit_drag(source.searching_poses(source.log), flown.mass_kg)


def calibrate_footprint(pairs: Path) -> Fit:
    def has_pair(names: list[str]) -> bool:
        return "height" in names and bool({"radius", "diameter"} & set(names))

    table = NamedColumns(
        DelimitedText(read_file(pairs), str(pairs)), has_pair, "height, and radius or diameter"
    )
    size = "radius" if "radius" in table.names else "diameter"
    heights_m, sizes_m = table.read_lengths(["height", size]).T
    with blaming(pairs):
        return fit_footprint(heights_m, sizes_m if size == "radius" else sizes_m / 2)


def _read_survey(path: Path) -> FloatArray:
    text = DelimitedText(read_file(path), str(path))
    table = NamedColumns(text, lambda names: {"x", "y", "z"} <= set(names), "x, y and z")
    points_m = table.read_lengths(["x", "y", "z"])
    if np.ptp(points_m, axis=0).max() > _LARGEST_ARENA_M and not table.units[table.index("x")]:
        cause = f"the points are over {_LARGEST_ARENA_M:g} apart, which does not look like metres"
        raise InputError(cause, "Name the unit in the header, as in x_mm, y_mm, z_mm.", path)
    with blaming(path):
        check_survey(points_m)
    return points_m


def _units_per_metre(streamed: FloatArray, arena_m: FloatArray) -> float:
    """Roughly, for tolerances: the unit of the stream is among the things being found."""
    return float(np.linalg.norm(np.ptp(streamed, axis=0)) / np.linalg.norm(np.ptp(arena_m, axis=0)))


def _visited_places(poses: Poses, arena_m: FloatArray) -> list[Poses]:
    bulk = np.percentile(poses.positions, [1, 99], axis=0)
    stretches = still_stretches(poses, _STILL_M * _units_per_metre(bulk, arena_m))
    places = distinct_places(stretches, _SAME_PLACE_SHARE * float(np.linalg.norm(np.ptp(bulk, axis=0))))
    if len(places) != len(arena_m):
        times = ", ".join(f"{place.times_s[0]:.0f} s" for place in places[:20]) or "never"
        cause = (
            f"the body rests at {len(places)} places (from {times}), but the survey has {len(arena_m)} points"
        )
        raise InputError(cause, "Rest it for 2 s at each point, in order, and nowhere else.")
    return places


def _check_still(held: Sequence[Poses], tolerance: float) -> None:
    for number, poses in enumerate(held, 1):
        halves = np.array_split(poses.positions, 2)
        if (
            len(poses.times_s) < 10
            or np.linalg.norm(halves[0].mean(axis=0) - halves[1].mean(axis=0)) > tolerance
        ):
            cause = f"the vehicle moved, or was hardly seen, at step {number}"
            raise InputError(cause, "Start again, and keep clear of it while it is measured.")
