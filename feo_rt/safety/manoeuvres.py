"""The trajectories that the streamer makes for itself. Each ends at rest, and leaves the gimbal as it is."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLES,
    LEVEL_VELOCITY,
    POSITION,
    VELOCITY,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.safety.airspace import SINK_M, SINK_MPS, Airspace
from feo_rt.safety.references import References

_OVERDUE_S, _OVERDUE_MPS2 = 8.0, 0.8  # with no pose for longer, a hard landing is better than drifting on
_DT_S, _SHORTEST_STOP_S = 0.1, 1e-3
_CRUISE_MPS = 1.0
_GENTLE_MPS2 = 1.5
_TOUCHDOWN_MPS, _FLARE_M, _SEEN_SINK_M = 0.3, 0.15, 2.0
# A mocap lag cannot be seen in a level descent, and makes a brisk one overshoot into the ground.
_DESCENT_MPS_BY_HEIGHT = (1.5, 4.0), (0.5, 1.0)
# Without a position the estimate drifts ever faster, so the way down is quick, and more so from higher up.
# The ground may come sooner than the estimate says, hence a higher flare. If it comes later, the vehicle is
# sinking more slowly than it believes and would end up hovering, hence more speed under the ground.
_LEAST_BLIND_MPS = 1.2
_BLIND_TOUCHDOWN_MPS_BY_HEIGHT = (1.0, 5.0), (0.5, 0.7)
_BLIND_FLARE_SHARE = 0.12
_BLIND_MPS_PER_DEPTH = 0.4
_MOST_LEAD_MPS = 0.3  # on the vehicle: more would cut its thrust, and with it the control of its tilt
_UNASKED_MPS = 0.15
_PRESSING_MPS = 0.5  # a lead that leaves a landed vehicle so little thrust that it feels the ground
_RESUMED_MPS, _RESUMED_TOUCHDOWN_MPS, _RESUMED_MPS_PER_HEIGHT = 0.8, 0.6, 0.4
_HEIGHT_DRIFT_MPS2, _LEAST_DRIFTING_S = 0.04, 3.0  # from the accelerometer's bias
_SHIFT_SHARE_OF_SPEED = 0.7  # leaves as much again for sinking
_NEGLIGIBLE_STEPS = 1e-6
# The hop, in m/s² for each step: up by 0.16 m and, once clear of the floor, 4 cm aside and back.
_HOP_RISE = np.repeat([1.0, -1.0, 0.0], [4, 4, 3])
_HOP_SWAY = np.repeat([0.0, 1.0, -1.0, 1.0], [3, 2, 4, 2])
_HOP_M, _HOP_MPS = 0.16, 0.45
_SLOWEST_HOP = 1.5  # it is flown without a position, so beyond this the scenario's limits give way


def brake(airspace: Airspace, state: FloatArray, start_s: float) -> Trajectory:
    """Stop in a straight line, as hard as the limits allow."""
    duration_s = max(float((np.abs(state[VELOCITY]) / airspace.acceleration_mps2).max()), _SHORTEST_STOP_S)
    return _trajectory(state, -state[None, VELOCITY] / duration_s, duration_s, start_s)


def offer_brake(references: References, vehicle: int, start_s: float) -> bool:
    """If a straight stop is not clear yet, the trajectory in force goes on, and it too ends at rest.

    A reference that is at rest gets a stop that has just ended, so its time of rest is when it began to wait.
    """
    rest_s = references.rest_time_s(vehicle)
    is_at_rest = start_s >= rest_s
    start_s = max(rest_s, start_s - 2 * _SHORTEST_STOP_S) if is_at_rest else start_s
    airspace, state = references.airspace, references.state(vehicle, start_s)
    is_low = not airspace.is_aloft(tuple(state[POSITION]))
    return references.offer({vehicle: brake(airspace, state, start_s)}, start_s, is_low) is None or is_at_rest


def hop(airspace: Airspace, state: FloatArray, bearing: float, start_s: float) -> Trajectory:
    """The take-off test's, from rest on the ground."""
    slowness = max(1.0, float(airspace.acceleration_mps2.min()) ** -0.5, _HOP_MPS / airspace.speed_mps)
    slowness = min(slowness, _SLOWEST_HOP)
    top_m = max(state[2], airspace.ground_at(tuple(state[POSITION]))) + _HOP_M  # it may be measured too low
    rise = _HOP_RISE * (min(airspace.upper_m[2], top_m) - state[2]) / _HOP_M
    accelerations = np.column_stack([math.cos(bearing) * _HOP_SWAY, math.sin(bearing) * _HOP_SWAY, rise])
    return _trajectory(_at_rest(state), accelerations / slowness**2, _DT_S * slowness, start_s)


