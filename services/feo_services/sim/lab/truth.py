"""What really happened in a simulated flight, whatever the flight software believed."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec

from feo_rt.arrays import Vec2, Vec3
from feo_rt.model.scenario import Scenario

if TYPE_CHECKING:  # the launcher reads `Truth`, and need not load the compiler for that
    from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie

CRASH_MPS = 1.5  # as after a free fall from 11 cm
FALSE_FIND_M = 0.3


class Truth(msgspec.Struct, frozen=True):
    """Each figure is the worst over all vehicles and the whole flight."""

    touchdown_speed: float  # m/s, sideways included; 0 if nothing has come down
    fence_excess_m: float
    locked: bool
    crashed: bool  # it tumbled, or met the ground faster than `CRASH_MPS`
    airborne: bool
    motors_started: bool
    keep_out_depth_m: float
    least_separation: float | None  # between vehicles in the air, in units of the team's ellipsoid
    positions_m: list[Vec3]
    highest_m: float  # above the ground
    cut_height_m: float | None  # above the ground, where the motors stopped; None if none has
    from_pad_m: float  # sideways
    find_errors_m: list[float] = []  # from each find to the nearest target, in their order

    def result(self) -> dict[str, Any]:
        """What a simulated flight's result has beyond a real one's."""
        false_finds = sum(error_m > FALSE_FIND_M for error_m in self.find_errors_m)
        return {"false_finds": false_finds, "truth": msgspec.to_builtins(self)}


@dataclass
class _Worst:
    fence_excess_m: float = 0.0
    keep_out_depth_m: float = 0.0
    from_pad_m: float = 0.0
    motors_started: bool = False
    dip_m: float | None = None  # below the fence's floor; None until it has been above that


class TruthKeeper:
    """Takeoff and landing cross the fence's floor. A dip below it counts only if the vehicle climbs back."""

    def __init__(self, scenario: Scenario, vehicles: Sequence["SimulatedCrazyflie"]) -> None:
        self._zones, self._limits = scenario.zones, scenario.spec.limits
        self._semi_axes_m, self._vehicles = scenario.spec.team.separation, vehicles
        self._worst = [_Worst() for _ in vehicles]
        self._least_separations: dict[tuple[int, int], float] = {}

    def observe(self) -> None:
        aloft_m: dict[int, Vec3] = {}
        for index, (vehicle, worst) in enumerate(zip(self._vehicles, self._worst, strict=True)):
            worst.motors_started |= vehicle.supervisor.flying
            if vehicle.record["on_ground"]:
                worst.dip_m = None
            else:
                aloft_m[index] = vehicle.position_m
            if vehicle.supervisor.flying or index in aloft_m:  # it may skid along the floor
                self._watch_place(worst, vehicle.position_m, vehicle.pad_m)
        for (one, here_m), (other, there_m) in itertools.combinations(aloft_m.items(), 2):
            apart = math.hypot(
                *((p - q) / r for p, q, r in zip(here_m, there_m, self._semi_axes_m, strict=True))
            )
            self._least_separations[one, other] = min(apart, self._least_separations.get((one, other), apart))

    def _watch_place(self, worst: _Worst, position_m: Vec3, pad_m: Vec2) -> None:
        (x, y, z), limits = position_m, self._limits
        (west, south, floor), (east, north, ceiling) = limits.lower, limits.upper
        excess_m = math.hypot(max(west - x, x - east, 0), max(south - y, y - north, 0), max(z - ceiling, 0))
        if z >= floor:
            excess_m, worst.dip_m = max(excess_m, worst.dip_m or 0.0), 0.0
        elif worst.dip_m is not None:
            worst.dip_m = max(worst.dip_m, floor - z)
        worst.fence_excess_m = max(worst.fence_excess_m, excess_m)
        worst.from_pad_m = max(worst.from_pad_m, math.dist((x, y), pad_m))
        if self._zones:
            worst.keep_out_depth_m = max(worst.keep_out_depth_m, -float(self._zones.distance(position_m)))

    def truth(self, indexes: Collection[int]) -> Truth:
        """Of these vehicles, of which there must be one at least."""
        vehicles, worst = [self._vehicles[i] for i in indexes], [self._worst[i] for i in indexes]
        impact_mps = max(float(vehicle.record["impact_mps"]) for vehicle in vehicles)
        cuts_m = [vehicle.cut_height_m for vehicle in vehicles if vehicle.cut_height_m is not None]
        separations = [least for pair, least in self._least_separations.items() if set(pair) <= set(indexes)]
        return Truth(
            touchdown_speed=impact_mps,
            fence_excess_m=max(each.fence_excess_m for each in worst),
            locked=any(vehicle.supervisor.locked for vehicle in vehicles),
            crashed=impact_mps > CRASH_MPS or any(vehicle.supervisor.crashed for vehicle in vehicles),
            airborne=not all(vehicle.record["on_ground"] for vehicle in vehicles),
            motors_started=any(each.motors_started for each in worst),
            keep_out_depth_m=max(each.keep_out_depth_m for each in worst),
            least_separation=min(separations, default=None),
            positions_m=[vehicle.position_m for vehicle in vehicles],
            highest_m=max(float(vehicle.record["highest_m"]) for vehicle in vehicles),
            cut_height_m=max(cuts_m, default=None),
            from_pad_m=max(each.from_pad_m for each in worst),
        )
