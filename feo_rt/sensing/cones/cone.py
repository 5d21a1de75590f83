"""The view cone as a footprint for the solver."""

from typing import Literal

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.jit.lanes import WIDTH, lane_array
from feo_rt.sensing.cones.cone_kernels import (
    EDGE_COLUMNS,
    HIT_COLUMNS,
    Scratch,
    Square,
    fill_coefficients,
    fill_jacobians,
)
from feo_rt.sensing.cones.height_tables import height_layers
from feo_rt.sensing.cones.rays import (
    MARCH_COLUMNS,
    POSE_COLUMNS,
    RAY_COLUMNS,
    Casting,
    aim,
    cast,
    meet_tangent_planes,
    stop_at_zones,
)
from feo_rt.sensing.footprint import Footprint, Pull
from feo_rt.sensing.samples import REACH, STRIDE, cone_pattern
from feo_rt.sensing.scene import Scene

_TOLERANCE = 1e-5  # in workspace widths
_NO_PULL = Pull(np.zeros(0), np.zeros(0, np.intp), np.zeros((0, 0)))


class ConeFootprint(Footprint):
    """A `Footprint` for poses of five columns, or of three for a camera fixed at nadir.

    With the model "raycast", every ray stops at its first hit, and the derivatives are exact. With
    "tangent", the rays meet the tangent plane at the axis's hit, which the derivatives hold fixed, as in
    the paper. A ray that misses or grazes adds nothing to the coefficients. Zones stop rays too.
    """

    can_sum = True

    def __init__(self, scene: Scene, model: Literal["raycast", "tangent"] | None = None) -> None:
        basis, sensor, width_m = scene.basis, scene.camera.sensor, scene.camera.width_m
        self._tangent = (model or sensor.model) == "tangent"
        self._pattern = cone_pattern(sensor.half_angle_deg, sensor.rings, sensor.spokes)
        self._layers = height_layers(scene.camera.surface)
        self._zones = scene.camera.sight.table
        self._casting = Casting(REACH * width_m, STRIDE * width_m, _TOLERANCE * width_m)
        per_m = 1.0 / basis.size_m
        self._square = Square(*basis.lower_m.tolist(), *per_m.tolist())
        rays = len(self._pattern)
        self._scratch = Scratch(
            lane_array(rays, HIT_COLUMNS),
            lane_array(4, EDGE_COLUMNS),
            lane_array(4 * basis.modes, rays),
            lane_array(5, basis.modes**2),
        )
        self._march, self._active = (
            lane_array(rays, MARCH_COLUMNS),
            np.zeros(1 if self._tangent else rays, np.int64),
        )
        self._blocks, self._rays = lane_array(0, POSE_COLUMNS), lane_array(0, RAY_COLUMNS)
        self._cast_from = b""

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        self._cast(poses)
        landing = (self._square, self._casting.reach_m, self._blocks, self._rays, self._scratch)
        fill_coefficients(*landing, coefficients, overhang)

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        self.pull_back(poses, _NO_PULL, jacobian, overhang_jacobian)

    def sum(self, poses: FloatArray, total: FloatArray, overhang: FloatArray) -> None:
        self.evaluate(poses, total.reshape(1, -1), overhang)

    def pull_back(
        self, poses: FloatArray, pull: Pull, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> None:
        self._cast(poses)
        landing = (self._square, self._casting.reach_m, self._blocks, self._rays, self._scratch)
        fill_jacobians(*landing, *pull, jacobian, overhang_jacobian)

    def _cast(self, poses: FloatArray) -> None:
        """A solver linearises at the poses that it evaluated last, so their rays are kept."""
        if (key := poses.tobytes()) == self._cast_from:
            return
        if len(self._blocks) != (count := -(-len(poses) // WIDTH)):
            self._blocks = lane_array(count, POSE_COLUMNS)
            self._rays = lane_array(count * len(self._pattern), RAY_COLUMNS)
        self._cast_from, blocks, rays = key, self._blocks, self._rays
        aim(poses, self._pattern, blocks, rays)
        for table in self._layers:
            cast(table, self._casting, blocks, rays, self._march, self._active)
        if self._tangent:
            meet_tangent_planes(self._casting, rays, len(self._pattern))
        if len(self._zones):
            stop_at_zones(self._zones, blocks, rays)
