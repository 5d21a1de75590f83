"""Finds the tracked body, and the reading of it, that moved as a carried vehicle's own sensors say."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from feo_rt.arrays import FloatArray, Quaternion
from feo_rt.config.rig import Crazyflie, EulerOrder, Mocap
from feo_rt.estimation.carried import GRAVITY_MPS2, STEP_S, Felt, Shown, grid, smoothed, unbroken
from feo_rt.estimation.fits import rms
from feo_rt.estimation.stillness import Poses

WORST_MISFIT = 0.4  # the share of the felt motion, RMS, that a match leaves unexplained
UNITS_M = (1.0, 0.001, 0.01, 0.0254, 0.3048, 1000.0)
_DELAYS_S = np.arange(-0.04, 0.53, 0.02)
_LEAST_ROWS = round(2.0 / STEP_S)
_RESTING_NOISES = 20
_CHANGE_COST = 0.05  # a setting is changed only for a clearly better fit
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Turning:
    """What only a tracked attitude shows."""

    marker_rotation: Quaternion
    axes_off: float  # between the vehicle's axes and the body's, as the rig has them
    gravity_off: float  # between the felt vertical and the arena's z
    force_misfit: float
    least_acceleration_mps2: float  # RMS, in the direction that was tried least


@dataclass(frozen=True)
class Match:
    body: str
    mocap: Mocap  # with the up axis and the Euler order that fit
    delay_s: float
    scale: float  # metres per streamed unit, as measured
    misfit: float
    flips: int
    turning: Turning | None = None  # None: only its position follows the vehicle


def find_match(felt: Felt, bodies: Mapping[str, Poses], mocap: Mocap, vehicle: Crazyflie) -> Match | None:
    def cost(match: Match) -> float:
        changes = (match.mocap.up_axis != mocap.up_axis) + (match.mocap.euler_order != mocap.euler_order)
        rest = match.turning.force_misfit + match.turning.gravity_off if match.turning else 0.0
        return match.misfit + rest + _CHANGE_COST * changes

    moved = {name: poses for name, poses in bodies.items() if has_moved(poses)}
    ways = [_by_turning, _by_shaking] if vehicle.forward == "pose" else [_by_shaking]
    for way in ways:
        matches = [each for name in moved for each in way(felt, name, moved[name], mocap, vehicle)]
        if matches := [match for match in matches if match.misfit <= WORST_MISFIT]:
            return min(matches, key=cost)
    return None


def has_moved(poses: Poses) -> bool:
    """Against its own noise, since its unit may be wrong."""
    if len(poses.times_s) < 20 or np.ptp(poses.times_s) < _LEAST_ROWS * STEP_S:
        return False
    noise = np.median(np.abs(np.diff(poses.positions, 2, axis=0)))
    return bool(np.ptp(poses.positions, axis=0).max() > _RESTING_NOISES * noise)


def _by_turning(felt: Felt, name: str, poses: Poses, mocap: Mocap, vehicle: Crazyflie) -> Iterator[Match]:
    """The gyro alone cannot tell some Euler orders from turned axes. Gravity and the positions can."""
    for up_axis, order in product("zy", get_args(EulerOrder)):
        reading = replace(mocap, up_axis=up_axis, euler_order=order)
        if match := _match_turning(felt, name, Shown(poses, reading, vehicle), reading, vehicle):
            yield match


def _match_turning(felt: Felt, name: str, shown: Shown, mocap: Mocap, vehicle: Crazyflie) -> Match | None:
    grid_s, usable = _comparable(felt, shown, shown.is_steady)
    if usable.sum() < _LEAST_ROWS:
        return None
    times_s, gyro = grid_s[usable], smoothed(felt.times_s, felt.body_rate, grid_s)[usable]

    def align(delay_s: float) -> tuple[float, FloatArray]:
        rates = shown.at(shown.body_rate, times_s + delay_s)
        left, _, right = np.linalg.svd(rates.T @ gyro)
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right  # from vehicle to body
        return rms(rates - gyro @ turn.T) / rms(gyro), turn

    delay_s = _best_delay_s(lambda delay_s: align(delay_s)[0])
    misfit, turn = align(delay_s)
    attitudes = shown.at(shown.attitudes, felt.times_s + delay_s).reshape(-1, 3, 3)
    in_arena = np.einsum("nij,nj->ni", attitudes, felt.force_mps2 @ turn.T)
    forces = smoothed(felt.times_s, in_arena, grid_s)[usable]
    accelerations = shown.at(shown.acceleration_mps2, times_s + delay_s)
    swing = shown.at(shown.swing, times_s + delay_s).reshape(-1, 3)
    # Force = stretch x acceleration + gravity + the swing of a tracked origin that is off the centre.
    design = np.c_[accelerations.ravel(), np.tile(np.eye(3), (len(times_s), 1)), swing]
    solution = np.linalg.lstsq(design, forces.ravel())[0]
    stretch, gravity = float(solution[0]), solution[1:4]
    correction = Rotation.from_matrix(turn)
    x, y, z, w = (correction.inv() * Rotation.from_quat(vehicle.marker_rotation)).as_quat(canonical=True)
    turning = Turning(
        marker_rotation=(float(x), float(y), float(z), float(w)),
        axes_off=float(correction.magnitude()),
        gravity_off=math.atan2(math.hypot(*gravity[:2]), gravity[2]),
        force_misfit=rms(design @ solution - forces.ravel()) / rms(forces - gravity) if stretch > 0 else 1.0,
        least_acceleration_mps2=abs(stretch)
        * math.sqrt(max(np.linalg.eigvalsh(np.cov(accelerations.T))[0], 0)),
    )
    return Match(name, mocap, delay_s, stretch * mocap.scale, misfit, shown.flips, turning)


def _by_shaking(felt: Felt, name: str, poses: Poses, mocap: Mocap, vehicle: Crazyflie) -> Iterator[Match]:
    """The size of the force is the same in every frame, so this needs no attitude."""
    vehicle = replace(vehicle, marker_offset_m=(0.0, 0.0, 0.0))
    for up_axis, scale in product("zy", {mocap.scale, *UNITS_M}):
        reading = replace(mocap, up_axis=up_axis, scale=scale)
        if match := _match_shaking(felt, name, Shown(poses, reading, vehicle), reading):
            yield match


def _match_shaking(felt: Felt, name: str, shown: Shown, mocap: Mocap) -> Match | None:
    grid_s, usable = _comparable(felt, shown, shown.is_tracked)
    if usable.sum() < _LEAST_ROWS:
        return None
    sizes = smoothed(felt.times_s, np.linalg.norm(felt.force_mps2, axis=1, keepdims=True), grid_s)[usable]
    shown_sizes = np.linalg.norm(shown.acceleration_mps2 + GRAVITY_MPS2 * _UP, axis=1, keepdims=True)

    def misfit(delay_s: float) -> float:
        return float(np.std(shown.at(shown_sizes, grid_s[usable] + delay_s) - sizes) / (np.std(sizes) + 1e-9))

    delay_s = _best_delay_s(misfit)
    return Match(name, mocap, delay_s, mocap.scale, misfit(delay_s), shown.flips)


def _comparable(felt: Felt, shown: Shown, flags: np.ndarray) -> tuple[FloatArray, np.ndarray]:
    """Times at which the vehicle was heard, and the body can be trusted whatever the delay."""
    grid_s = grid(felt.times_s)
    trusted = [shown.holds(flags, grid_s + delay_s) for delay_s in _DELAYS_S[::4]]
    return grid_s, np.all([unbroken(felt.times_s, grid_s), *trusted], axis=0)


def _best_delay_s(misfit: Callable[[float], float]) -> float:
    coarse_s, step_s = min(_DELAYS_S.tolist(), key=misfit), _DELAYS_S[1] - _DELAYS_S[0]
    bounds = coarse_s - step_s, coarse_s + step_s
    return float(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 2e-4}).x)
