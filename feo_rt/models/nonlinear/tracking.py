"""A tracking controller for any model: pure pursuit by a search over controls, behind a safety filter.

It aims at the furthest point of the path that is due and in sight. It applies a control only if a safe
continuation follows it, and otherwise begins the continuation that it has. See `continuation`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import kernel
from feo_rt.models.nonlinear.continuation import (
    Checks,
    advance,
    apart_m,
    brake_to_rest,
    braking,
    checked_step,
    difference,
    enter_circle,
    position,
    put,
)
from feo_rt.models.nonlinear.free_space import FreeSpace, furthest_in_sight
from feo_rt.models.nonlinear.traits import PROBE_SHARE, Traits

# How safe a control is. A model that cannot turn on the spot is cornered once no circle fits.
_BLOCKED, _CLEAR, _CAN_STOP, _SAFE = range(4)
_NEAR_STRIDES = 0.75  # a vehicle this near its reference takes the reference's own control
_CROWDING_WEIGHT = 0.7  # under 1, so that getting on is always worth a squeeze


class Pursuit(NamedTuple):
    """The controller's settings."""

    points_per_step: int  # of the path
    held_steps: int  # between two searches
    refinements: int  # of the best move, each half as wide as the last
    look_ahead_m: float
    berth_m: float  # from zones, that it would rather keep
    buffer_m: float  # of room, that it keeps once it has it
    roomy_m: float  # with this much room, any continuation fits
    quick_straight: int  # steps to a circle, for a control to count as safe
    most_straight: int


class Reference(NamedTuple):
    """A path from the start, and perhaps the plan that it came from, with feedback gains for each step."""

    path_m: FloatArray
    controls: FloatArray
    gains: FloatArray
    states: FloatArray


@kernel
def track(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    pursuit: Pursuit,
    reference: Reference,
    state: FloatArray,
    least_m: float,
    out: FloatArray,
) -> None:
    """Fill `out` with controls that have `least_m` of room, or more once they gain it."""
    scratch, control, path_m = np.empty((traits.braking_steps, out.shape[1])), traits.idle, reference.path_m
    aim = searched = moved_on = 0
    for step in range(len(out)):
        here_m, due = position(motion, state), min(step * pursuit.points_per_step, len(path_m) - 1)
        miss_m = apart_m(here_m, (path_m[due, 0], path_m[due, 1], path_m[due, 2]))
        is_near = (
            step < len(reference.controls) and miss_m <= _NEAR_STRIDES * traits.top_speed_mps * traits.dt_s
        )
        if is_near:
            control, aim, moved_on = _with_feedback(traits, reference, step, state), max(aim, due), step
        safety, room = _BLOCKED, 0.0
        if is_near or 0 < step < searched + pursuit.held_steps:
            safety, room = _safety(motion, traits, checks, space, pursuit, state, control, least_m, scratch)
        if safety != _SAFE:
            is_stalled = 0 < traits.circle_steps < step - moved_on
            before, aim = aim, _next_aim(space, pursuit, path_m, aim, due, here_m, is_stalled)
            searched, moved_on = step, step if aim > before else moved_on
            aim_m = path_m[aim, 0], path_m[aim, 1], path_m[aim, 2]
            control, safety, room = _search(
                motion, traits, checks, space, pursuit, state, control, aim_m, least_m, scratch
            )
        if safety == _SAFE:
            least_m = least_m if len(traits.circles) else max(least_m, min(room, pursuit.buffer_m))
        else:
            most_turning = traits.circle_steps if len(traits.circles) else -1
            first, turning, straight, side, found = enter_circle(
                motion, traits, checks, space, state, 0.0, most_turning, pursuit.most_straight
            )
            if found:
                control = (
                    traits.circles[first]
                    if turning
                    else traits.straight
                    if straight
                    else traits.circles[side]
                )
            elif traits.braking_steps and safety != _CAN_STOP:
                control = braking(motion, state, traits.idle, traits.dt_s)
        put(out, step, control)
        state = advance(motion, state, control, traits.dt_s)


@register_jitable
def _with_feedback(traits: Traits, reference: Reference, step: int, state: FloatArray) -> FloatArray:
    control = reference.controls[step].copy()
    for j in range(len(state)):
        apart = difference(traits, state, reference.states[step], j)
        for i in range(len(control)):
            control[i] += reference.gains[step, i, j] * apart
    for i in range(len(control)):
        control[i] = min(max(control[i], traits.control_bounds[0, i]), traits.control_bounds[1, i])
    return control


