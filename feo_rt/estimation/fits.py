"""Fits of single figures: mocap noise, command delay and footprint size. Degenerate data is refused."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.estimation.stillness import Poses

_LEAST_NOISE_POSES = 30
_DELAYS_S = (-0.6, 1.2)
_DELAY_SAMPLES = 20_000
_LEAST_MOTION_M = 0.05
_LONGEST_GAP_S = 0.15
_WORST_FOOTPRINT_SHARE = 0.15


@dataclass(frozen=True)
class Fit:
    table: str  # of the rig file
    values: dict[str, Any]  # by their keys in that table
    residuals: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def fit_noise(stretches: Sequence[Poses], scale: float) -> Fit:
    """From the quietest stretch, since the others may be a hover or a hand."""
    usable = [poses for poses in stretches if len(poses.times_s) >= _LEAST_NOISE_POSES]
    if not usable:
        raise InputError("the body never stands still for a second", "Leave it on the floor, motors off.")
    fresh = [poses for poses in usable if np.diff(poses.positions, axis=0).any(axis=1).mean() > 0.5]
    if not fresh:
        cause = "most poses repeat exactly, so they are frozen or rounded"
        raise InputError(cause, "Check that the body is tracked, or export with more decimals.")
    poses = min(fresh, key=lambda poses: poses.positions.std(axis=0).max())
    deviations_m, intervals_s = scale * poses.positions.std(axis=0), np.diff(poses.times_s)
    if deviations_m.max() > max(3 * scale * np.diff(poses.positions, axis=0).std(axis=0).max(), 2e-4):
        raise InputError("the body drifts or sways, which is not noise", "Leave it on the floor, motors off.")
    residuals = {
        "axes_m": deviations_m.tolist(),
        "poses": len(poses.times_s),
        "rate_hz": float(1 / intervals_s.mean()),
        "jitter_s": float(intervals_s.std()),
    }
    return Fit("mocap", {"noise_m": float(deviations_m.max())}, residuals)


def fit_delay(commanded: FloatArray, measured: FloatArray, lead_s: float) -> Fit:
    """The shift in time that best lays the commanded path on the measured one. Rows are t, x, y, z.

    Only x and y count: height answers more slowly, and to the weight. The flight compensated `lead_s`.
    """
    commanded, measured = (rows[np.isfinite(rows).all(axis=1)] for rows in (commanded, measured))
    if min(len(commanded), len(measured)) < 20:
        raise InputError("it holds no flight with setpoints", "Fly a search of at least 10 s.")
    measured = _while_commanded(measured, commanded[:, 0])
    if len(measured) < 20 or np.hypot(*measured[:, 1:3].std(axis=0)) < _LEAST_MOTION_M:
        raise InputError("the vehicle hardly moves sideways", "Fly a search of at least 10 s.")

    def miss_m(delay_s: float) -> float:
        """The mean distance, which a jump of the setpoint sways less than the RMS would."""
        errors_m = [
            measured[:, i] - np.interp(measured[:, 0] - delay_s, commanded[:, 0], commanded[:, i])
            for i in (1, 2)
        ]
        return float(np.mean(np.hypot(*(error_m - np.median(error_m) for error_m in errors_m))))

    coarse_s = min(np.arange(*_DELAYS_S, 0.02), key=miss_m)
    delay_s = float(min(coarse_s + np.arange(-20, 21) / 1000, key=miss_m))
    best_m = miss_m(delay_s)
    if min(miss_m(delay_s - 0.25), miss_m(delay_s + 0.25)) < 1.2 * best_m + 1e-3:
        cause = "no delay between -0.6 and 1.2 s makes the path match the setpoints"
        raise InputError(
            cause, "Use a flight that turns often, with setpoints in the same frame as the path."
        )
    total_s = round(delay_s + lead_s, 3)
    if not -0.05 <= total_s <= 1:
        raise InputError(f"a delay of {total_s:g} s cannot be compensated", "Check the clocks and the link.")
    residuals = {"mean_error_m": best_m, "mean_error_unshifted_m": miss_m(0.0), "flown_with_s": lead_s}
    return Fit("vehicles", {"command_delay_s": max(total_s, 0.0)}, residuals)


def _while_commanded(measured: FloatArray, commanded_s: FloatArray) -> FloatArray:
    """The measured rows for which every trial delay looks up one unbroken run of setpoints."""
    run = np.r_[0, np.cumsum(np.diff(commanded_s) > max(_LONGEST_GAP_S, 3 * np.median(np.diff(commanded_s))))]
    before, after = (np.searchsorted(commanded_s, measured[:, 0] - delay_s) for delay_s in _DELAYS_S[::-1])
    covered = (before > 0) & (after < len(run)) & (run[before - 1] == run[np.minimum(after, len(run) - 1)])
    return measured[covered][:: covered.sum() // _DELAY_SAMPLES + 1]


def fit_footprint(heights_m: FloatArray, radii_m: FloatArray) -> Fit:
    if min(heights_m.min(), radii_m.min()) < 1e-6:
        raise InputError("a height or a size is not positive", "Measure from the lens down to the floor.")
    if heights_m.max() < 1.3 * heights_m.min():
        raise InputError(
            "the heights are too alike to check the fit", "Measure at least a low and a high one."
        )
    slope = float(heights_m @ radii_m / (heights_m @ heights_m))
    misses_m = radii_m - slope * heights_m
    if (np.abs(misses_m) > _WORST_FOOTPRINT_SHARE * radii_m).any():
        worst = np.abs(misses_m / radii_m).argmax()
        cause = f"size is not proportional to height: {misses_m[worst]:+.3f} m at {heights_m[worst]:g} m"
        raise InputError(cause, "Check that pair, and measure heights to the lens.")
    if not 0.005 < slope < 20:
        raise InputError(f"the radius is {slope:.3g} times the height", "Name the units, as in radius_cm.")
    return Fit("camera", {"radius_per_height": slope}, {"rms_m": rms(misses_m), "pairs_m": misses_m.tolist()})


def footprint_of_view(angles_deg: Sequence[float]) -> Fit:
    """The largest disk inside a field of view, given by its full angles."""
    if not all(1 <= angle_deg < 180 for angle_deg in angles_deg):
        raise InputError(
            "a field of view lies between 1 and 180 degrees", "Give full angles.", place="--fov-deg"
        )
    return Fit("camera", {"radius_per_height": math.tan(math.radians(min(angles_deg)) / 2)}, {})
