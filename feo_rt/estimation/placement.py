"""Fits of where things are: the mocap frame in the arena, and the markers on a vehicle."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.errors import InputError
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.estimation.fits import Fit, rms
from feo_rt.estimation.stillness import Poses
from feo_rt.geometry.rotations import IDENTITY, tilt_of

_SCALES = (1.0, 0.01, 0.001, 0.3048, 0.0254, 1000.0)  # metres per streamed unit
_SCALE_TOLERANCE = 0.03
_LEAST_WIDTH_M = 0.05
_WORST_SURVEY_M = 0.03
_WORST_PIVOT_M = 0.01
_LEAST_TURN = (
    0.5  # how far a unit offset must move across the poses, RMS: three headings within 80° give this
)
_LEAST_TILT = 0.1
_LEVEL_RAD = math.radians(20)


def check_survey(arena_m: FloatArray) -> None:
    if len(arena_m) < 3:
        raise InputError(f"{len(arena_m)} points cannot fix a frame", "Survey at least 3, and better 5.")
    length_m, width_m, _ = _spread(arena_m)
    if width_m < max(_LEAST_WIDTH_M, 0.05 * length_m):
        cause = "the points lie along one line or close together, which leaves a rotation open"
        raise InputError(cause, "Spread them over the floor, towards its corners.")


def fit_frame(arena_m: FloatArray, held: Sequence[Poses], mocap: Mocap, vehicle: Crazyflie) -> Fit:
    """`held[i]` is what was streamed while the vehicle's centre was at `arena_m[i]`."""
    check_survey(arena_m)
    streamed = np.array([poses.position() for poses in held])
    scale = _scale(arena_m, streamed, mocap.scale)
    turn = _turn(arena_m, streamed)
    up_axis = "y" if abs(turn.as_matrix()[2, 1]) > abs(turn.as_matrix()[2, 2]) else "z"
    upright = replace(mocap, scale=scale, up_axis=up_axis, rotation=IDENTITY, translation_m=(0.0, 0.0, 0.0))
    centres_m, _ = _in_arena(held, upright, vehicle)
    rotation = _turn(arena_m, centres_m)
    translation_m = arena_m.mean(axis=0) - rotation.apply(centres_m.mean(axis=0))
    misses_m = np.linalg.norm(rotation.apply(centres_m) + translation_m - arena_m, axis=1)
    if misses_m.max() > _WORST_SURVEY_M:
        cause = f"survey and mocap disagree, most at point {misses_m.argmax() + 1}: {misses_m.max():.3f} m"
        raise InputError(
            cause, "Check that point, the order of the points, and that x, y, z are right-handed."
        )
    quaternion = rotation.as_quat(canonical=True).tolist()
    if tilt_of(tuple(quaternion)) > math.pi / 2 and _spread(arena_m)[2] < _WORST_SURVEY_M:
        fix = "Seen from above, y must be a quarter turn anticlockwise from x. If it is, add a raised point."
        raise InputError("the fit turns the room upside down, so the survey is probably mirrored", fix)
    values = {
        "up_axis": up_axis,
        "scale": scale,
        "rotation": quaternion,
        "translation_m": translation_m.tolist(),
    }
    return Fit("mocap", values, {"rms_m": rms(misses_m), "points_m": misses_m.tolist()})


def fit_marker(held: Sequence[Poses], mocap: Mocap, vehicle: Crazyflie, height_m: float | None) -> Fit:
    """The vehicle is first level and faces +x, and is then turned about its centre.

    Turning on the floor cannot show how far the tracked origin is above the centre. `height_m` gives that.
    """
    if len(held) < 3:
        raise InputError(f"there are {len(held)} still poses", "Rest the vehicle at 3 or more headings.")
    bare = replace(vehicle, marker_offset_m=(0.0, 0.0, 0.0), marker_rotation=IDENTITY)
    tracked_m, tracked = _in_arena(held, mocap, bare)
    turns = (tracked * tracked[0].inv()).as_matrix()
    design, moved_m = (turns - turns.mean(axis=0)), tracked_m - tracked_m.mean(axis=0)
    leverage = np.sqrt(np.sum(design**2, axis=(0, 1)) / len(held))
    if leverage[:2].min() < _LEAST_TURN:
        raise InputError("the headings are too alike", "Turn the vehicle by about a quarter turn each time.")
    notes, offset_m = [], np.array([0.0, 0.0, vehicle.marker_offset_m[2]])
    if height_m is not None:
        offset_m[2] = height_m
    free = 3 if height_m is None and leverage[2] > _LEAST_TILT else 2
    if height_m is None and free == 2:
        notes.append(
            "turning on the floor does not show the offset's z, so it was kept; give --marker-height"
        )
    rows, wanted_m = design.reshape(-1, 3), moved_m.ravel()
    offset_m[:free] += np.linalg.lstsq(rows[:, :free], wanted_m - rows @ offset_m)[0]
    misses_m = np.linalg.norm(design @ offset_m - moved_m, axis=1)
    if misses_m.max() > _WORST_PIVOT_M:
        cause = f"the vehicle's centre moved by {misses_m.max():.3f} m at pose {misses_m.argmax() + 1}"
        raise InputError(cause, "Keep it over one mark while you turn it.")
    rotation = tracked[0].as_quat(canonical=True).tolist()
    if tilt_of(tuple(rotation)) > _LEVEL_RAD:
        notes.append("the tracked frame is far from level; check mocap.up_axis, or create the body again")
    values = {"marker_offset_m": offset_m.tolist(), "marker_rotation": rotation}
    return Fit("vehicles", values, {"rms_m": rms(misses_m), "poses_m": misses_m.tolist()}, notes)


def _in_arena(held: Sequence[Poses], mocap: Mocap, vehicle: Crazyflie) -> tuple[FloatArray, Rotation]:
    transform = ArenaTransform(mocap, vehicle)
    attitudes = [transform.attitude(tuple(poses.attitude().as_quat())) for poses in held]
    positions_m = [transform.position(tuple(p.position()), q) for p, q in zip(held, attitudes, strict=True)]
    return np.array(positions_m), Rotation.from_quat(attitudes)


def _spread(points: FloatArray) -> FloatArray:
    """RMS extents along the principal axes, largest first."""
    return np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / math.sqrt(len(points))


def _turn(arena_m: FloatArray, measured: FloatArray) -> Rotation:
    return Rotation.align_vectors(arena_m - arena_m.mean(axis=0), measured - measured.mean(axis=0))[0]


def _scale(arena_m: FloatArray, streamed: FloatArray, present: float) -> float:
    """Only a change of unit is accepted: a scale a few per cent off means a fault to find, not to fit."""
    spread = _spread(streamed)
    if spread[1] <= 0.01 * spread[0]:
        raise InputError("the measured points lie on one line or spot", "Move the vehicle to each point.")
    ratio = float(np.linalg.norm(_spread(arena_m)) / np.linalg.norm(spread))
    scale = min((present, *_SCALES), key=lambda scale: round(abs(math.log(ratio / scale)), 1))
    if abs(ratio / scale - 1) > _SCALE_TOLERANCE:
        cause = f"surveyed distances are {ratio / present:.3g} times the measured ones"
        raise InputError(cause, "Check the points and their unit, then the mocap's wand calibration.")
    return scale