@register_jitable
def _next_aim(
    space: FreeSpace, pursuit: Pursuit, path_m: FloatArray, aim: int, due: int, here_m: Vec3, is_stalled: bool
) -> int:
    """A little further on than the last, or back to where the path is in sight again."""
    ahead = (2 * pursuit.held_steps + 1) * pursuit.points_per_step
    if is_stalled:  # it has circled once without getting nearer
        return min(due + ahead, len(path_m) - 1)
    last = min(min(aim, due) + ahead, len(path_m) - 1)
    found = furthest_in_sight(space, path_m, aim + 1, last, here_m, pursuit.look_ahead_m, pursuit.berth_m)
    if found < 0:
        found = furthest_in_sight(
            space, path_m, max(aim - 4 * ahead, 0), aim, here_m, math.inf, pursuit.berth_m
        )
    return aim if found < 0 else found


@register_jitable
def _search(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    pursuit: Pursuit,
    state: FloatArray,
    best: FloatArray,
    aim_m: Vec3,
    least_m: float,
    scratch: FloatArray,
) -> tuple[FloatArray, int, float]:
    """The safest control, and of those the nearest to the aim: of the last, each move, and nudges."""
    moves, bounds, lowest, safest, its_room = len(traits.moves), traits.control_bounds, math.inf, -1, 0.0
    for trial in range(-1, moves + 2 * len(best) * pursuit.refinements):
        control = traits.moves[trial].copy() if 0 <= trial < moves else best.copy()
        if trial >= moves:
            level, j, sign = (
                (trial - moves) // (2 * len(best)),
                (trial - moves) // 2 % len(best),
                1 - 2 * (trial % 2),
            )
            control[j] += sign * (bounds[1, j] - bounds[0, j]) * 0.5 ** (level + 2)
            control[j] = min(max(control[j], bounds[0, j]), bounds[1, j])
            if control[j] == best[j]:
                continue
        cost = _distance_to_go_m(motion, traits, pursuit.held_steps, state, control, aim_m)
        if cost < lowest or safest != _SAFE:
            safety, room = _safety(motion, traits, checks, space, pursuit, state, control, least_m, scratch)
            cost += _CROWDING_WEIGHT * max(pursuit.berth_m - space.margin_m - max(room, 0.0), 0.0)
            if safety > safest or (safety == safest and cost < lowest):
                best, lowest, safest, its_room = control, cost, safety, room
    return best, safest, its_room


@register_jitable
def _distance_to_go_m(
    motion: Any, traits: Traits, steps: int, state: FloatArray, control: FloatArray, aim_m: Vec3
) -> float:
    """After holding a control: from where it could stop to the aim, and the way that turning to it takes."""
    start_m, probe_s = position(motion, state), PROBE_SHARE * traits.dt_s
    for _ in range(steps):
        state = advance(motion, state, control, traits.dt_s)
    here_m = stop_m = coasted_m = position(motion, state)
    if traits.braking_m > 0.0:
        coasted_m = position(
            motion, advance(motion, advance(motion, state, traits.idle, probe_s), traits.idle, probe_s)
        )
        times = traits.braking_m * apart_m(here_m, coasted_m) / (2.0 * probe_s * traits.top_speed_mps) ** 2
        stop_m = (
            here_m[0] + times * (coasted_m[0] - here_m[0]),
            here_m[1] + times * (coasted_m[1] - here_m[1]),
            here_m[2] + times * (coasted_m[2] - here_m[2]),
        )
    distance_m = apart_m(stop_m, aim_m)
    if not traits.turn_rate_radps:
        return distance_m
    driven_m = position(
        motion, advance(motion, advance(motion, state, traits.ahead, probe_s), traits.ahead, probe_s)
    )
    east, north = driven_m[0] - coasted_m[0], driven_m[1] - coasted_m[1]
    to_east, to_north = aim_m[0] - here_m[0], aim_m[1] - here_m[1]
    angle = abs(math.atan2(east * to_north - north * to_east, east * to_east + north * to_north))
    if not len(traits.circles):
        return distance_m + min(traits.turn_radius_m, distance_m) * angle
    # It can turn only by moving, so standing still must never look best.
    slowness = max(1.0 - apart_m(start_m, stop_m) / (0.3 * steps * traits.top_speed_mps * traits.dt_s), 0.0)
    return distance_m + traits.turn_radius_m * (2.0 * angle + 20.0 * slowness * (traits.braking_steps > 0))


@register_jitable
def _safety(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    pursuit: Pursuit,
    state: FloatArray,
    control: FloatArray,
    least_m: float,
    scratch: FloatArray,
) -> tuple[int, float]:
    """Of one step, with its room."""
    after, room = checked_step(motion, traits, checks, space, state, control)
    if room < least_m:
        return _BLOCKED, room
    if room > pursuit.roomy_m or least_m < 0.0:
        return _SAFE, room
    if (
        len(traits.circles)
        and enter_circle(motion, traits, checks, space, after, least_m, 0, pursuit.quick_straight)[4]
    ):
        return _SAFE, room
    if brake_to_rest(motion, traits, checks, space, after, least_m, scratch):
        return _CAN_STOP if len(traits.circles) else _SAFE, room
    return _CLEAR, room
