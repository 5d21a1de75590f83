"""Eight Loco anchors, and the packets of theirs that reach one vehicle's deck.

No recording stands behind these errors. They are sized to give the 10 cm that Bitcraze states.
"""

import itertools
import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.loco import LocoDeck

_ROUND_S = 0.016
_BEYOND_FENCE_M, _LOW_M, _LEAST_HIGH_M = 0.5, 0.15, 2.5
_NOISE_M = 0.07
_BIAS_M, _BIAS_WAVELENGTH_M = 0.1, 6.0  # an antenna's delay depends on the direction
_LOST_SHARE, _REFLECTED_SHARE, _DETOUR_M = 0.2, 0.01, 1.0


class Anchors:
    """At the corners of a box around the fence."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        (west, south, _), (east, north, top) = scenario.spec.limits.lower, scenario.spec.limits.upper
        floor_m = scenario.surface.height_at((west + east) / 2, (south + north) / 2)
        corners_m = itertools.product(
            (west - _BEYOND_FENCE_M, east + _BEYOND_FENCE_M),
            (south - _BEYOND_FENCE_M, north + _BEYOND_FENCE_M),
            (floor_m + _LOW_M, max(top + _BEYOND_FENCE_M, floor_m + _LEAST_HIGH_M)),
        )
        self.positions_m = np.array(list(corners_m))
        ways = random.normal(size=self.positions_m.shape)
        self._waves_per_m = 2 * math.pi / _BIAS_WAVELENGTH_M * ways / np.linalg.norm(ways, axis=1)[:, None]
        self._phases = random.uniform(0, 2 * math.pi, len(ways))
        self.faulty = int(random.integers(len(ways)))  # the one that a fault hides or moves
        heading = random.uniform(0, 2 * math.pi)
        radius_m = math.dist(self.positions_m[0, :2], self.positions_m[-1, :2]) / 2
        self._shift_m_per_radian = radius_m * np.array([math.cos(heading), math.sin(heading), 0.0])

    def distances_m(self, position_m: FloatArray, turned_deg: float) -> FloatArray:
        """With their biases. An anchor has no direction, so it moves as far as that turn would swing it."""
        anchors_m = self.positions_m
        if turned_deg:
            anchors_m = anchors_m.copy()
            anchors_m[self.faulty] += math.radians(turned_deg) * self._shift_m_per_radian
        biases_m = _BIAS_M * np.sin(self._waves_per_m @ position_m + self._phases)
        return np.sqrt(np.square(anchors_m - position_m).sum(axis=1)) + biases_m


class Packets:
    def __init__(self, anchors: Anchors, vehicle: SimulatedCrazyflie, random: np.random.Generator) -> None:
        self._anchors, self._vehicle, self._random = anchors, vehicle, random
        self._deck = LocoDeck(vehicle.records, anchors.positions_m)
        vehicle.fit_deck(self._deck)
        self.due_s = random.uniform(0, _ROUND_S)

    def emit(self) -> None:
        """One round of the anchors. Call it once the vehicle has flown to `due_s`."""
        faults, random = self._vehicle.faults, self._random
        true_m = self._anchors.distances_m(
            self._vehicle.record["position_m"], faults.get("station-moved", 0.0)
        )
        distances_m, chances = random.normal(true_m, _NOISE_M), random.random(len(true_m))
        distances_m[chances > 1 - _REFLECTED_SHARE] += random.exponential(_DETOUR_M)
        distances_m[chances < (1.0 if "positioning-loss" in faults else _LOST_SHARE)] = math.nan
        if "station-loss" in faults:
            distances_m[self._anchors.faulty] = math.nan
        self._deck.surveyed = "no-geometry" not in faults
        self._deck.take_distances(distances_m, self.due_s)
        self.due_s += _ROUND_S
