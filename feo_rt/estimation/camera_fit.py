"""Fits a camera's lens, mount and delay, and its chance of detection, from a flight over one target."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation, Slerp

from feo_rt.arrays import FloatArray
from feo_rt.config.camera import VehicleCamera
from feo_rt.errors import InputError
from feo_rt.estimation.fits import Fit, rms
from feo_rt.geometry.rotations import yaw_of
from feo_rt.sensing.lens import Lens, View
from feo_rt.sensing.sight import Sight

_LEAST_SIGHTINGS = 40
_LEAST_SPREAD = 0.35  # of the frame's width and of its height, that the sightings must span
_LONGEST_DELAY_S, _WIDEST_GAP_S = 1.0, 0.12
_FIRST_VIEWS_DEG = (40.0, 70.0, 100.0)
_PIXEL_NOISE = 0.005  # of the frame's width; most of it is the delay's jitter
_WORST_MISFIT, _LEAST_FITTING_SHARE = 0.04, 0.7  # of the width; and of the sightings, that must be within it
_WORST_DELAY_ERROR_S = 0.01
_LIKELY_OFFSET_M, _LIKELY_CENTRE, _LIKELY_DISTORTION = 0.03, 0.03, (0.5, 0.1)
_HEIGHT_BANDS, _LEAST_BAND_FRAMES = 12, 10
_LEAST_POSITION_NOISE_M = 0.02  # the next flight will not be quite like this one
_CLIFF = 0.5
_FOCAL, _CENTRE, _BEND, _TURN, _OFFSET, _DELAY = 0, slice(1, 3), slice(3, 5), slice(5, 8), slice(8, 11), 11


class Frame(NamedTuple):
    arrival_s: float
    pixels: FloatArray  # (n, 2): its detections


class CameraFit(NamedTuple):
    rig: Fit
    scenario: dict[str, dict[str, Any]]  # by table: the footprint and the detector to plan with


class _Path:
    """A vehicle's pose at any time, from rows of t, x, y, z and a quaternion."""

    def __init__(self, poses: FloatArray) -> None:
        self._poses = poses = poses[np.unique(poses[:, 0], return_index=True)[1]]
        self._attitudes = Slerp(poses[:, 0], Rotation.from_quat(poses[:, 4:]))

    def covers(self, time_s: float) -> bool:
        """Whether it is known, with no gap, for any delay before then."""
        times_s = self._poses[:, 0]
        first, last = np.searchsorted(times_s, (time_s - _LONGEST_DELAY_S, time_s))
        return (
            first > 0 and last < len(times_s) and np.diff(times_s[first - 1 : last + 1]).max() < _WIDEST_GAP_S
        )

    def at(self, times_s: FloatArray) -> tuple[FloatArray, Rotation]:
        known_s = self._poses[:, 0]
        positions_m = np.column_stack([np.interp(times_s, known_s, axis) for axis in self._poses[:, 1:4].T])
        return positions_m, self._attitudes(np.clip(times_s, known_s[0], known_s[-1]))

    def sights_m(self, times_s: FloatArray, target_m: FloatArray) -> FloatArray:
        """Of the target, in the body frame."""
        positions_m, attitudes = self.at(times_s)
        return attitudes.inv().apply(target_m - positions_m)


def fit_camera(
    poses: FloatArray,
    frames: Sequence[Frame],
    target_m: FloatArray,
    camera: VehicleCamera,
    target_size_m: float,
    sight: Sight,
) -> CameraFit:
    """`poses` are rows of t, x, y, z and a quaternion. Of `camera`, the size and the offset count."""
    if len(poses) < _LEAST_SIGHTINGS:
        raise InputError(
            "it holds no flight with a tracked vehicle", "Give the log of a flight over the tag."
        )
    path = _Path(poses)
    frames = [frame for frame in frames if path.covers(frame.arrival_s)]
    single = [frame for frame in frames if len(frame.pixels) == 1]
    if len(single) < _LEAST_SIGHTINGS:
        cause = f"{len(single)} of {len(frames)} frames show one target, and {_LEAST_SIGHTINGS} must"
        raise InputError(cause, "Leave just one tag in the room, and fly over it for longer, or lower.")
    times_s, pixels = (
        np.array([each.arrival_s for each in single]),
        np.vstack([each.pixels for each in single]),
    )
    if (
        np.ptp(np.percentile(pixels, [3, 97], axis=0), axis=0) < _LEAST_SPREAD * np.array(camera.size_px)
    ).any():
        fix = "Fly to all sides of it, so that it nears each edge of the frame."
        raise InputError("the target stays in one part of the frame", fix)
    fitted, residuals = _fit_geometry(path, times_s, pixels, target_m, camera)
    names = ("focal_px", "centre_px", "distortion", "rotation", "offset_m", "delay_s")
    values = {name: np.array(getattr(fitted, name)).tolist() for name in names}
    fit = Fit("vehicles.camera", values, residuals)
    if math.dist(fitted.offset_m, camera.offset_m) > 2 * _LIKELY_OFFSET_M:
        fit.notes.append(
            "the lens lies far from where the rig had it; a wrong place for the tag does that too"
        )
    return CameraFit(fit, _fit_detection(path, frames, target_m, fitted, target_size_m, sight, fit))


