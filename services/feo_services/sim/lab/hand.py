"""An operator's hand: it lifts a vehicle, waves and rocks it, and puts it back."""

import math
from collections import deque

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.spatial import UP, add, compose, turn

_LIFT_M, _LIFT_S = 0.4, 1.0
_SWING_M, _SWING_ANGLE = 0.15, math.radians(30)  # at most, each way, along and about each axis
_STROKE_S = (0.5, 0.8)


class Hand:
    def __init__(self, vehicle: SimulatedCrazyflie, duration_s: float, random: np.random.Generator) -> None:
        self._vehicle, self._next_s = vehicle, vehicle.time_s
        place_m, attitude = vehicle.position_m, tuple(vehicle.record["attitude"].tolist())
        raised_m = add(place_m, UP, _LIFT_M)
        self._moves: deque[tuple[Vec3, Quaternion, float]] = deque([(raised_m, attitude, _LIFT_S)])
        for _ in range(math.ceil(duration_s / np.mean(_STROKE_S))):
            shift, swing = random.uniform(-1, 1, (2, 3)).tolist()
            pose = add(raised_m, shift, _SWING_M), compose(attitude, turn(swing, _SWING_ANGLE))
            self._moves.append((*pose, random.uniform(*_STROKE_S)))
        self._moves += [(raised_m, attitude, _STROKE_S[1]), (place_m, attitude, _LIFT_S)]

    def move(self) -> bool:
        """Call often. Returns whether it still holds the vehicle."""
        if self._vehicle.time_s < self._next_s:
            return True
        if not self._moves:
            self._vehicle.release()
            return False
        position_m, attitude, duration_s = self._moves.popleft()
        self._vehicle.carry(position_m, attitude, duration_s)
        self._next_s = self._vehicle.time_s + duration_s
        return True
