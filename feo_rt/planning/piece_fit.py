"""Fits piecewise polynomials to a plan, and checks them against the limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.interpolate import BSpline

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.files.pieces import DEGREE, MAX_PIECES, Pieces
from feo_rt.geometry.columns import (
    ACCELERATION,
    MOTION,
    POSITION,
    VELOCITY,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario

_LEAST_STEPS_PER_PIECE = 3  # shorter pieces only chase the plan's switches of acceleration
_KNOT_REPEATS = 4  # leaves the jerk continuous, which the firmware turns into body rates
_FIT_SAMPLES, _CHECK_SAMPLES = 24, 200  # in each piece
_ITERATIONS = 400
_LIMIT_WEIGHTS = (100.0, 5.0, 5.0)  # on position, velocity and acceleration, with time in pieces
_RATE_SHARE = 0.98  # the fit aims this far inside the limits, to keep them between its samples too
_INSET_SHARE = 5e-4
_ZONE_ALLOWANCE_M = 0.01  # of the margin, as for plans in flight
_TOLERANCE = 1e-5  # the rounding of the vehicle's 32-bit floats

Projection = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class PiecesCheck:
    fit_error_m: float  # the largest distance from the plan at the same time
    fit_rms_m: float
    excess: dict[str, float]  # the limits that are broken, each with its excess in its own unit


def fit_pieces(trajectory: Trajectory, scenario: Scenario) -> Pieces:
    """The closest spline that starts and ends at rest and keeps the limits.

    Plain least squares rings at every switch of acceleration and overshoots its limit, so the fit alternates
    with projections onto the limits (ADMM). A plan may end at speed, so braking is added after it.
    """
    plan, start_m = _with_braking(trajectory, scenario), trajectory.states[0, POSITION]
    count = min(MAX_PIECES, math.ceil(len(plan.controls) / _LEAST_STEPS_PER_PIECE))
    piece_s = plan.end_time_s / count
    inner = np.repeat(np.arange(1, count), _KNOT_REPEATS)
    knots_s = piece_s * np.r_[[0] * (DEGREE + 1), inner, [count] * (DEGREE + 1)]
    basis = BSpline(knots_s, _resting_ends(len(knots_s) - DEGREE - 1), DEGREE)
    times_s = np.linspace(0, plan.end_time_s, count * _FIT_SAMPLES + 1)
    target_m = _positions_m(plan, times_s)
    free = _limited_fit(
        target_m - start_m,
        [basis(times_s, order) for order in range(3)],
        [weight * piece_s ** (2 * order) for order, weight in enumerate(_LIMIT_WEIGHTS)],
        _projections(scenario, target_m, start_m),
    )
    starts_s = piece_s * np.arange(count)
    taylor = np.stack([basis(starts_s, n) @ free / math.factorial(n) for n in range(DEGREE + 1)], axis=2)
    taylor[:, :, 0] += start_m
    return _slowed_and_rounded(Pieces(piece_s, taylor), scenario.spec.limits)


def check_pieces(
    team: Sequence[Pieces], trajectories: Sequence[Trajectory], scenario: Scenario
) -> PiecesCheck:
    """Judge the rounded polynomials themselves, one for each vehicle, all started at the same time."""
    times_s = np.linspace(0, max(pieces.duration_s for pieces in team), MAX_PIECES * _CHECK_SAMPLES + 1)
    positions_m, velocities, accelerations = (
        np.array([p.evaluate(times_s, n) for p in team]) for n in range(3)
    )
    limits, spec = scenario.spec.limits, scenario.spec
    above_m = positions_m[..., 2] - scenario.surface.height(positions_m[..., 0], positions_m[..., 1])
    offsets_m = np.reshape([a - b for a, b in combinations(positions_m, 2)], (-1, 3))
    excess = {
        "position": np.maximum(limits.lower - positions_m, positions_m - limits.upper),
        "speed": np.linalg.norm(velocities, axis=-1) - (limits.speed or math.inf),
        "acceleration": np.abs(accelerations) - limits.acceleration,
        "clearance": (limits.clearance or 0.0) - above_m,
        "keep-out margin": spec.keep_out.margin - _ZONE_ALLOWANCE_M - _zone_distance_m(scenario, positions_m),
        "separation": (1 - separation(offsets_m, spec.team.separation)) * min(spec.team.separation)
        - _ZONE_ALLOWANCE_M,
        "communication range": np.linalg.norm(offsets_m, axis=-1)
        - (spec.team.communication_range or math.inf)
        - _ZONE_ALLOWANCE_M,
    }
    worst = {name: float(values.max(initial=-math.inf)) for name, values in excess.items()}
    planned_s = np.linspace(0, trajectories[0].end_time_s - trajectories[0].start_time_s, len(times_s) // 4)
    gaps_m = [
        p.evaluate(planned_s) - _positions_m(t, planned_s) for p, t in zip(team, trajectories, strict=True)
    ]
    errors_m = np.linalg.norm(gaps_m, axis=-1)
    broken = {name: value for name, value in worst.items() if not value <= _TOLERANCE}
    return PiecesCheck(float(errors_m.max()), float(np.sqrt(np.mean(errors_m**2))), broken)


def _limited_fit(
    target: FloatArray, designs: list[FloatArray], weights: list[float], projections: list[Projection]
) -> FloatArray:
    """Least squares on the first design, while each design's values stay where its projection allows."""
    normal = designs[0].T @ designs[0] + sum(w * d.T @ d for w, d in zip(weights, designs, strict=True))
    inverse, pull = np.linalg.inv(normal), designs[0].T @ target
    free: FloatArray = np.asarray(np.linalg.lstsq(designs[0], target)[0], dtype=float)
    debts = [np.zeros_like(target) for _ in designs]
    for _ in range(_ITERATIONS):
        total = pull.copy()
        for design, weight, project, debt in zip(designs, weights, projections, debts, strict=True):
            debt += design @ free
            allowed = project(debt)
            debt -= allowed
            total += weight * (design.T @ (allowed - debt))
        free = inverse @ total
    return free


