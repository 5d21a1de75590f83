"""A vehicle's pose at any recent instant."""

import bisect
from collections import deque

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.geometry.rotations import normalised
from feo_rt.geometry.vectors import moved
from feo_services.messages.mocap import State

_KEPT_S = 10.0  # longer than any detector that is of use
_WIDEST_GAP_S = 0.12  # across a wider one, the tilt is anybody's guess
_FARTHEST_AHEAD_S = 0.03


def is_placed(state: State, has_deck: bool) -> bool:
    """Whether its pose can place a detection. A deck's own filter bridges its routine gaps."""
    is_bridged = has_deck and state.last_measured_s == state.time_s
    return (state.measured or is_bridged) and any(state.quaternion)


class PoseHistory:
    def __init__(self) -> None:
        self._states: deque[State] = deque()

    def add(self, state: State) -> None:
        states = self._states
        if not states or state.time_s > states[-1].time_s:
            states.append(state)
            while states[0].time_s < state.time_s - _KEPT_S:
                states.popleft()

    def at(self, time_s: float) -> tuple[Vec3, Quaternion] | None:
        """`time_s` is as the states count it: by their arrival."""
        states = self._states
        index = bisect.bisect_right(states, time_s, key=lambda state: state.time_s)
        if index == 0:
            return None
        before = states[index - 1]
        since_s = time_s - before.time_s
        if index == len(states):
            pose = moved(before.position_m, before.velocity_mps, since_s), normalised(before.quaternion)
            return pose if since_s <= _FARTHEST_AHEAD_S else None
        after = states[index]
        if after.time_s - before.time_s > _WIDEST_GAP_S:
            return None
        share = since_s / (after.time_s - before.time_s)
        pairs = list(zip(before.quaternion, after.quaternion, strict=True))
        sign = 1.0 if sum(a * b for a, b in pairs) >= 0 else -1.0  # q and -q are one rotation
        x, y, z, w = (a + share * (sign * b - a) for a, b in pairs)
        return moved(before.position_m, moved(after.position_m, before.position_m, -1.0), share), normalised(
            (x, y, z, w)
        )
