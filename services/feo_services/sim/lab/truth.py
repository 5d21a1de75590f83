"""What really happened in a simulated flight, whatever the flight software believed."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec

from feo_rt.arrays import Vec3
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario

if TYPE_CHECKING:  # the launcher reads `Truth`, and need not load the compiler for that
    from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie

CRASH_MPS = 1.5  # as after a free fall from 11 cm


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


class Witness:
    """Takeoff and landing cross the fence's floor. A dip below it counts only if the vehicle climbs back."""

    def __init__(self, scenario: Scenario, vehicles: Sequence["SimulatedCrazyflie"]) -> None:
        self._scenario, self._vehicles = scenario, vehicles
        self._has_zones = bool(scenario.zones)
        self._fence_excess_m = self._keep_out_depth_m = self._from_pad_m = 0.0
        self._least_separation = math.inf
        self._motors_started = False
        self._dips_m: dict[SimulatedCrazyflie, float] = {}  # of the vehicles that have been above the floor

    def observe(self) -> None:
        self._motors_started |= any(vehicle.supervisor.flying for vehicle in self._vehicles)
        positions_m = []
        for vehicle in self._vehicles:
            if vehicle.supervisor.flying or not vehicle.record["on_ground"]:  # it may skid along the floor
                positions_m.append(vehicle.position_m)
                self._from_pad_m = max(self._from_pad_m, math.dist(positions_m[-1][:2], vehicle.pad_m))
                self._watch_fence(vehicle, positions_m[-1])
            else:
                self._dips_m.pop(vehicle, None)  # it has landed, and may fly again
        if self._has_zones and positions_m:
            depth_m = -float(self._scenario.zones.distance(positions_m).min())
            self._keep_out_depth_m = max(self._keep_out_depth_m, depth_m)
        if len(positions_m) > 1:
            self._watch_separation([v.position_m for v in self._vehicles if not v.record["on_ground"]])

    def _watch_separation(self, positions_m: Sequence[Vec3]) -> None:
        if pairs := list(itertools.combinations(positions_m, 2)):
            offsets_m = [[p - q for p, q in zip(one, other, strict=True)] for one, other in pairs]
            least = float(separation(offsets_m, self._scenario.spec.team.separation).min())
            self._least_separation = min(self._least_separation, least)

    def _watch_fence(self, vehicle: "SimulatedCrazyflie", position_m: Vec3) -> None:
        (x, y, z), limits = position_m, self._scenario.spec.limits
        (west, south, floor), (east, north, ceiling) = limits.lower, limits.upper
        excess_m = math.hypot(max(west - x, x - east, 0), max(south - y, y - north, 0), max(z - ceiling, 0))
        if z >= floor:
            excess_m = max(excess_m, self._dips_m.get(vehicle, 0.0))
            self._dips_m[vehicle] = 0.0
        elif vehicle in self._dips_m:
            self._dips_m[vehicle] = max(self._dips_m[vehicle], floor - z)
        self._fence_excess_m = max(self._fence_excess_m, excess_m)

    def truth(self) -> Truth:
        vehicles = self._vehicles
        impact_mps = max(float(vehicle.record["impact_mps"]) for vehicle in vehicles)
        cuts_m = [vehicle.cut_height_m for vehicle in vehicles if vehicle.cut_height_m is not None]
        return Truth(
            touchdown_speed=impact_mps,
            fence_excess_m=self._fence_excess_m,
            locked=any(vehicle.supervisor.locked for vehicle in vehicles),
            crashed=impact_mps > CRASH_MPS or any(vehicle.supervisor.crashed for vehicle in vehicles),
            airborne=not all(vehicle.record["on_ground"] for vehicle in vehicles),
            motors_started=self._motors_started,
            keep_out_depth_m=self._keep_out_depth_m,
            least_separation=None if math.isinf(self._least_separation) else self._least_separation,
            positions_m=[vehicle.position_m for vehicle in vehicles],
            highest_m=max(float(vehicle.record["highest_m"]) for vehicle in vehicles),
            cut_height_m=max(cuts_m, default=None),
            from_pad_m=self._from_pad_m,
        )