def pace(airspace: Airspace) -> tuple[float, float]:
    """The speed at which `travel` cruises, and the least acceleration with which it gets there."""
    return min(_CRUISE_MPS, airspace.speed_mps), min(float(airspace.acceleration_mps2.min()), _GENTLE_MPS2)


def travel(
    airspace: Airspace, state: FloatArray, waypoints_m: Sequence[FloatArray], start_s: float
) -> Trajectory:
    """From rest, straight to each waypoint in turn, stopping at each."""
    return _trajectory(_at_rest(state), _legs(airspace, [state[POSITION], *waypoints_m]), _DT_S, start_s)


def land(
    airspace: Airspace, state: FloatArray, waypoints_m: Sequence[FloatArray], blind: bool, start_s: float
) -> Trajectory:
    """As `travel`, then straight down and on into the ground. Whoever flies it watches for the contact."""
    path_m = [state[POSITION], *waypoints_m]
    x, y, z = path_m[-1].tolist()
    descent = _descent(airspace, z - airspace.ground_at((x, y, z)), blind)
    return _trajectory(_at_rest(state), np.vstack([_legs(airspace, path_m), descent]), _DT_S, start_s)


def blind_descent_s(airspace: Airspace, height_m: float) -> float:
    """How long it takes to reach the ground from a hover."""
    descent = _trajectory(np.zeros(6), _descent(airspace, height_m, True), _DT_S, 0.0)
    return _DT_S * int(np.argmax(descent.states[:, 2] <= -height_m))


def stop_point(airspace: Airspace, state: FloatArray) -> FloatArray:
    """Where the sideways motion can be stopped, at the present height."""
    stop_m = _level_path(state, _level_braking(airspace, state[LEVEL_VELOCITY]))[-1, :2]
    return np.append(stop_m, state[2])


