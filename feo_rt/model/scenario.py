"""A checked scenario, and what it means. Each meaning is built on first use, and only once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import ScenarioFiles, ScenarioSpec
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.maps import InformationMap
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.site import Site
from feo_rt.geometry.surfaces import Bump, Hills, Surface, surface_over
from feo_rt.geometry.zones import Zones
from feo_rt.model.advice import fence_notes, sight_notes
from feo_rt.model.limits import envelope_of
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.ground import Ground
from feo_rt.sensing.samples import Camera
from feo_rt.sensing.sight import Sight


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario with its data files read. Grids are indexed [x, y] and tile the workspace."""

    spec: ScenarioSpec
    files: ScenarioFiles
    map_grid: FloatArray | None  # non-negative, not normalised
    map_points: FloatArray | None  # (n, 4): x, y, z, weight
    elevation_m: FloatArray | None  # finite: no-data cells are filled
    zones: Zones
    opaque_zones: Zones | None  # those that block the view
    load_notes: list[str] = field(default_factory=list)
    site: Site | None = None

    @staticmethod
    def from_dict(tables: Mapping[str, Any], name: str = "scenario") -> "Scenario":
        """From the tables of a scenario file, with its checks. Raises InputError.

        `map.grid`, `surface.grid` and `map.points` take arrays, laid out as in files.
        """
        from feo_rt.model.load import scenario_from_dict  # it imports this module

        return scenario_from_dict(tables, name)

    @property
    def name(self) -> str:
        return self.files.name

    @property
    def starts_m(self) -> FloatArray:
        """(vehicles, 3)"""
        return np.array([self.spec.vehicle.start, *self.spec.team.other_starts], dtype=float)

    @property
    def ends_m(self) -> FloatArray:
        """(n, 3): where the first n vehicles finish an open-loop plan.

        On a site, or if `vehicle.end` is the start, every vehicle comes back to its own start.
        """
        vehicle = self.spec.vehicle
        if self.site or vehicle.end == vehicle.start:
            return self.starts_m
        return np.array(vehicle.end or (), dtype=float).reshape(-1, 3)

    @property
    def ground_time_s(self) -> float:
        """The part of the flight time that a site's vehicles need to take off and to land."""
        limits = self.spec.limits
        if not (self.site and limits.climb and limits.descent):
            return 0.0
        return float((self.starts_m - self.site.pads_m)[:, 2].max() * (1 / limits.climb + 1 / limits.descent))

    @property
    def vehicle_count(self) -> int:
        return 1 + len(self.spec.team.other_starts)

    @cached_property
    def basis(self) -> CosineBasis:
        return CosineBasis(self.spec.workspace)

    @cached_property
    def notes(self) -> list[str]:
        """What was assumed, looks like a slip or cannot be seen, for the user."""
        if self.sight:
            return self.load_notes + sight_notes(self.ground)
        looks_down = not (self.spec.vehicle.gimbal or self.site)  # A site's fence is told of with its zones.
        return self.load_notes + (
            fence_notes(self.ground, self.camera, self.spec.limits) if looks_down else []
        )

    @cached_property
    def map(self) -> InformationMap:
        """The map to search: as written, less what the zones put out of sight."""
        return self.searchable(self.ground.written)

    def searchable(self, information: InformationMap) -> InformationMap:
        return self.ground.searchable(information)

    @cached_property
    def ground(self) -> Ground:
        written = InformationMap(self.basis, self.spec.map.gaussians, self.map_grid, self.map_points)
        return Ground(written, self.sight, self._seeable_cells)

    @cached_property
    def sight(self) -> Sight:
        zones, limits = self.opaque_zones or Zones(np.zeros((0, 6)), np.zeros((0, 5)), 0.0), self.spec.limits
        heights_m = limits.lower[2], limits.upper[2], limits.clearance or 0.0
        return Sight(zones.boxes_m, zones.cylinders_m, self.surface, *heights_m)

    @cached_property
    def surface(self) -> Surface:
        workspace, limits = self.spec.workspace, self.spec.limits
        if self.elevation_m is not None:
            return surface_over(self.elevation_m, workspace.lower, workspace.upper)
        beyond_m = self.basis.size_m.max() / 2  # past where the vehicle flies or looks
        return Hills(
            tuple(Bump(hill.height, hill.mean, hill.sigma) for hill in self.spec.surface.hills),
            np.minimum(workspace.lower, limits.lower[:2]) - beyond_m,
            np.maximum(workspace.upper, limits.upper[:2]) + beyond_m,
        )

    @cached_property
    def mean_ground_m(self) -> float:
        x_m, y_m = self.basis.cell_centres_m(32)
        return float(self.surface.height(x_m[:, None], y_m).mean())

    @cached_property
    def camera(self) -> Camera:
        limits = self.spec.limits
        return Camera(
            self.spec.sensor,
            self.surface,
            width_m=float(self.basis.size_m.max()),
            lowest_m=limits.lower[2],
            highest_m=limits.upper[2],
            start_height_m=float(self.starts_m[:, 2].max()),
            sight=self.sight,
            follows_ground=not (self.surface.is_flat or self.files.is_blind),
        )

    @cached_property
    def detector(self) -> Detector:
        return Detector(self.spec.belief, self.camera)

    @cached_property
    def obstacles(self) -> Obstacles:
        spec, team = self.spec, self.spec.team
        clearance_m = spec.limits.clearance or 0.0
        ceiling_m = math.inf if self.surface.is_flat else spec.limits.ceiling or math.inf
        apart = team.separation, team.communication_range
        return Obstacles(self.surface, clearance_m, self.zones, *apart, spec.planner.dt, ceiling_m)

    @cached_property
    def envelope(self) -> Envelope:
        """With no room left for tracking error."""
        return envelope_of(self.spec, self.surface.is_flat, 0.0)

    def _seeable_cells(self, ground: Ground) -> np.ndarray:
        from feo_rt.sensing.reach import seeable_cells  # compiled, and the streamer never asks

        footprint, spread = self.camera.sensor.footprint, self.camera.reach
        if footprint not in ("disk", "rectangle"):
            tilt_rad = self.envelope.tilt_rad if self.spec.vehicle.gimbal else 0.0
            is_own = footprint != "cone"  # which may look anywhere
            spread = np.full(2, math.tan(1.55 if is_own else min(math.atan(spread[0]) + tilt_rad, 1.55)))
        return seeable_cells(
            ground,
            self.zones,
            self.spec.limits,
            self.starts_m,
            spread,
            footprint != "rectangle" or self.spec.sensor.turns,
        )
