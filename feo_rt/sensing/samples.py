"""Where a footprint's samples land, in plain numpy. This is the definition that the kernels must match."""

import math
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.resolution import half_widths_per_height
from feo_rt.config.scenario import Sensor
from feo_rt.geometry.columns import (
    POSE_ANGLES,
    POSITION,
)
from feo_rt.geometry.surfaces import Surface
from feo_rt.sensing.sight import Sight

GRAZING = 0.02  # a ray that meets the surface at a smaller sine than this (1.1 degrees) sees nothing
REACH = 3.0  # a ray misses once it has gone this many workspace widths sideways
STRIDE = 1 / 500  # in workspace widths: a ray may pass unnoticed through ground thinner than this
_OUTLINE_POINTS = 24
_LEAST_MOVE_M = 1e-6
_RAYS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Camera:
    """A sensor, the ground that it looks at, and the heights that it is flown at."""

    sensor: Sensor
    surface: Surface
    width_m: float  # the workspace's longer side
    lowest_m: float
    highest_m: float
    start_height_m: float
    sight: Sight
    follows_ground: bool  # a disk or a rectangle grows with the height above the ground, not with z

    @property
    def half_widths(self) -> FloatArray:
        """Of the footprint along x and y, for each metre of height."""
        return np.array(half_widths_per_height(self.sensor), dtype=float)

    @property
    def reach(self) -> FloatArray:
        """As `half_widths`, whichever way the footprint is turned."""
        return np.full(2, math.hypot(*self.half_widths)) if self.sensor.turns else self.half_widths

    @property
    def radius_per_height(self) -> float:
        """Of the disk that has the footprint's area."""
        half_x, half_y = half_widths_per_height(self.sensor)
        return (
            math.sqrt(4 * half_x * half_y / math.pi)
            if self.sensor.footprint == "rectangle"
            else float(half_x)
        )

    def heights_m(self, poses: FloatArray) -> FloatArray:
        """Above the ground, of poses (n, 3 or 5)."""
        return (
            poses[:, 2] - self.surface.height(poses[:, 0], poses[:, 1])
            if self.follows_ground
            else poses[:, 2]
        )

    def headed(self, path: FloatArray) -> FloatArray:
        """For a sensor that turns: a path's positions, a tilt of 0, and as yaw the direction of travel.

        A row has the direction in which it was reached. At rest the last holds, and at the start the first.
        """
        if not self.sensor.turns:
            return path
        moves_m = np.diff(path[:, :2], axis=0, prepend=path[:1, :2])
        moving = np.flatnonzero(np.hypot(*moves_m.T) > _LEAST_MOVE_M)
        yaws = np.zeros(len(path))
        if len(moving):
            latest = moving[(np.searchsorted(moving, np.arange(len(path)), side="right") - 1).clip(0)]
            yaws = np.arctan2(moves_m[latest, 1], moves_m[latest, 0])
        return np.column_stack([path[:, POSITION], 0.0 * yaws, yaws])

    def turned(self, poses: FloatArray, offsets_m: FloatArray, sign: float = 1.0) -> FloatArray:
        """Offsets (n, M, 2) from the sensor's axes to the world's, or with a `sign` of -1 back again."""
        if not self.sensor.turns or poses.shape[1] < 5:
            return offsets_m
        cos, sin = np.cos(poses[:, 4:5]), sign * np.sin(poses[:, 4:5])
        x_m, y_m = np.moveaxis(offsets_m, -1, 0)
        return np.stack([cos * x_m - sin * y_m, sin * x_m + cos * y_m], axis=-1)

    def points(self, poses: FloatArray) -> FloatArray:
        """(n, M, 2) places that each pose looks at. A cone's ray that misses or grazes gives NaN.

        A cone's rays stop at zones. Of a disk or a rectangle, `in_sight` says which samples count.
        """
        sensor = self.sensor
        if sensor.footprint != "cone":
            return self._laid_out(poses, nadir_pattern(sensor))
        return self.hits(poses, cone_pattern(sensor.half_angle_deg, sensor.rings, sensor.spokes))[..., :2]

    def landings(self, poses: FloatArray) -> FloatArray:
        """As `points`, where those of a user's own footprint stop at zones as a cone's rays do."""
        points_m = self.points(poses)
        if not self.sight or self.sensor.footprint in ("disk", "rectangle", "cone"):
            return points_m
        return self.stopped(poses, self._on_ground(points_m))[..., :2]

    def in_sight(self, poses: FloatArray, points_m: FloatArray) -> np.ndarray:
        """(n, M): which of those places no zone hides."""
        if not self.sight or self.sensor.footprint not in ("disk", "rectangle"):
            return np.ones(points_m.shape[:2], bool)
        tops_m = self.sight.top_m(points_m[..., 0], points_m[..., 1])
        places_m = np.dstack([points_m, np.minimum(tops_m, self.highest_m)])
        return np.isfinite(tops_m) & ~self.sight.hides(poses[:, None, POSITION], places_m)

    def stopped(self, poses: FloatArray, places_m: FloatArray) -> FloatArray:
        """Places (n, M, 3), each moved towards its pose as far as the first zone between them."""
        if not self.sight:
            return places_m
        eyes_m = poses[:, None, POSITION]
        return eyes_m + self.sight.clear_share(eyes_m, places_m)[..., None] * (places_m - eyes_m)

    def outlines(self, poses: FloatArray) -> FloatArray:
        """(n, m, 2) points in order around the edge of each footprint, the first not repeated."""
        sensor = self.sensor
        count = _OUTLINE_POINTS * (3 if self.sight else 1)
        if sensor.footprint == "cone":
            return self.hits(poses, cone_pattern(sensor.half_angle_deg, 1, count)[1:])[..., :2]
        edge = _rings(np.ones(1), count)
        if sensor.footprint == "rectangle":
            edge /= np.abs(edge).max(axis=1, keepdims=True)
        return self.stopped(poses, self._on_ground(self._laid_out(poses, edge)))[..., :2]

    def hits(self, poses: FloatArray, pattern: FloatArray) -> FloatArray:
        """(n, M, 3) first hits of the rays in `pattern`, or NaN. From under the ground, each is the pose."""
        rays = (pattern @ sensor_frames(poses)).reshape(-1, 3)
        origins = np.repeat(poses[:, POSITION], len(pattern), axis=0)
        hits = np.empty_like(rays)
        for start in range(0, len(rays), _RAYS_AT_ONCE):
            part = slice(start, start + _RAYS_AT_ONCE)
            hits[part] = _first_hits(self.surface, origins[part], rays[part], self.width_m)
        return self.stopped(poses, hits.reshape(len(poses), len(pattern), 3))

    def _on_ground(self, points_m: FloatArray) -> FloatArray:
        return np.dstack([points_m, self.surface.height(points_m[..., 0], points_m[..., 1])])

    def _laid_out(self, poses: FloatArray, pattern: FloatArray) -> FloatArray:
        return poses[:, None, :2] + self.turned(
            poses, self.heights_m(poses)[:, None, None] * (self.half_widths * pattern)
        )


