"""The cells that a search is planned on: a few to a footprint's radius, and what hides them from where."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.costs.sweep_kernels import CONE, DISK, RECTANGLE, SoftOptics, Windows, sweep_kernels
from feo_rt.ergodic.maps import grid_image
from feo_rt.jit import inlined, kernel, short_kernel
from feo_rt.jit.lanes import WIDTH, lane_sum, load_run
from feo_rt.sensing.detection import LOOK_S
from feo_rt.sensing.scene import Scene
from feo_rt.sensing.sight import TOUCH
from feo_rt.sensing.sight_kernels import Indices, clear_shares, near_zones

_CELLS_PER_RADIUS, _MOST_CELLS_PER_RADIUS, _MOST_CELLS = 3.5, 8.0, 512
_LOOK_SPACING = 0.62  # in radii at full speed: the scallops between looks are 3% of the swath
_MOST_LOOKS_PER_STEP = 16
_MOST_TABLE_BYTES = 30e6
_NUDGE = 1e-5  # of a pose, in cells or radians
_LANE_BITS = 2.0 ** np.arange(WIDTH)
_NO_SHIFT = np.zeros(5)


class SearchGrid:
    """Arrays are indexed [x, y], and padded along y. `shape` is the part that tiles the workspace."""

    def __init__(self, scene: Scene, fineness: float = 1.0) -> None:
        """A `fineness` above 1 makes the cells smaller, and so the edge of a footprint sharper."""
        self.scene, camera, detector = scene, scene.camera, scene.detector
        size_m, envelope, surface = scene.basis.size_m, scene.envelope, scene.camera.surface
        per_height = max(camera.radius_per_height, 1e-6)
        is_cone = camera.sensor.footprint == "cone"
        self._base_m = scene.mean_ground_m if is_cone or camera.follows_ground else 0.0
        least_m = max(envelope.lower_m[2] - self._base_m, scene.obstacles.clearance_m, 1e-3)
        useful_m = min(detector.useful_radius_m, size_m.max() / 4) / per_height
        useful_m = min(useful_m, scene.obstacles.ceiling_m)
        most_m = min(envelope.upper_m[2] - self._base_m, scene.obstacles.ceiling_m)
        self.cruise_height_m = max(min(useful_m, most_m), least_m)
        self.height_range_m = least_m, max(most_m, least_m)
        self.low_height_m = min(max(1.2 * detector.half_radius_m / per_height, least_m), useful_m)
        # A target must be wholly in view, which narrows the footprint as flying this much lower would.
        lost_m = min(detector.settings.target_size / 2 / per_height, 0.9 * self.cruise_height_m)
        radius_m = per_height * (self.cruise_height_m - lost_m)
        cell_m = min(radius_m / _CELLS_PER_RADIUS, detector.half_radius_m / 2, size_m.max() / 24)
        if scene.camera.sight:  # or the eyes of the sight table could lie behind a wall
            cell_m = min(cell_m, scene.obstacles.zones.margin_m)
        cell_m = max(cell_m, radius_m / _MOST_CELLS_PER_RADIUS, size_m.max() / _MOST_CELLS) / fineness
        self.cell_m = float(size_m.min() / max(math.ceil(size_m.min() / cell_m), 2))
        rows, columns = np.clip(np.rint(size_m / self.cell_m), 2, 4 * _MOST_CELLS).astype(int).tolist()
        self.shape, self.radius_m = (rows, columns), max(radius_m, self.cell_m)
        self._scale = np.append(self.shape / size_m, [1.0 / self.cell_m, 1.0, 1.0])
        self._origin = np.append(scene.basis.lower_m + 0.5 / self._scale[:2], [0.0, 0.0, 0.0])

        self.kind = RECTANGLE if camera.sensor.footprint == "rectangle" and not camera.sensor.turns else DISK
        # Layers: the height in cells and, if a slope can face away from a look, the slopes along x and y.
        self.ground = np.zeros((0, 0, 0))
        self._is_own = camera.sensor.footprint == "own"
        tables_m = self._table_heights_m()
        # Only the cone's kernel gives each cell its own range, and a footprint is narrower on a table.
        if (is_cone and (envelope.gimbal or not surface.is_flat)) or (tables_m.any() and not self._is_own):
            x_m, y_m = scene.basis.cell_centres_m(self.shape)
            heights_m = surface.height(x_m[:, None], y_m) + tables_m
            self.kind, self._origin[2] = CONE, heights_m.min()
            layers = [(heights_m - heights_m.min()) / self.cell_m]
            if surface.steepest * self._slant(per_height) > 1.0:
                layers += surface.slope(*np.broadcast_arrays(x_m[:, None], y_m))
            self.ground = np.array([self.padded(layer) for layer in layers])
        self._origin[2] += lost_m
        ramps = (detector.ramps - (per_height * lost_m, 0.0)) * (1.0 / self.cell_m, self.cell_m)
        half_x, half_y = np.maximum(camera.half_widths, 1e-6).tolist()
        # A rectangle that turns sweeps what a disk as wide would, and detects as the rectangle does.
        wider = half_y / per_height if camera.sensor.turns else 1.0
        half_x = half_y if camera.sensor.turns else half_x
        chances = (
            detector.nearest_chance,
            wider * detector.half_radius_m / self.cell_m,
            ramps * (wider, 1 / wider),
        )
        self.optics = SoftOptics(
            half_x, half_y, wider * per_height, *chances, float(self.ground[:1].max(initial=0.0))
        )
        self.swath_m = 2.0 * self.radius_m * min(half_x, half_y) / per_height  # what a pass surely sweeps
        self._kernels = sweep_kernels(self.kind, bool(scene.camera.sight))
        self._follows_ground = self.kind != CONE and camera.follows_ground
        self.sight = self._sight_table()

    def padded(self, values: FloatArray) -> FloatArray:
        return np.pad(values, ((0, 0), (0, -self.shape[1] % WIDTH)))

    def looks_per_step(self, dt_s: float) -> int:
        stride_m = self.scene.envelope.speed_mps * dt_s
        return min(math.ceil(stride_m / (_LOOK_SPACING * self.radius_m)), _MOST_LOOKS_PER_STEP)

    def raised(self, places_m: FloatArray, height_m: float) -> FloatArray:
        """The z at which places (n, 2) are flown over at a height, as far as the limits allow."""
        scene, envelope = self.scene, self.scene.envelope
        ground_m = scene.camera.surface.height(places_m[:, 0], places_m[:, 1])
        wanted_m = np.maximum(height_m + (ground_m if self._base_m else 0.0), envelope.lower_m[2])
        return np.minimum(
            np.maximum(wanted_m, ground_m + 1.1 * scene.obstacles.clearance_m), envelope.upper_m[2]
        )

    def looks(self, poses: FloatArray) -> FloatArray:
        """Of poses (n, 3 or 5), in the kernels' units."""
        looks = np.zeros((len(poses), 5))
        self.fill_looks(np.array(poses, float, order="C"), looks)
        return looks

    def fill_looks(self, poses: FloatArray, looks: FloatArray) -> None:
        """As `looks`, but for any angles that the poses lack."""
        if self._is_own:
            poses = self._similar_disks(poses)
        elif self._follows_ground:
            poses = np.column_stack([poses[:, :2], self.scene.camera.heights_m(poses), poses[:, 3:]])
        _shift_and_scale(poses, self._origin[: poses.shape[1]], self._scale, looks)

    def chain(self, poses: FloatArray, by_look: FloatArray) -> None:
        """Turn derivatives by the `looks`, in the first columns of `by_look`, into those by the poses."""
        if self._is_own:
            self._chain_own(poses, by_look)
            return
        _shift_and_scale(by_look, _NO_SHIFT, self._scale, by_look)
        if self._follows_ground:
            by_look[:, :2] -= by_look[:, 2:3] * np.column_stack(self.scene.camera.surface.slope(*poses.T[:2]))

    def frame(self, looks: FloatArray, counts: FloatArray, windows: Windows) -> int:
        """This and the next two are described in `sweep_kernels`."""
        blocks = -(-self.shape[1] // WIDTH)
        return self._kernels.frame(self.optics, looks, counts, self.shape[0], blocks, windows)

    def forward(self, looks: FloatArray, counts: FloatArray, windows: Windows, *arrays: FloatArray) -> None:
        self._kernels.forward(self.optics, looks, counts, windows, self.ground, self.sight, *arrays)

    def backward(self, looks: FloatArray, counts: FloatArray, windows: Windows, *arrays: FloatArray) -> None:
        self._kernels.backward(self.optics, looks, counts, windows, self.ground, self.sight, *arrays)

    def gains(self, unfound: FloatArray, poses: FloatArray, dwell_s: float, deplete: bool) -> FloatArray:
        """What dwelling at each pose finds. With `deplete`, that is taken out of `unfound`, pose by pose."""
        looks, counts, gains = self.looks(poses), np.empty(len(poses)), np.empty(len(poses))
        counts.fill(dwell_s / LOOK_S)
        length = self.frame(looks, counts, windows := np.empty((len(looks), 4), np.intp))
        self.forward(looks, counts, windows, unfound, np.empty(length * deplete), gains)
        return gains

    @cached_property
    def seeable(self) -> FloatArray:
        """The share of each cell that some reachable pose can see."""
        if not self.scene.camera.sight:
            return self.padded(np.ones(self.shape))
        can_see = self.scene.ground.can_see
        return self.padded(grid_image(can_see.astype(float), self.shape) * can_see.mean())

    def _slant(self, half_width: float) -> float:
        """The furthest that a look reaches sideways. Both are per unit of height."""
        envelope = self.scene.envelope
        return math.tan(min(math.atan(half_width) + (envelope.tilt_rad if envelope.gimbal else 0.0), 1.4))

    def _table_heights_m(self) -> FloatArray:
        """Above the ground, of the furniture that the map lies on at each cell's centre."""
        sight, (x_m, y_m) = self.scene.camera.sight, self.scene.basis.cell_centres_m(self.shape)
        if not sight:
            return np.zeros(self.shape)
        return np.nan_to_num(
            sight.top_m(x_m[:, None], y_m) - sight.surface.height(x_m[:, None], y_m), posinf=0.0
        )

    def _sight_table(self) -> NDArray[np.uint8]:
        """For an eye at cruising height over each cell, a bit for each cell near it: 0 if it is hidden."""
        scene, ground = self.scene, self.scene.ground
        if not scene.camera.sight:
            return np.zeros((0, 0, 0, 0), np.uint8)
        from scipy.ndimage import distance_transform_edt

        centres_m = np.stack(np.meshgrid(*scene.basis.cell_centres_m(self.shape), indexing="ij"), axis=-1)
        eyes_m = np.dstack(
            [centres_m, self.raised(centres_m.reshape(-1, 2), self.cruise_height_m).reshape(self.shape)]
        )
        tables_m = self._table_heights_m()
        tops_m = tables_m + scene.camera.surface.height(centres_m[..., 0], centres_m[..., 1])
        over_m = np.maximum(eyes_m[..., 2], tops_m + scene.obstacles.zones.margin_m)
        eyes_m[..., 2] = np.where(tables_m > 0.0, over_m, eyes_m[..., 2])
        # A cell whose centre is in a wall is represented by its part beside the wall.
        nearest = distance_transform_edt(
            np.isinf(ground.height_m), return_distances=False, return_indices=True
        )
        i, j = nearest[:, *ground.cells_at(centres_m)]
        places_m = np.array(
            [
                *map(
                    self.padded,
                    (ground.x_m[i], ground.y_m[j], np.minimum(ground.height_m[i, j], eyes_m.max())),
                )
            ]
        )
        spread = self._slant(max(self.optics[:2]))
        widest = spread * (scene.envelope.upper_m[2] - scene.camera.surface.lowest_m) / self.cell_m
        affordable = math.sqrt(2 * _MOST_TABLE_BYTES / math.prod(self.shape)) - WIDTH
        reach = int(max(min(widest + 3, affordable, max(self.shape)), _CELLS_PER_RADIUS + 3))
        table = np.full((*self.shape, 2 * reach + 1, 2 * reach // WIDTH + 2), 255, np.uint8)
        zones = scene.camera.sight.table
        blocks_m = places_m[:2].reshape(2, self.shape[0], -1, WIDTH)
        boxes_m = np.stack([*blocks_m.min(axis=3), *blocks_m.max(axis=3)], axis=-1)
        _hide(zones, eyes_m, places_m, boxes_m, (reach + 1) * self.cell_m, table)
        return table

    def _chain_own(self, poses: FloatArray, by_look: FloatArray) -> None:
        """A caller's function has no derivatives."""
        scale = self._scale[: poses.shape[1]]
        changes = [self.looks(poses + nudge) - self.looks(poses - nudge) for nudge in np.diag(_NUDGE / scale)]
        by_look[:, : len(scale)] = np.einsum("pnl,nl->np", changes, by_look[:, :5]) * scale / (2 * _NUDGE)

    def _similar_disks(self, poses: FloatArray) -> FloatArray:
        """Centre and height of the disk with the same mean and spread as a caller's own footprint."""
        points_m = self.scene.camera.points(poses)
        lands = np.isfinite(points_m[..., :1])
        points_m, count = np.where(lands, points_m, 0.0), np.maximum(lands.sum(axis=1), 1)
        centres_m = points_m.sum(axis=1) / count
        squares = (lands * (points_m - centres_m[:, None]) ** 2).sum(axis=(1, 2)) / count[:, 0]
        return np.column_stack([centres_m, np.sqrt(2.0 * squares) / self.optics.radius])


@short_kernel
def _shift_and_scale(rows: FloatArray, origin: FloatArray, scale: FloatArray, out: FloatArray) -> None:
    """As many columns as `origin` has."""
    for row in range(len(rows)):
        for j in range(len(origin)):
            out[row, j] = (rows[row, j] - origin[j]) * scale[j]


@inlined
def _keep_between(
    zones: FloatArray,
    near: Indices,
    count: int,
    eye: Vec3,
    boxes_m: FloatArray,
    row: int,
    block: int,
    between: Indices,
) -> int:
    """List those of the `near` zones that reach into the rectangle round an eye and a block."""
    west, south = min(eye[0], boxes_m[row, block, 0]), min(eye[1], boxes_m[row, block, 1])
    east, north = max(eye[0], boxes_m[row, block, 2]), max(eye[1], boxes_m[row, block, 3])
    kept = 0
    for slot in range(count):
        zone = near[slot]
        between[kept] = zone
        is_across = (zones[zone, 0] <= east) & (zones[zone, 3] >= west)
        kept += is_across & (zones[zone, 1] <= north) & (zones[zone, 4] >= south)
    return kept


@kernel
def _hide(
    zones: FloatArray,
    eyes_m: FloatArray,
    places_m: FloatArray,
    boxes_m: FloatArray,
    reach_m: float,
    table: NDArray[np.uint8],
) -> None:
    """`places_m` is (3, rows, padded columns). `boxes_m` has each block's west, south, east and north."""
    near, between = np.empty(len(zones), np.int64), np.empty(len(zones), np.int64)
    rows, columns, reach, plane = table.shape[0], table.shape[1], table.shape[2] // 2, places_m[0].size
    for eye_i in range(rows):
        for eye_j in range(columns):
            eye = x, y, _ = eyes_m[eye_i, eye_j, 0], eyes_m[eye_i, eye_j, 1], eyes_m[eye_i, eye_j, 2]
            count = near_zones(zones, x - reach_m, y - reach_m, x + reach_m, y + reach_m, near)
            first, last = (eye_j - reach) // WIDTH, min(eye_j + reach, columns - 1) // WIDTH
            for i in range(max(eye_i - reach, 0), min(eye_i + reach + 1, rows) if count else 0):
                for block in range(max(first, 0), last + 1):
                    kept = _keep_between(zones, near, count, eye, boxes_m, i, block, between)
                    if kept == 0:
                        continue
                    at = i * places_m.shape[2] + WIDTH * block
                    east, north = load_run(places_m, at, WIDTH), load_run(places_m, plane + at, WIDTH)
                    shares = clear_shares(
                        zones, between, kept, eye, east, north, load_run(places_m, 2 * plane + at, WIDTH)
                    )
                    bits = np.where(shares < 1.0 - TOUCH, 0.0, load_run(_LANE_BITS, 0, WIDTH))
                    table[eye_i, eye_j, i - eye_i + reach, block - first] = int(lane_sum(bits))
