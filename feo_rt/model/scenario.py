"""A checked scenario, and what it means. Each meaning is built on first use, and only once."""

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
from feo_rt.geometry.surfaces import Bump, Hills, Surface, surface_over
from feo_rt.geometry.zones import Zones
from feo_rt.model.limits import envelope_of
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.samples import Camera


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario with its data files read. Grids are indexed [x, y] and tile the workspace."""

    spec: ScenarioSpec
    files: ScenarioFiles
    map_grid: FloatArray | None  # non-negative, not normalised
    map_points: FloatArray | None  # (n, 4): x, y, z, weight
    elevation_m: FloatArray | None  # finite: no-data cells are filled
    zones: Zones
    notes: list[str] = field(default_factory=list)  # what was assumed or looks like a slip, for the user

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
    def vehicle_count(self) -> int:
        return 1 + len(self.spec.team.other_starts)

    @cached_property
    def basis(self) -> CosineBasis:
        return CosineBasis(self.spec.workspace)

    @cached_property
    def map(self) -> InformationMap:
        return InformationMap(self.basis, self.spec.map.gaussians, self.map_grid, self.map_points)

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
        )

    @cached_property
    def detector(self) -> Detector:
        return Detector(self.spec.belief, self.camera)

    @cached_property
    def obstacles(self) -> Obstacles:
        spec, team = self.spec, self.spec.team
        clearance_m = spec.limits.clearance or 0.0
        return Obstacles(
            self.surface, clearance_m, self.zones, team.separation, team.communication_range, spec.planner.dt
        )

    @cached_property
    def envelope(self) -> Envelope:
        """With no room left for tracking error."""
        return envelope_of(self.spec, 0.0)
