"""All that a path must keep clear of."""

import math
from dataclasses import dataclass

from feo_rt.arrays import Vec3
from feo_rt.geometry.surfaces import Surface
from feo_rt.geometry.zones import Zones


@dataclass(frozen=True, eq=False)
class Obstacles:
    surface: Surface
    clearance_m: float
    zones: Zones
    separation_m: Vec3  # semi-axes of the ellipsoid around a vehicle that no other's centre enters
    communication_range_m: float | None
    step_s: float  # of the plans, which sets how closely a path is probed
    ceiling_m: float = math.inf  # above terrain; over a flat floor, the envelope holds it