def _fit_geometry(
    path: _Path, times_s: FloatArray, pixels: FloatArray, target_m: FloatArray, camera: VehicleCamera
) -> tuple[VehicleCamera, dict[str, Any]]:
    """Least squares on the pixels. Weak priors hold what a level flight hardly shows."""
    width_px, middle_px = camera.size_px[0], (np.array(camera.size_px) - 1) / 2
    focal_px, turn, delay_s = _first_guess(path, times_s, pixels - middle_px, target_m, width_px)

    def mount(x: FloatArray) -> Rotation:
        return turn * Rotation.from_rotvec(x[_TURN])

    def misfits_px(x: FloatArray) -> FloatArray:
        seen_m = mount(x).inv().apply(path.sights_m(times_s - x[_DELAY], target_m) - x[_OFFSET])
        lens = Lens(camera.size_px, x[_FOCAL], tuple(x[_CENTRE]), tuple(x[_BEND]))
        return lens.pixels(np.clip(seen_m[:, :2] / np.maximum(seen_m[:, 2:], 1e-3), -3.0, 3.0)) - pixels

    def residuals(x: FloatArray) -> FloatArray:
        priors = (
            (x[_CENTRE] - middle_px) / (_LIKELY_CENTRE * width_px),
            x[_BEND] / _LIKELY_DISTORTION,
            (x[_OFFSET] - camera.offset_m) / _LIKELY_OFFSET_M,
        )
        return np.concatenate([misfits_px(x).ravel() / (_PIXEL_NOISE * width_px), *priors])

    first = np.array([focal_px, *middle_px, 0, 0, 0, 0, 0, *camera.offset_m, delay_s])
    rough = least_squares(residuals, first, loss="soft_l1", x_scale="jac", max_nfev=60)
    solved = least_squares(residuals, rough.x, loss="cauchy", f_scale=2.0, x_scale="jac", max_nfev=60)
    x, errors_px = solved.x, np.hypot(*misfits_px(solved.x).T)
    fits = errors_px < _WORST_MISFIT * width_px
    if fits.mean() < _LEAST_FITTING_SHARE or math.dist(x[_OFFSET], camera.offset_m) > 5 * _LIKELY_OFFSET_M:
        fix = "Check the tag's place and height, that it lay still, and that the picture is not mirrored."
        raise InputError("no camera fits these frames and that place", fix)
    noise = max(rms(errors_px[fits]) / (_PIXEL_NOISE * width_px), 0.5)
    delay_error_s = noise * math.sqrt(
        np.linalg.inv(solved.jac.T @ solved.jac + 1e-9 * np.eye(len(x)))[_DELAY, _DELAY]
    )
    if not delay_error_s < _WORST_DELAY_ERROR_S or not -0.02 < x[_DELAY] < _LONGEST_DELAY_S:
        raise InputError("the flight does not show the delay", "Fly faster over the tag, in all directions.")
    fitted = replace(
        camera,
        focal_px=float(x[_FOCAL]),
        centre_px=tuple(x[_CENTRE].tolist()),
        distortion=tuple(x[_BEND].tolist()),
        rotation=tuple(mount(x).as_quat().tolist()),
        offset_m=tuple(x[_OFFSET].tolist()),
        delay_s=max(float(x[_DELAY]), 0.0),
    )
    return fitted, {
        "sightings": int(fits.sum()),
        "rms_px": rms(errors_px[fits]),
        "delay_error_s": delay_error_s,
    }


def _first_guess(
    path: _Path, times_s: FloatArray, from_middle_px: FloatArray, target_m: FloatArray, width_px: int
) -> tuple[float, Rotation, float]:
    """For each of a few lenses and delays, the rotation of rays onto lines of sight has a closed form."""
    guesses = []
    for view_deg, delay_s in itertools.product(
        _FIRST_VIEWS_DEG, np.arange(0.0, _LONGEST_DELAY_S, 0.05).tolist()
    ):
        focal_px = width_px / 2 / math.tan(math.radians(view_deg / 2))
        rays = _unit(np.column_stack([from_middle_px, np.full(len(times_s), focal_px)]))
        sights = _unit(path.sights_m(times_s - delay_s, target_m))
        turn = Rotation.align_vectors(sights, rays)[0]
        misfit_px = focal_px * float(np.median(np.linalg.norm(turn.apply(rays) - sights, axis=1)))
        guesses.append((misfit_px, (focal_px, turn, delay_s)))
    return min(guesses, key=lambda guess: guess[0])[1]


