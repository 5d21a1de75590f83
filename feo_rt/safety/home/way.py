"""One vehicle's way back to a point over its pad. The landing from there is like any other."""

import math
from collections.abc import Callable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.safety import manoeuvres
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router

_ARRIVAL_M = 1e-3
_MOST_TRIES = 60  # a quarter of a second apart while it waits, and a leg apart while it moves
_SPARE_S = 3.0  # to notice, and for the last stretch down
_RAMPS = 3  # braking from the search, and stops at corners
_WAIT_FOR_OTHERS_S = 5.0


class WayHome:
    """Times are those of the setpoints, which may run ahead of the clock."""

    def __init__(self, vehicle: int, references: References, router: Router) -> None:
        self._vehicle, self._references, self._router = vehicle, references, router
        self._goal_m, self._tries = np.zeros(3), 0
        self._length_m: Callable[[FloatArray], float] = lambda _: 0.0

    @property
    def is_blocked(self) -> bool:
        return self._tries > _MOST_TRIES

    def mark(self, goal_m: FloatArray) -> None:
        """A point that the take-off passes, so the way down from it is clear."""
        self._goal_m = goal_m

    def survey(self, start_m: FloatArray) -> None:
        """For `duration_s`. Too slow for a tick, so it is done before the pad is known, by the start."""
        self._length_m = self._router.lengths_to(start_m)

    def duration_s(self, position_m: FloatArray) -> float:
        """From searching there to the ground, on the safe side."""
        airspace = self._references.airspace
        cruise_mps, push_mps2 = manoeuvres.pace(airspace)
        x, y, z = self._goal_m.tolist()
        length_m = (
            self._length_m(position_m)
            + self._length_m(self._goal_m)
            + 2 * (z - airspace.ground_at((x, y, z)))
        )  # it sinks more slowly
        waiting_s = _WAIT_FOR_OTHERS_S if self._router.is_team else 0.0
        return length_m / cruise_mps + _RAMPS * cruise_mps / push_mps2 + waiting_s + _SPARE_S

    def steer(self, state: FloatArray, time_s: float) -> bool:
        """From rest: go as near as the others allow just now. Returns whether it has arrived."""
        if math.dist(state[POSITION], self._goal_m) < _ARRIVAL_M:
            return True
        references, self._tries = self._references, self._tries + 1
        if route_m := self._router.towards(
            state[POSITION], self._goal_m, references.traffic(self._vehicle, time_s)
        ):
            references.offer(
                {self._vehicle: manoeuvres.travel(references.airspace, state, route_m, time_s)}, time_s
            )
        elif not references.others_fly(self._vehicle):  # so no way will open
            self._tries += _MOST_TRIES
        return False
