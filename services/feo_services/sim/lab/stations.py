"""Two Lighthouse base stations, and the sweeps of theirs that reach one vehicle's deck.

Noise, gaps and the error of the survey follow the recordings of Bitcraze's positioning_dataset.
"""

import math

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.jit import kernel
from feo_rt.model.scenario import Scenario
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.lighthouse import (
    PLANE_SLOPES,
    SENSORS_M,
    LighthouseDeck,
    in_station_frame,
    sweep_angle,
)
from feo_services.sim.vehicle.record import Records
from feo_services.sim.vehicle.spatial import UP, add, compose, dot, quat, rotate, turn, vec

_TURN_PERIODS_S = (959_000 / 48e6, 957_000 / 48e6)  # of channels 1 and 2
_BEYOND_FENCE_M, _ABOVE_FENCE_M, _LEAST_HEIGHT_M = 0.3, 1.5, 2.5
_HALF_VIEW = math.radians(75), math.radians(55)  # sideways, and up or down
_PLANE_AGES_S = (0.009, 0.002)  # when the firmware has both
_ANGLE_NOISE = 4e-5
# What calibration and survey leave over: an error of angle that varies smoothly with the direction.
_WARP_M, _WARP_PER_RADIAN = 0.012, 4.0
# Spells of full reception take turns with gaps, in which one station or both give no usable sweep.
_MEAN_SPELL_S, _MEAN_RESTING_SPELL_S = 0.28, 1.3
_TOTAL_GAP_SHARE = 0.38
_TOTAL_GAP_S, _SINGLE_GAP_S = (0.2, 0.5, 0.83), (0.36, 0.85, 3.5)  # median, spread of the logarithm, longest
_RESTING_GAP_S = 0.45  # at most


class Stations:
    """In opposite corners above the fence, aimed at the middle of the floor, where they were surveyed."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        (west, south, _), (east, north, top) = scenario.spec.limits.lower, scenario.spec.limits.upper
        x, y = (west + east) / 2, (south + north) / 2
        middle_m = x, y, scenario.surface.height_at(x, y)
        height_m = max(top + _ABOVE_FENCE_M, middle_m[2] + _LEAST_HEIGHT_M)
        self.poses = [
            _aimed((west - _BEYOND_FENCE_M, south - _BEYOND_FENCE_M, height_m), middle_m),
            _aimed((east + _BEYOND_FENCE_M, north + _BEYOND_FENCE_M, height_m), middle_m),
        ]
        warp = _WARP_M / math.dist(self.poses[0][:3], middle_m)
        # For each station and plane: the warp's size, its phase, and the way in which it varies.
        self.warps = np.stack([np.full((2, 2), warp), *random.uniform(0, 2 * math.pi, (2, 2, 2))], axis=-1)
        self.faulty = int(random.integers(len(self.poses)))  # the one that a fault hides or turns
        self._turning_way = float(random.choice((-1, 1)))

    def true_pose(self, station: int, turned_deg: float) -> FloatArray:
        pose = self.poses[station]
        if not turned_deg or station != self.faulty:
            return pose
        turned = compose(turn(UP, self._turning_way * math.radians(turned_deg)), quat(pose[3:]))
        return np.array([*pose[:3], *turned])


class Sweeps:
    def __init__(self, stations: Stations, vehicle: SimulatedCrazyflie, random: np.random.Generator) -> None:
        self._stations, self._vehicle = stations, vehicle
        self._noise, self._chance, throttle = random.spawn(3)
        self._deck = LighthouseDeck(vehicle.records, stations.poses, throttle)
        vehicle.fit_deck(self._deck)
        self._surveyed = self._deck.surveyed
        self._turns_s = [random.uniform(0, period_s) for period_s in _TURN_PERIODS_S]
        self.due_s = min(self._turns_s)
        self._missing: tuple[int, ...] = ()
        self._changes_s = self._chance.exponential(_MEAN_RESTING_SPELL_S)
        _measure(vehicle.records, stations.poses[0], stations.warps[0], np.zeros((4, 2)))  # compiles it

    def emit(self) -> None:
        """The turn of a rotor that is due. Call it once the vehicle has flown to `due_s`."""
        vehicle, stations, faults = self._vehicle, self._stations, self._vehicle.faults
        now_s, station = self.due_s, self._turns_s.index(self.due_s)
        self._turns_s[station] += _TURN_PERIODS_S[station]
        self.due_s = min(self._turns_s)
        if now_s >= self._changes_s:
            self._change_reception(now_s)
        self._deck.surveyed = 0 if "no-geometry" in faults else self._surveyed
        is_alone = "station-loss" in faults
        is_lit = "positioning-loss" not in faults and not (is_alone and station == stations.faulty)
        # The one recording with a single station in view has only as many gaps as two have in common.
        is_missing = station in self._missing and not (is_alone and len(self._missing) == 1)
        if is_lit and not is_missing:
            angles = self._noise.normal(0.0, _ANGLE_NOISE, (len(SENSORS_M), 2))
            pose = stations.true_pose(station, faults.get("station-moved", 0.0))
            is_lit = _measure(vehicle.records, pose, stations.warps[station], angles)
            if is_lit:
                self._deck.take_sweeps(station, angles, now_s)
        self._deck.refresh_status(now_s, is_lit)

    def _change_reception(self, now_s: float) -> None:
        chance, rests = self._chance, bool(self._vehicle.record["on_ground"])
        if self._missing:
            self._missing = ()
            spell_s = max(_TURN_PERIODS_S) + chance.exponential(
                _MEAN_RESTING_SPELL_S if rests else _MEAN_SPELL_S
            )
        else:
            is_total = chance.random() < _TOTAL_GAP_SHARE
            self._missing = (0, 1) if is_total else (int(chance.integers(2)),)
            median_s, spread, longest_s = _TOTAL_GAP_S if is_total else _SINGLE_GAP_S
            spell_s = min(
                chance.lognormal(math.log(median_s), spread), _RESTING_GAP_S if rests else longest_s
            )
        self._changes_s = now_s + spell_s


def _aimed(position_m: Vec3, target_m: Vec3) -> FloatArray:
    x, y, z = add(target_m, position_m, -1.0)
    attitude = compose(turn(UP, math.atan2(y, x)), turn((0.0, 1.0, 0.0), math.atan2(-z, math.hypot(x, y))))
    return np.array([*position_m, *attitude])


@kernel
def _measure(records: Records, pose: FloatArray, warps: FloatArray, angles: FloatArray) -> bool:
    """Adds each sweep's angle to `angles`, unless the deck faces away or is out of the station's view."""
    vehicle = records[0]
    position_m, attitude = vec(vehicle.position_m), quat(vehicle.attitude)
    x, y, z = in_station_frame(pose, position_m)
    sideways, upward = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    faces_it = dot(rotate(attitude, UP), add(vec(pose), position_m, -1.0)) > 0
    if not faces_it or abs(sideways) > _HALF_VIEW[0] or abs(upward) > _HALF_VIEW[1]:
        return False
    for plane in range(2):
        size, phase, way = vec(warps[plane])
        along = _WARP_PER_RADIAN * (sideways * math.cos(way) + upward * math.sin(way))
        then_m = add(position_m, vec(vehicle.velocity_mps), -_PLANE_AGES_S[plane])
        for sensor in range(len(SENSORS_M)):
            point_m = in_station_frame(pose, add(then_m, rotate(attitude, SENSORS_M[sensor]), 1.0))
            angles[sensor, plane] += sweep_angle(point_m, PLANE_SLOPES[plane])
            angles[sensor, plane] += size * (math.sin(phase + along) - math.sin(phase))
    return True