def _slowed_and_rounded(pieces: Pieces, limits: Limits) -> Pieces:
    """Slowing down removes what the fit left of an excess in speed or acceleration, and keeps the path."""
    times_s = np.linspace(0, pieces.duration_s, MAX_PIECES * _CHECK_SAMPLES + 1)
    speed = np.linalg.norm(pieces.evaluate(times_s, 1), axis=1).max() / (limits.speed or math.inf)
    push = (np.abs(pieces.evaluate(times_s, 2)) / limits.acceleration).max()
    slower = max(1.0, 1.001 * speed, 1.001 * math.sqrt(push))
    coefficients = pieces.coefficients / slower ** np.arange(DEGREE + 1)
    return Pieces(float(np.float32(slower * pieces.piece_s)), coefficients.astype(np.float32).astype(float))


def _with_braking(trajectory: Trajectory, scenario: Scenario) -> Trajectory:
    velocity, dt_s = trajectory.states[-1, VELOCITY], trajectory.dt_s
    steps = math.ceil(1.1 * np.max(np.abs(velocity) / scenario.spec.limits.acceleration) / dt_s) + 1
    braking = np.vstack([np.tile(-velocity / (steps * dt_s), (steps, 1)), np.zeros((2, 3))])
    return Trajectory.integrate(
        trajectory.states[0, MOTION], np.vstack([trajectory.controls[:, ACCELERATION], braking]), dt_s
    )


def _positions_m(trajectory: Trajectory, elapsed_s: FloatArray) -> FloatArray:
    return np.array([trajectory.sample(trajectory.start_time_s + each)[0][POSITION] for each in elapsed_s])


def _resting_ends(count: int) -> FloatArray:
    """Spline coefficients from free ones: the first three are zero, and the last three are equal."""
    tied = np.eye(count)[:, 3:-2]
    tied[-2:, -1] = 1.0
    return tied


def _zone_distance_m(scenario: Scenario, points_m: FloatArray) -> FloatArray:
    """In blocks, since a map can have thousands of zones."""
    blocks = np.array_split(points_m.reshape(-1, 3), points_m.size // 600 + 1)
    return np.concatenate([scenario.zones.distance(block) for block in blocks]).clip(max=1e12)


def _projections(scenario: Scenario, target_m: FloatArray, start_m: FloatArray) -> list[Projection]:
    """Onto the allowed positions (relative to the start), velocities and accelerations."""
    limits, surface = scenario.spec.limits, scenario.surface
    inset_m = _INSET_SHARE * np.subtract(limits.upper, limits.lower)
    lower_m, upper_m = (
        np.minimum(limits.lower + inset_m, start_m),
        np.maximum(limits.upper - inset_m, start_m),
    )
    speed, acceleration = _RATE_SHARE * (limits.speed or 1e12), _RATE_SHARE * np.array(limits.acceleration)

    def position(offsets_m: FloatArray) -> FloatArray:
        points_m = offsets_m + start_m
        points_m += away * np.maximum(least_m - np.sum(away * points_m, axis=1), 0.0)[:, None]
        if limits.clearance is not None:
            ground_m = surface.height(points_m[:, 0], points_m[:, 1])
            points_m[:, 2] = np.maximum(points_m[:, 2], ground_m + limits.clearance + 4 * inset_m[2])
        return np.clip(points_m, lower_m, upper_m) - start_m

    away, least_m = _zone_planes(scenario, target_m)
    return [
        position,
        lambda velocity: (
            velocity * speed / np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), speed)
        ),
        lambda push: np.clip(push, -acceleration, acceleration),
    ]


def _zone_planes(scenario: Scenario, target_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each sample, the half-space `away . point >= least` that keeps the margin from its nearest zone."""
    distances_m = _zone_distance_m(scenario, target_m)
    inside = np.flatnonzero(distances_m < scenario.spec.keep_out.margin / 2)
    if len(inside) and inside[0]:  # the added braking runs into a zone: stop at the last plane before it
        target_m = target_m[np.minimum(np.arange(len(target_m)), inside[0] - 1)]
        distances_m = _zone_distance_m(scenario, target_m)
    step_m = 1e-6
    away = np.stack(
        [_zone_distance_m(scenario, target_m + d) - distances_m for d in step_m * np.eye(3)], axis=1
    )
    away /= np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-12)
    return away, np.sum(away * target_m, axis=1) + scenario.spec.keep_out.margin - distances_m