def nadir_pattern(sensor: Sensor) -> FloatArray:
    """(M, 2) samples of equal weight in the unit disk, or for a rectangle between -1 and 1."""
    if sensor.footprint == "rectangle":
        line = (np.arange(32) + 0.5) / 16 - 1.0
        return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    if sensor.sampling == "grid":
        count = int(1.0 / sensor.step)
        line = np.arange(-count, count + 1.0) * sensor.step
        square = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
        return square[(square**2).sum(axis=1) <= 1.0 + 1e-12]
    if sensor.sampling == "polar":
        return _rings(np.arange(1, sensor.rings + 1) / sensor.rings, sensor.spokes)
    return _rings(np.sqrt((np.arange(32) + 0.5) / 32), 32)  # rings of equal area stand in for the true disk


def cone_pattern(half_angle_deg: float, rings: int, spokes: int) -> FloatArray:
    """(M, 3) unit rays along the axis, e1 and e2 of the sensor's frame. The axis comes first."""
    angles = np.radians(half_angle_deg) * np.arange(1, rings + 1) / rings
    around = np.column_stack([np.repeat(np.cos(angles), spokes), _rings(np.sin(angles), spokes)])
    return np.vstack([[1.0, 0.0, 0.0], around])


def sensor_frames(poses: FloatArray) -> FloatArray:
    """(n, 3, 3): the axis, e1 and e2 of each pose, as rows. A pose without tilt and yaw looks down."""
    tilt, yaw = poses[:, POSE_ANGLES].T if poses.shape[1] > 3 else np.zeros((2, len(poses)))
    heading = np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros(len(poses))])
    up = np.array([0.0, 0.0, 1.0])
    lean, drop = np.sin(tilt)[:, None], np.cos(tilt)[:, None]
    return np.stack([lean * heading - drop * up, drop * heading + lean * up, np.cross(up, heading)], axis=1)


