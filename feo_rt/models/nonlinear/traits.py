"""What trials show of a model: how fast it goes and turns, and how it can stay safe for ever."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.models.nonlinear.motion import AT_REST, Motion

_MOST_MOVES = 64
_TRIAL_STEPS = 40
_MOST_BRAKING_STEPS, _MOST_CIRCLE_STEPS = 400, 20_000
PROBE_SHARE = 0.05  # of a step: so short a time shows which way a model is headed


class Traits(NamedTuple):
    """Controls are in the model's own units."""

    dt_s: float
    control_bounds: FloatArray  # lower, then upper
    state_bounds: FloatArray
    is_angle: NDArray[np.bool_]
    moves: FloatArray  # controls that span what it can do
    idle: FloatArray  # keeps it at rest, if any does
    ahead: FloatArray  # gets it furthest
    top_speed_mps: float
    run_up_s: float
    climbs: bool
    bow_m: float  # the most that one step strays from its chord
    turn_rate_radps: float  # 0 if it has no heading
    turn_radius_m: float
    braking_steps: int  # enough to come to rest; 0 if it cannot
    braking_m: float  # from the top speed
    circles: FloatArray  # for each way round, the control of the tightest; none if it can turn on the spot
    circle_steps: int
    straight: FloatArray  # the control half way between those


def measure_traits(motion: Motion, start: FloatArray, dt_s: float, size_m: float, speed_mps: float) -> Traits:
    """`size_m` is that of the workspace, and `speed_mps` the scenario's limit."""
    idle = _idle_control(motion, start, dt_s)
    moves = _moves(motion, idle)
    states, paths_m = _trials(motion, start, moves, dt_s / 2, size_m / 4)
    away_m = np.nanmax(np.linalg.norm((paths_m - paths_m[0])[..., :2], axis=2), axis=0)
    best = int(
        (away_m * (1.0 - 1e-9 * np.abs(motion.scaled(moves) - motion.scaled(idle)).sum(axis=1))).argmax()
    )
    speeds_mps = np.nan_to_num(np.linalg.norm(np.diff(paths_m, axis=0), axis=2)) * 2 / dt_s
    top_mps, cruising = float(speeds_mps.max()), states[1 + speeds_mps[:, best].argmax(), best]
    stops = [_stop(motion, state, idle, dt_s) for state in (start, cruising)]
    can_rest = all(steps for steps, _ in stops)

    def turn_rates(before: FloatArray, controls: FloatArray) -> FloatArray:
        after = motion.drive(before, motion.scaled(controls), PROBE_SHARE * dt_s)
        first, second = (
            _headings(motion, each, moves[best], idle, can_rest, dt_s) for each in (before, after)
        )
        return np.nan_to_num(np.angle(second * first.conj())) / (PROBE_SHARE * dt_s)

    rates = np.abs([turn_rates(row, moves) for row in states[::16]]) * np.isfinite(paths_m[::16, :, 0])
    rate = float(rates.max()) * (rates.max() * dt_s > 1e-4)
    pivots = can_rest and (not rate or bool((rates[:, away_m < 1e-9] > 1e-3 * rate).any()))
    circles = [] if pivots else _circles(motion, cruising if can_rest else start, moves, dt_s, speed_mps)
    circling = np.array([moves[move] for *_, move in circles]).reshape(-1, len(idle))
    return Traits(
        dt_s=float(dt_s),
        control_bounds=np.array([motion.lower, motion.upper]),
        state_bounds=motion.state_bounds,
        is_angle=motion.is_angle,
        moves=moves,
        idle=idle,
        ahead=moves[best].copy(),
        top_speed_mps=top_mps,
        run_up_s=dt_s * max(float(np.argmax(speeds_mps.max(axis=1) >= 0.9 * top_mps)) / 2, 1.0),
        climbs=bool(np.nanmax(np.abs(paths_m - paths_m[0])[..., 2]) > 1e-9),
        bow_m=float(np.nan_to_num(np.linalg.norm(np.diff(paths_m, 2, axis=0), axis=2)).max() / 2),
        turn_rate_radps=float(rate),
        turn_radius_m=float(min(circles)[0] if circles else top_mps / rate if rate else 0.0),
        braking_steps=2 * max(steps for steps, _ in stops) + 4 if can_rest else 0,
        braking_m=stops[1][1] if can_rest else 0.0,
        circles=circling,
        circle_steps=max((steps for _, steps, _ in circles), default=0),
        straight=circling.mean(axis=0) if circles else idle,
    )