def land_blind(
    airspace: Airspace, state: FloatArray, over_m: FloatArray, start_s: float
) -> Trajectory | None:
    """Sink at once, and meanwhile stop and then move towards `over_m` (x, y), as far as time allows.

    None if the vehicle is too fast to stop before the ground is near.
    """
    braking = _level_braking(airspace, state[LEVEL_VELOCITY])
    stop_m = _level_path(state, braking)[-1, :2]
    way_m = np.vstack([np.linspace(state[:2], stop_m, 8), np.linspace(stop_m, over_m, 8)])
    least_height_m = state[2] - airspace.surface.height(way_m[:, 0], way_m[:, 1]).max()
    quickest = _descent(airspace, least_height_m, True, -state[5])
    fallen_m = state[2] - _trajectory(state, quickest, _DT_S, 0.0).states[:, 2]
    if np.argmax(fallen_m >= least_height_m - _FLARE_M) < len(braking):
        return None
    # The move ends before the flare, lest the ground come early and find it moving.
    spare = max(int(np.argmax(fallen_m >= least_height_m - _blind_flare_m(least_height_m))) - len(braking), 0)
    level = np.vstack([braking, _level_shift(airspace, over_m - stop_m, spare // 2)])
    path = _level_path(state, level)
    height_m = state[2] - airspace.surface.height_at(path[-1, 0], path[-1, 1])
    descent = _descent(airspace, height_m, True, -state[5], np.hypot(path[1:, 3], path[1:, 4]).tolist())
    descent[: len(level), :2] = level
    return _trajectory(state, descent, _DT_S, start_s)


def resume_sinking(
    airspace: Airspace, state: FloatArray, unaided_s: float, asked_mps: float, start_s: float
) -> Trajectory:
    """After an outage: stop sideways, and sink from the first moment, since the next one may be near.

    `state` has the vehicle's own height and climb. It was asked to sink at `asked_mps`, and has had no pose
    for `unaided_s`.
    """
    height_m = state[2] - airspace.ground_at(tuple(state[POSITION]))
    # A touch of the ground that the accelerometer missed leaves the estimate sinking. Any slower would climb.
    has_touched = height_m < -_FLARE_M and -state[5] > asked_mps + _UNASKED_MPS
    least_mps = _PRESSING_MPS - state[5] if has_touched else 0.0

    def wanted_mps(step: int, ahead_m: float) -> float:
        blind_s = unaided_s + step * _DT_S
        # It still flies, so it cannot have sunk below its estimate by more than the height that is left.
        drift_mps = min(_HEIGHT_DRIFT_MPS2 * blind_s, 2 * ahead_m / max(blind_s, _LEAST_DRIFTING_S))
        soft_mps = max(_RESUMED_TOUCHDOWN_MPS - drift_mps, _TOUCHDOWN_MPS)
        clear_m = max(ahead_m - 2 * _FLARE_M - 0.5 * _HEIGHT_DRIFT_MPS2 * blind_s**2, 0.0)
        speed_mps = max(min(soft_mps + clear_m * _RESUMED_MPS_PER_HEIGHT, _RESUMED_MPS), soft_mps)
        return max(min(speed_mps + _OVERDUE_MPS2 * max(blind_s - _OVERDUE_S, 0.0), SINK_MPS), least_mps)

    state = state.copy()
    state[5] = max(-wanted_mps(0, height_m), min(state[5], 0.0) - _MOST_LEAD_MPS)
    level = _level_braking(airspace, state[LEVEL_VELOCITY])
    descent = _sink(height_m, -state[5], wanted_mps, min(airspace.sink_mps2, _GENTLE_MPS2), SINK_M)
    controls = np.zeros((max(len(level), len(descent)), 3))
    controls[: len(descent)], controls[: len(level), :2] = descent, level
    return _trajectory(state, controls, _DT_S, start_s)


def _blind_flare_m(height_m: float) -> float:
    return _FLARE_M + _BLIND_FLARE_SHARE * height_m


def _level_braking(airspace: Airspace, velocity_mps: FloatArray) -> FloatArray:
    """(steps, 2): in a straight line, as hard as the limits allow."""
    steps = float((np.abs(velocity_mps) / airspace.acceleration_mps2[:2]).max()) / _DT_S
    shares = np.minimum(steps - np.arange(math.ceil(steps - _NEGLIGIBLE_STEPS)), 1.0)
    return -np.outer(shares / max(steps, _NEGLIGIBLE_STEPS), velocity_mps / _DT_S)


def _level_shift(airspace: Airspace, offset_m: FloatArray, half: int) -> FloatArray:
    """(2 x half, 2): from rest to rest, over as much of `offset_m` as the limits allow."""
    half_s = max(half, 1) * _DT_S
    push_mps2 = offset_m / half_s**2
    excess = max(
        float((np.abs(push_mps2) / np.minimum(airspace.acceleration_mps2[:2], _GENTLE_MPS2)).max()),
        math.hypot(*push_mps2) * half_s / (_SHIFT_SHARE_OF_SPEED * airspace.speed_mps),
    )
    return np.outer(np.repeat([1.0, -1.0], half), push_mps2 / max(excess, 1.0))


def _level_path(state: FloatArray, accelerations: FloatArray) -> FloatArray:
    return _trajectory(state, np.pad(accelerations, ((0, 0), (0, 1))), _DT_S, 0.0).states


def _at_rest(state: FloatArray) -> FloatArray:
    return np.concatenate([state[POSITION], np.zeros(3), state[ANGLES]])


def _trajectory(state: FloatArray, accelerations: FloatArray, dt_s: float, start_s: float) -> Trajectory:
    controls = np.zeros((len(accelerations), len(state) - 3))
    controls[:, ACCELERATION] = accelerations
    return Trajectory.integrate(state, controls, dt_s, start_s)


def _legs(airspace: Airspace, path_m: list[FloatArray]) -> FloatArray:
    return np.vstack([np.empty((0, 3)), *(_leg(airspace, b - a) for a, b in pairwise(path_m))])


def _leg(airspace: Airspace, offset_m: FloatArray) -> FloatArray:
    """Speed up, cruise and slow down, each for a whole number of steps."""
    # Speed and acceleration are in legs per second here, which needs no division by a length.
    cruise_s = float(np.linalg.norm(offset_m)) / min(_CRUISE_MPS, airspace.speed_mps)
    per_acceleration_s2 = float(
        (np.abs(offset_m) / np.minimum(airspace.acceleration_mps2, _GENTLE_MPS2)).max()
    )
    ramp_s = per_acceleration_s2 / max(cruise_s, math.sqrt(per_acceleration_s2), _DT_S)
    ramp = max(1, math.ceil(ramp_s / _DT_S))
    until_slowing = max(ramp, math.ceil(cruise_s / _DT_S), math.ceil(per_acceleration_s2 / (ramp * _DT_S**2)))
    signs = np.repeat([1.0, 0.0, -1.0], [ramp, until_slowing - ramp, ramp])
    return signs[:, None] * offset_m / (ramp * until_slowing * _DT_S**2)


def _descent(
    airspace: Airspace,
    height_m: float,
    blind: bool,
    sinking_mps: float = 0.0,
    sideways_mps: Sequence[float] = (),
) -> FloatArray:
    """`sideways_mps`, after each of the first steps, takes its share of the speed limit."""
    touchdown_mps = float(np.interp(height_m, *_BLIND_TOUCHDOWN_MPS_BY_HEIGHT)) if blind else _TOUCHDOWN_MPS
    flare_m = _blind_flare_m(height_m) if blind else _FLARE_M
    limit_mps = max(airspace.speed_mps, _LEAST_BLIND_MPS * blind)
    acceleration = min(airspace.sink_mps2 if blind else float(airspace.acceleration_mps2[2]), _GENTLE_MPS2)
    top_mps = SINK_MPS if blind else float(np.interp(height_m, *_DESCENT_MPS_BY_HEIGHT))
    top_mps = min(top_mps, limit_mps)

    def wanted_mps(step: int, ahead_m: float) -> float:
        speed = min(top_mps, math.sqrt(touchdown_mps**2 + 2 * acceleration * max(ahead_m - flare_m, 0.0)))
        sideways = max(sideways_mps[step : step + 2], default=0.0)
        speed = min(speed, math.sqrt(max(limit_mps**2 - sideways**2, 0.0)))
        return min(SINK_MPS, speed - _BLIND_MPS_PER_DEPTH * ahead_m) if blind and ahead_m < 0 else speed

    return _sink(height_m, sinking_mps, wanted_mps, acceleration, SINK_M if blind else _SEEN_SINK_M)


def _sink(
    height_m: float,
    sinking_mps: float,
    wanted_mps: Callable[[int, float], float],
    acceleration_mps2: float,
    depth_m: float,
) -> FloatArray:
    """Follows the speed wanted for each step and height, and stops `depth_m` under the ground."""
    if height_m < -0.5 * depth_m:  # one descent has not been enough
        depth_m -= height_m
    speeds, change_mps = [sinking_mps], acceleration_mps2 * _DT_S
    while True:
        speed = speeds[-1]
        ahead_m = height_m - 2 * _DT_S * speed  # the wanted speed is reached a step late
        is_deep = ahead_m - speed**2 / (2 * acceleration_mps2) < 0.1 - depth_m
        wanted = 0.0 if is_deep else wanted_mps(len(speeds) - 1, ahead_m)
        speeds.append(min(max(wanted, speed - change_mps), speed + change_mps))
        height_m -= 0.5 * _DT_S * (speed + speeds[-1])
        if is_deep and speeds[-1] == 0.0:
            return np.outer(np.diff(speeds) / _DT_S, (0.0, 0.0, -1.0))