def surface_normals(surface: Surface, points: FloatArray) -> FloatArray:
    """(..., 3) upward unit normals under `points`."""
    along_x, along_y = surface.slope(points[..., 0], points[..., 1])
    normals = np.stack([-along_x, -along_y, np.ones_like(along_x)], axis=-1)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def _rings(radii: FloatArray, spokes: int) -> FloatArray:
    azimuths = 2.0 * np.pi * np.arange(spokes) / spokes
    return (radii[:, None, None] * np.column_stack([np.cos(azimuths), np.sin(azimuths)])).reshape(-1, 2)


def _first_hits(surface: Surface, origins: FloatArray, rays: FloatArray, width_m: float) -> FloatArray:
    clear_m, buried_m = _bracket(surface, origins, rays, width_m)
    for _ in range(32):
        middle_m = 0.5 * (clear_m + buried_m)
        above = _gap_m(surface, origins + middle_m[:, None] * rays) > 0.0
        clear_m, buried_m = np.where(above, middle_m, clear_m), np.where(above, buried_m, middle_m)
    hits = origins + buried_m[:, None] * rays
    facing = -(surface_normals(surface, hits) * rays).sum(axis=1)
    hits[(facing < GRAZING) & (buried_m > 0.0)] = np.nan
    return hits


def _bracket(
    surface: Surface, origins: FloatArray, rays: FloatArray, width_m: float
) -> tuple[FloatArray, FloatArray]:
    """March each ray to a length just before its first hit and one just after, which is NaN for a miss."""
    sideways = np.hypot(rays[:, 0], rays[:, 1])
    fastest_approach = np.maximum(surface.steepest * sideways - rays[:, 2], 1e-9)
    clear_m, next_m, buried_m = np.zeros(len(rays)), np.zeros(len(rays)), np.full(len(rays), np.nan)
    active = np.flatnonzero(np.isfinite(origins + rays).all(axis=1))
    while len(active):
        points = origins[active] + next_m[active, None] * rays[active]
        gap_m = _gap_m(surface, points)
        buried = gap_m <= 0.0
        buried_m[active[buried]] = next_m[active[buried]]
        escaped = (points[:, 2] > surface.highest_m) & (rays[active, 2] >= 0.0)
        going = ~buried & ~escaped & (next_m[active] * sideways[active] < REACH * width_m)
        active, gap_m = active[going], gap_m[going]
        clear_m[active] = next_m[active]
        next_m[active] += np.maximum(
            gap_m / fastest_approach[active], STRIDE * width_m + 1e-9 * next_m[active]
        )
    buried_m[buried_m * sideways > REACH * width_m] = np.nan
    return clear_m, buried_m


def _gap_m(surface: Surface, points: FloatArray) -> FloatArray:
    return points[:, 2] - surface.height(points[:, 0], points[:, 1])