def _idle_control(motion: Motion, start: FloatArray, dt_s: float) -> FloatArray:
    """One that holds the start, such as the thrust of a hover; or else the one nearest zero."""

    def change(applied: FloatArray) -> FloatArray:
        return motion.difference(motion.step(start, applied, dt_s), start)

    least = applied = np.clip(0.0, motion.lower, motion.upper)
    for _ in range(6):
        if np.abs(change(applied)).max() < 1e-3 * AT_REST:
            return applied
        applied = motion.nearer_root(change, applied)
    return least


def _moves(motion: Motion, idle: FloatArray) -> FloatArray:
    """A grid over the controls, or an even scatter where a grid would be too large."""
    levels = [np.unique(column) for column in np.transpose([motion.lower, idle, motion.middle, motion.upper])]
    if math.prod(map(len, levels)) <= _MOST_MOVES:
        return np.array(list(itertools.product(*levels)))
    rng = np.random.default_rng(0)
    return np.vstack([idle, np.transpose([rng.choice(each, _MOST_MOVES - 1) for each in levels])])


def _trials(
    motion: Motion, start: FloatArray, moves: FloatArray, step_s: float, furthest_m: float
) -> tuple[FloatArray, FloatArray]:
    """States and positions by time and move, within the state's bounds. Too far off, they are NaN."""
    rows = [np.tile(start, (len(moves), 1))]
    for _ in range(2 * _TRIAL_STEPS):
        after = np.clip(motion.drive(rows[-1], motion.scaled(moves), step_s), *motion.state_bounds)
        rows.append(np.where(np.isfinite(after).all(axis=1, keepdims=True), after, rows[-1]))
    paths_m = motion.poses(np.vstack(rows))[:, POSITION].reshape(len(rows), -1, 3)
    is_near = np.linalg.norm(paths_m - paths_m[0], axis=2) <= furthest_m
    is_near[:3] = True
    paths_m[~np.logical_and.accumulate(is_near)] = np.nan
    return np.array(rows), paths_m


def _stop(motion: Motion, state: FloatArray, idle: FloatArray, dt_s: float) -> tuple[int, float]:
    """The steps and the distance that it takes to come to rest. No steps if it does not."""
    start_m = motion.position(state)
    for steps in range(1, _MOST_BRAKING_STEPS):
        before, state = state, motion.step(state, motion.braking(state, idle, dt_s), dt_s)
        if np.abs(motion.difference(state, before)).max() < AT_REST:
            return steps, math.dist(start_m, motion.position(state))
    return 0, 0.0


def _headings(
    motion: Motion, states: FloatArray, ahead: FloatArray, idle: FloatArray, can_rest: bool, dt_s: float
) -> NDArray[np.complex128]:
    """As complex numbers: where going ahead leads, beside coasting or beside standing still."""

    def places(control: FloatArray) -> FloatArray:
        controls = np.tile(motion.scaled(control), (2 * len(states), 1))
        return motion.poses(motion.drive(states, controls, PROBE_SHARE * dt_s)[len(states) :])

    east_m, north_m, *_ = (places(ahead) - (places(idle) if can_rest else motion.poses(states))).T
    return east_m + 1j * north_m


def _circles(
    motion: Motion, start: FloatArray, moves: FloatArray, dt_s: float, speed_mps: float
) -> list[tuple[float, int, int]]:
    """The radius, steps and move of the tightest level circle each way round, and of those the slowest."""
    tightest: dict[bool, tuple[float, int, int]] = {}
    for index, move in enumerate(motion.scaled(moves)):
        first, second = np.diff(_held(motion, start, move, 2, PROBE_SHARE * dt_s)[:, :2] @ [1.0, 1.0j])
        turn, length_m = float(np.angle(second * first.conjugate())) / PROBE_SHARE, abs(first) / PROBE_SHARE
        if not (
            abs(turn) * _MOST_CIRCLE_STEPS > math.tau and 1e-9 < length_m <= speed_mps * dt_s * (1 + 1e-9)
        ):
            continue
        steps = math.ceil(math.tau / abs(turn))
        path_m = _held(motion, start, move, steps + 1, dt_s)
        chords_m = np.linalg.norm(np.diff(path_m, axis=0), axis=1)
        is_steady = np.ptp(chords_m) < 1e-6 * length_m and np.ptp(path_m[:, 2]) < 1e-9
        if is_steady and math.dist(path_m[0], path_m[steps]) < 1.01 * length_m:
            circle = float(f"{length_m / abs(turn):.3g}"), steps, index
            tightest[turn > 0] = min(circle, tightest.get(turn > 0, circle), key=lambda c: (c[0], -c[1]))
    return list(tightest.values())


def _held(motion: Motion, start: FloatArray, scaled: FloatArray, steps: int, dt_s: float) -> FloatArray:
    states = motion.drive(start[None], np.tile(scaled, (steps, 1)), dt_s)
    return motion.poses(np.nan_to_num(np.vstack([start, states])))[:, POSITION]
