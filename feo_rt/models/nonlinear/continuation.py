"""The safe continuations of a nonlinear model: braking to rest, and a circle that fits.

This and `tracking` are written once for all models. For the built-in ones they are compiled, and `motion` is
the sensor's height. For a caller's own they run as they are, and `motion` is a `Motion`. Controls are in the
model's own units.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import inlined, kernel
from feo_rt.models.nonlinear.arcs import step_along_arc
from feo_rt.models.nonlinear.free_space import ROUNDING, FreeSpace, room_m, steps_to_circle
from feo_rt.models.nonlinear.motion import AT_REST
from feo_rt.models.nonlinear.traits import Traits

# How to reach a circle: which circle to turn on first and for how many steps, how many steps then to go
# straight, which circle to stay on, and the steps that it takes once round. Those are 0 if there is none.
Entry = tuple[int, int, int, int, int]


class Checks(NamedTuple):
    """How closely a step is looked at."""

    samples: int  # in each step
    open_m: float  # with this much room at its end, a step needs no other samples
    bounded: NDArray[np.int64]  # the entries of the state that have bounds


def _advance_arc(motion: float, state: FloatArray, control: FloatArray, dt_s: float) -> FloatArray:
    after = np.empty(len(state))
    step_along_arc(state, control[0], control[1], control[-1], dt_s, after)
    return after


@partial(inlined, in_kernels=_advance_arc)
def advance(motion: Any, state: FloatArray, control: FloatArray, dt_s: float) -> FloatArray:
    return motion.step(state, control, dt_s)


@partial(
    inlined, in_kernels=lambda motion, state: (state[0], state[1], state[2] if len(state) == 4 else motion)
)
def position(motion: Any, state: FloatArray) -> Vec3:
    return motion.position(state)


@partial(inlined, in_kernels=lambda motion, state, idle, dt_s: idle)
def braking(motion: Any, state: FloatArray, idle: FloatArray, dt_s: float) -> FloatArray:
    return motion.braking(state, idle, dt_s)


@register_jitable
def apart_m(first: Vec3, second: Vec3) -> float:
    return math.sqrt((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2 + (first[2] - second[2]) ** 2)


@register_jitable
def put(rows: FloatArray, row: int, values: Any) -> None:
    """`rows[row] = values`, which numba is slow to compile."""
    for j in range(len(values)):
        rows[row, j] = values[j]


@register_jitable
def checked_step(
    motion: Any, traits: Traits, checks: Checks, space: FreeSpace, state: FloatArray, control: FloatArray
) -> tuple[FloatArray, float]:
    """The state after it, and its `room_m`."""
    after, points_m = advance(motion, state, control, traits.dt_s), np.empty((checks.samples + 1, 3))
    for j in checks.bounded:
        if not traits.state_bounds[0, j] - ROUNDING <= after[j] <= traits.state_bounds[1, j] + ROUNDING:
            return after, -math.inf
    end_m = position(motion, after)
    put(points_m, 0, position(motion, state))
    put(points_m, 1, end_m)
    room = room_m(space, points_m[:2], traits.dt_s) if checks.open_m < math.inf else 0.0
    if room > checks.open_m:
        return after, room - checks.open_m / 2
    sample_s = traits.dt_s / checks.samples
    for i in range(1, checks.samples):
        put(points_m, i, position(motion, advance(motion, state, control, i * sample_s)))
    put(points_m, checks.samples, end_m)
    return after, room_m(space, points_m, sample_s)


@register_jitable
def brake_to_rest(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    state: FloatArray,
    least_m: float,
    out: FloatArray,
) -> int:
    """Returns the number of controls in `out`, or 0 if it would have less room than `least_m`."""
    for step in range(traits.braking_steps):
        control = braking(motion, state, traits.idle, traits.dt_s)
        after, room = checked_step(motion, traits, checks, space, state, control)
        if room < least_m:
            break
        put(out, step, control)
        change = 0.0
        for j in range(len(state)):
            change = max(change, abs(difference(traits, after, state, j)))
        if change < AT_REST:
            return step + 1
        state = after
    return 0


@register_jitable
def enter_circle(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    state: FloatArray,
    least_m: float,
    most_turning: int,
    most_straight: int,
) -> Entry:
    """The entry with the least turning to a circle with `least_m` of room.

    What is left of an entry after one step is an entry too, so a vehicle that follows one never loses it.
    """
    circles, arc_m = traits.circles, np.empty((3, 3))
    turned, part_s = [state, state], traits.dt_s * min(traits.circle_steps / 8.0, 1.0)
    is_clear = [True, len(circles) > 1]
    for turning in range(most_turning + 1):
        for first in range(len(circles) if turning else 1):
            if turning and is_clear[first]:
                turned[first], room = checked_step(
                    motion, traits, checks, space, turned[first], circles[first]
                )
                is_clear[first] = room >= 0.0
            if not is_clear[first]:
                continue
            here_m = position(motion, turned[first])
            next_m = position(motion, advance(motion, turned[first], traits.straight, traits.dt_s))
            stride_m, best = (
                (next_m[0] - here_m[0], next_m[1] - here_m[1], 0.0),
                (0, 0, most_straight + 1, 0, 0),
            )
            for side in range(len(circles)):
                now = turned[first]
                put(arc_m, 0, here_m)
                for i in range(1, 3):
                    now = advance(motion, now, circles[side], part_s)
                    put(arc_m, i, position(motion, now))
                straight = steps_to_circle(space, arc_m, stride_m, best[2] - 1, least_m)
                if straight >= 0:
                    best = (first, turning, straight, side, _steps_round(arc_m, part_s / traits.dt_s))
            if best[4]:
                return best
    return 0, 0, 0, 0, 0


@register_jitable
def _steps_round(arc_m: FloatArray, steps_apart: float) -> int:
    a, b = arc_m[1, 0] - arc_m[0, 0], arc_m[1, 1] - arc_m[0, 1]
    c, d = arc_m[2, 0] - arc_m[1, 0], arc_m[2, 1] - arc_m[1, 1]
    return math.ceil(math.tau * steps_apart / max(abs(math.atan2(a * d - b * c, a * c + b * d)), 1e-4))


@register_jitable
def difference(traits: Traits, state: FloatArray, other: FloatArray, j: int) -> float:
    """Of one entry. An angle goes the shorter way round."""
    apart = state[j] - other[j]
    return apart - math.tau * math.floor(apart / math.tau + 0.5) if traits.is_angle[j] else apart


@kernel
def clear_steps(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    controls: FloatArray,
    states: FloatArray,
    rooms_m: FloatArray,
) -> int:
    """How many controls keep every limit, from the first of the `states`. Fills the rest and `rooms_m`."""
    for step in range(len(controls)):
        after, rooms_m[step] = checked_step(motion, traits, checks, space, states[step], controls[step])
        put(states, step + 1, after)
        if rooms_m[step] < 0.0:
            return step
    return len(controls)


@kernel
def braking_steps(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    state: FloatArray,
    least_m: float,
    out: FloatArray,
) -> int:
    return brake_to_rest(motion, traits, checks, space, state, least_m, out)


@kernel
def circle_entry(
    motion: Any,
    traits: Traits,
    checks: Checks,
    space: FreeSpace,
    state: FloatArray,
    least_m: float,
    most: tuple[int, int],
) -> Entry:
    return enter_circle(motion, traits, checks, space, state, least_m, most[0], most[1])