def _fit_detection(
    path: _Path,
    frames: Sequence[Frame],
    target_m: FloatArray,
    camera: VehicleCamera,
    target_size_m: float,
    sight: Sight,
    fit: Fit,
) -> dict[str, dict[str, Any]]:
    """Counts the frames that had the whole target in view, by height. Adds to the fit's notes."""
    lens = Lens.of(camera)
    assert lens is not None
    positions_m, attitudes = path.at(np.array([frame.arrival_s for frame in frames]) - camera.delay_s)
    eyes_m = positions_m + attitudes.apply(camera.offset_m)
    quaternions = (attitudes * Rotation.from_quat(camera.rotation)).as_quat()
    trials, errors_m, false_alarms = [], [], 0
    for frame, eye_m, quaternion in zip(frames, eyes_m, quaternions.tolist(), strict=True):
        view = View(tuple(eye_m), tuple(quaternion), lens.bounds)
        (inside_m,), (height_m,) = view.inside((target_m - eye_m)[None])
        rays = view.rays(lens.slopes(frame.pixels))
        apart_m = np.hypot(*(eye_m + rays * (target_m[2] - eye_m[2]) / rays[:, 2:] - target_m)[:, :2].T)
        is_true = apart_m < max(target_size_m, 2 * _WORST_MISFIT * height_m * lens.size_px[0] / lens.focal_px)
        errors_m += apart_m[is_true].tolist()
        false_alarms += not is_true.all()
        if inside_m > target_size_m / 2 and not sight.hides(eye_m, target_m[None])[0]:
            trials.append((height_m, is_true.any()))
    curve = _chances_by_height(np.reshape(trials, (-1, 2)))
    if curve[-1][1] > _CLIFF:
        fit.notes.append(
            f"it still detects at {curve[-1][0]:.2f} m, the top of this flight; plans stay below that"
        )
    if (rate_hz := 1 / np.median(np.diff([frame.arrival_s for frame in frames]))) < 8:
        fit.notes.append(f"it gave {rate_hz:.1f} frames a second, and a plan's forecast counts on ten")
    fit.residuals["ground_rms_m"] = rms(np.array(errors_m))
    belief = {
        "detection_by_height": curve,
        "false_alarm_probability": round((false_alarms + 1) / (len(frames) + 2), 4) or 1e-4,
        "position_noise": round(max(float(np.percentile(errors_m, 95)) / 2, _LEAST_POSITION_NOISE_M), 3),
        "target_size": target_size_m,
    }
    heading = float(np.angle(np.mean([np.exp(2j * yaw_of(tuple(each))) for each in quaternions])) / 2)
    return {"sensor": _footprint(lens, heading), "belief": belief}


def _chances_by_height(trials: FloatArray) -> list[list[float]]:
    """Rows of a height and whether it was detected. A band with few frames joins the next."""
    if len(trials) < 2 * _LEAST_BAND_FRAMES:
        raise InputError(
            "the whole target was hardly ever in view", "Fly higher, or check belief.target_size."
        )
    trials, curve, first = trials[np.argsort(trials[:, 0])], [], 0
    for top_m in np.linspace(trials[0, 0], trials[-1, 0], _HEIGHT_BANDS + 1)[1:]:
        band = trials[first : np.searchsorted(trials[:, 0], top_m, "right")]
        if len(band) >= _LEAST_BAND_FRAMES:
            # One miss is added, so that no chance is taken for certain.
            curve.append(
                [round(float(band[:, 0].mean()), 3), round(float(band[:, 1].sum()) / (len(band) + 1), 3)]
            )
            first += len(band)
    return curve


def _footprint(lens: Lens, heading: float) -> dict[str, Any]:
    """`heading` is that of the frame's width. A frame that lies askew gets the disk within it."""
    left, right, top, bottom = lens.bounds
    halves = [(right - left) / 2, (bottom - top) / 2]
    if abs(math.sin(2 * heading)) > math.sin(math.radians(30)):
        return {"footprint": "disk", "radius_per_height": round(min(halves), 3)}
    halves = halves if abs(heading) < math.pi / 4 else halves[::-1]
    return {
        "footprint": "rectangle",
        "fov_deg": [round(2 * math.degrees(math.atan(half)), 1) for half in halves],
    }


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
