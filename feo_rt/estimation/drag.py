"""Rotor drag from a tracked flight: the force across the rotors' axis, against the velocity across it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.estimation.fits import Fit, rms

_GRAVITY_MPS2 = (0.0, 0.0, 9.81)
_STEP_S, _SMOOTHING_S = 0.01, 0.12
_LONGEST_GAP_S = 0.05
_LEAST_FLIGHT_S, _LONGEST_FLIGHT_S = 5.0, 1800.0
_LEAST_SPEED_MPS = 0.15  # RMS, about its mean
_LEAST_TILT = 0.005
_DRAG_PER_S = (0.05, 2.0)
_WORST_DISAGREEMENT = 0.25  # the firmware's filter does as well with a drag that is this far off
_FLY_AGAIN = "Fly a search of 20 s or more at 0.5 m/s or more, in still air."


def fit_drag(rows: FloatArray, mass_kg: float) -> Fit:
    """Rows are t, x, y, z and a quaternion. A constant force, as from tilted markers, is fitted beside it."""
    velocities_mps, forces_mps2 = _across_rotors(rows[np.isfinite(rows).all(axis=1)])
    if rms(velocities_mps - velocities_mps.mean(axis=0)) < _LEAST_SPEED_MPS / np.sqrt(2):
        raise InputError("the vehicle's sideways velocity hardly changes", _FLY_AGAIN)
    drag_per_s, residual_mps2 = _slope(velocities_mps, forces_mps2)
    halves = zip(np.array_split(velocities_mps, 2), np.array_split(forces_mps2, 2), strict=True)
    halves_per_s = [_slope(*half)[0] for half in halves]
    if not _DRAG_PER_S[0] < drag_per_s < _DRAG_PER_S[1]:
        cause = f"the fit gives {mass_kg * drag_per_s:.4f} N s/m, which no Crazyflie has"
        raise InputError(cause, "Check the body's axes with `feo check --by-hand`, and fly again.")
    if abs(halves_per_s[0] - halves_per_s[1]) > _WORST_DISAGREEMENT * drag_per_s:
        first, second = (mass_kg * each for each in halves_per_s)
        raise InputError(f"the flight's halves give {first:.4f} and {second:.4f} N s/m", _FLY_AGAIN)
    residuals = {
        "drag_per_s": drag_per_s,
        "halves_ns_per_m": [mass_kg * each for each in halves_per_s],
        "rms_mps2": residual_mps2,
        "flown_s": _STEP_S * len(forces_mps2),
    }
    return Fit("vehicles", {"drag_ns_per_m": mass_kg * drag_per_s}, residuals)


def _across_rotors(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Velocity and specific force along the body's x and y, wherever no gap in the poses is near."""
    rows = rows[np.linalg.norm(rows[:, 4:], axis=1) > 0.5]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < 2:
        raise InputError("it holds no search", _FLY_AGAIN)
    times_s = rows[:, 0] - rows[0, 0]
    grid_s = np.arange(0.0, min(times_s[-1], _LONGEST_FLIGHT_S), _STEP_S)
    is_seen = np.diff(times_s)[np.searchsorted(times_s, grid_s, side="right") - 1] < _LONGEST_GAP_S
    width = _SMOOTHING_S / _STEP_S
    is_usable = minimum_filter1d(is_seen, round(8 * width) + 5, mode="constant", cval=False)
    if _STEP_S * is_usable.sum() < _LEAST_FLIGHT_S:
        raise InputError(f"it holds under {_LEAST_FLIGHT_S:g} s of search with unbroken tracking", _FLY_AGAIN)
    axes = Rotation.from_quat(rows[:, 4:]).as_matrix().reshape(-1, 9)
    if axes[:, [2, 5]].std(axis=0).max() < _LEAST_TILT:
        raise InputError(
            "the tracked body never tilts", "This needs its attitude: fit three markers or more."
        )
    columns = [np.interp(grid_s, times_s, column) for column in np.c_[rows[:, 1:4], axes].T]
    smooth = gaussian_filter1d(np.transpose(columns), width, axis=0)  # alike for all, so that none lags
    velocities_mps = np.gradient(smooth[:, :3], _STEP_S, axis=0)
    forces_mps2 = np.gradient(velocities_mps, _STEP_S, axis=0) + _GRAVITY_MPS2
    sideways = smooth[:, 3:].reshape(-1, 3, 3)[is_usable, :, :2]
    return (
        np.einsum("ni,nij->nj", velocities_mps[is_usable], sideways),
        np.einsum("ni,nij->nj", forces_mps2[is_usable], sideways),
    )


def _slope(velocities_mps: FloatArray, forces_mps2: FloatArray) -> tuple[float, float]:
    """The drag per mass, and the RMS of the force that it leaves unexplained."""
    velocities_mps, forces_mps2 = (each - each.mean(axis=0) for each in (velocities_mps, forces_mps2))
    drag_per_s = -float(np.sum(velocities_mps * forces_mps2) / (np.sum(velocities_mps**2) + 1e-12))
    return drag_per_s, rms(forces_mps2 + drag_per_s * velocities_mps)
