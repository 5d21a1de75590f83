"""The map from above: information, terrain and zones, under each vehicle's path, plan and footprint."""

import numpy as np
from rich.color import Color, ColorSystem

from feo_rt.arrays import FloatArray
from feo_rt.pictures import overhead
from feo_tools.dashboard.canvas import BAD, BRIGHT, GOOD, PAPER, WARNING, Canvas, pack, unpack
from feo_tools.dashboard.view import FlightView, VehicleView
from feo_tools.drawing.unpack import density_of

FOOTPRINT, UNSEEN, ZONE = 0xFFE066, 0x204E6A, 0x8A929E
_ZONE_PAPER = 0x3A3F47
_CELLS = 128
_UNSEEN_HAZE, _HAZE_LOOKS = np.array([0, 28, 40]), 5  # lies on ground not yet in view; lifts twice a second
_CONTOUR_LIGHT, _FURNITURE_LIGHT = 18, 45
_UPPER_HALF = ord("▀")
_SHADES = np.array([ord(shade) for shade in "  .:░▒"])
_FEW_COLOURS = np.array(
    [
        Color.from_ansi(number).get_truecolor()
        for number in (*range(233, 242), 53, 54, 89, 90, 125, 126, 161, 167, 203, 209, 215)
    ],
    float,
)
_ARROWS = "→↗↑↖←↙↓↘"
_VISIBLE_TILT = 0.1  # rad


class TopView:
    def __init__(self, view: FlightView, colours: ColorSystem | None) -> None:
        self._view, self._colours = view, colours
        self._basis = view.scenario.basis
        self._relief = overhead.relief(view.scenario, _CELLS)
        self._density = view.scenario.map.image(_CELLS)
        self._backdrop: tuple[tuple[int, ...], Canvas, FloatArray] | None = None

    def fit(self, max_width: int, max_height: int) -> tuple[int, int]:
        """The largest size in cells that keeps the workspace's shape. A cell is twice as tall as wide."""
        aspect = 2.0 * self._basis.size_m[0] / self._basis.size_m[1]
        width = min(max_width, max(round(max_height * aspect), 8))
        return width, min(max_height, max(round(width / aspect), 4))

    def draw(self, canvas: Canvas) -> None:
        backdrop, cell_rgb = self._backdrop_for(canvas)
        canvas.cells[:] = backdrop.cells
        for index, vehicle in enumerate(self._view.vehicles):
            self._draw_paths(canvas, vehicle, overhead.vehicle_colour(index))
        seen = [
            (i, pose) for i, vehicle in enumerate(self._view.vehicles) if (pose := vehicle.pose) is not None
        ]
        if seen:
            poses = np.array([pose for _, pose in seen])
            for pose, outline_m in zip(poses, self._view.scenario.camera.outlines(poses), strict=True):
                self._draw_footprint(canvas, pose, outline_m)
        drawn = canvas.cells[..., 0] != backdrop.cells[..., 0]
        canvas.cells[drawn, 2] = pack(cell_rgb[drawn])  # dots leave one colour for both halves of a cell
        for place_m in self._view.suspects_m:
            canvas.text(*self._cell_of(canvas, np.array(place_m)), "?", PAPER, WARNING)
        for find in self._view.finds:
            canvas.text(*self._cell_of(canvas, np.array(find.place_m)), "★", PAPER, GOOD)
        for index, pose in seen:
            self._draw_marker(canvas, index, pose)

    def draw_coverage(self, canvas: Canvas) -> None:
        """What has been seen so far, as the planner's modes describe it, on the map's colour scale."""
        memory, modes = self._view.memory, self._basis.modes
        density = np.zeros((_CELLS, _CELLS))
        if memory and memory.coverage_count > 0 and len(memory.coverage_sum) == 8 * modes**2:
            coverage = np.nan_to_num(np.frombuffer(memory.coverage_sum, "<f8").reshape(modes, modes))
            taper = np.sinc(self._basis.orders / (1.5 * modes))  # calms the ripples of a cut-off series
            density = self._basis.image(np.outer(taper, taper) * coverage / memory.coverage_count, _CELLS)
        self._paint(canvas, density, np.zeros(1))

    def _backdrop_for(self, canvas: Canvas) -> tuple[Canvas, FloatArray]:
        state, scenario = self._view.map, self._view.scenario
        key = (
            canvas.width,
            canvas.height,
            state.map_version if state else 0,
            self._view.tally.looks // _HAZE_LOOKS,
        )
        if self._backdrop is None or self._backdrop[0] != key:
            if state and state.map_version and (density := density_of(state)) is not None:
                self._density = density
            backdrop = Canvas.blank(canvas.width, canvas.height)
            shape = canvas.width, 2 * canvas.height
            contours = overhead.contour_mask(scenario, *shape, bands=max(min(shape) // 18, 3))
            light = _resample(self._relief, shape) + _CONTOUR_LIGHT * contours[..., None]
            unseen = _resample(np.floor(self._view.tally.missed[::2, ::2]), shape)
            walls, furniture = overhead.walls_and_furniture(scenario)
            light += _FURNITURE_LIGHT * overhead.zone_mask(scenario, furniture, *shape)[..., None]
            cell_rgb = self._paint(backdrop, self._density, light + _UNSEEN_HAZE * unseen[..., None])
            self._draw_fence(backdrop, cell_rgb)
            zones = overhead.as_picture(overhead.zone_mask(scenario, walls, canvas.width, canvas.height))
            backdrop.cells[zones], cell_rgb[zones] = (ord("░"), ZONE, _ZONE_PAPER), unpack(_ZONE_PAPER)
            self._backdrop = key, backdrop, cell_rgb
        return self._backdrop[1:]

    def _draw_fence(self, backdrop: Canvas, cell_rgb: FloatArray) -> None:
        """In box-drawing characters, so that no path's dots are mistaken for it."""
        limits = self._view.scenario.spec.limits
        (west, south), (east, north) = (
            self._cell_of(backdrop, np.array(corner[:2])) for corner in (limits.lower, limits.upper)
        )
        glyphs = np.zeros(backdrop.cells.shape[:2], int)
        glyphs[[north, south], west:east], glyphs[north:south, [west, east]] = ord("┄"), ord("┆")
        glyphs[[north, north, south, south], [west, east, west, east]] = [ord(corner) for corner in "┌┐└┘"]
        on = glyphs > 0
        backdrop.cells[on] = np.column_stack(np.broadcast_arrays(glyphs[on], ZONE, pack(cell_rgb[on])))

    def _paint(self, canvas: Canvas, density: FloatArray, light: FloatArray) -> FloatArray:
        """Fill the canvas with two pixels to a cell. Returns each cell's mean colour."""
        shape = canvas.width, 2 * canvas.height
        rgb = overhead.density_colours(_resample(density, shape), overhead.full_scale(self._density)) + light
        rgb = overhead.as_picture(rgb) // 4 * 4  # fewer colours: fewer cells to send when the map drifts
        cell_rgb = (rgb[::2] + rgb[1::2]) / 2
        if self._colours is not ColorSystem.TRUECOLOR:
            rgb, cell_rgb = _in_few_colours(rgb), _in_few_colours(cell_rgb)
        canvas.cells[..., 0], canvas.cells[..., 1], canvas.cells[..., 2] = (
            _UPPER_HALF,
            pack(rgb[::2]),
            pack(rgb[1::2]),
        )
        if self._colours is None:
            canvas.cells[..., 0] = _SHADES[(cell_rgb[..., 0].clip(0, 255) * len(_SHADES) / 256).astype(int)]
        return cell_rgb

    def _draw_paths(self, canvas: Canvas, vehicle: VehicleView, colour: int) -> None:
        if vehicle.trail:
            trail = np.array(vehicle.trail)
            age_s = np.abs(trail[-1, 0] - trail[:, :1])
            freshness = np.round(8 * np.exp(-age_s / 8.0)) / 8  # in steps, so that most cells stay unchanged
            inks = pack(unpack(colour) * (0.45 + 0.55 * freshness))
            canvas.line(self._basis.to_unit(trail[:, 1:3]), inks)
        if len(ahead_m := vehicle.ahead_m):
            canvas.line(self._basis.to_unit(ahead_m[:, :2]), BRIGHT, dotted=True)

    def _draw_footprint(self, canvas: Canvas, pose: FloatArray, outline_m: FloatArray) -> None:
        canvas.line(self._basis.to_unit(np.vstack([outline_m, outline_m[:1]])), FOOTPRINT)
        hits_m = outline_m[np.isfinite(outline_m).all(axis=1)]
        if abs(pose[3]) > _VISIBLE_TILT and len(hits_m):
            canvas.line(self._basis.to_unit(np.array([pose[:2], hits_m.mean(axis=0)])), FOOTPRINT)

    def _draw_marker(self, canvas: Canvas, index: int, pose: FloatArray) -> None:
        unit = self._basis.to_unit(pose[:2])
        glyph = "●" if len(self._view.vehicles) == 1 else str(index % 10)
        if len(self._view.vehicles) == 1 and abs(pose[3]) > _VISIBLE_TILT:
            heading = pose[4] + (np.pi if pose[3] < 0 else 0.0)
            glyph = _ARROWS[round(heading / (np.pi / 4)) % 8]
        inside = ((unit >= 0) & (unit <= 1)).all()
        colour = overhead.vehicle_colour(index) if inside else BAD
        canvas.text(
            *self._cell_of(canvas, pose[:2]), glyph, *((colour,) if glyph == "●" else (PAPER, colour))
        )

    def _cell_of(self, canvas: Canvas, place_m: FloatArray) -> tuple[int, int]:
        """Column and row, or the nearest on the map."""
        across, up = np.clip(self._basis.to_unit(place_m), 1e-6, 1 - 1e-6)
        return int(across * canvas.width), int((1 - up) * canvas.height)


def _in_few_colours(rgb: FloatArray) -> FloatArray:
    """Left to rich, the dark purples would all become black or navy on a terminal with 256 colours."""
    return _FEW_COLOURS[
        (((rgb[..., None, :] - _FEW_COLOURS) * [2.0, 1.0, 1.5]) ** 2).sum(axis=-1).argmin(axis=-1)
    ]


def _resample(grid: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """Average the cells that fall in each new one, or repeat them."""
    for axis, count in enumerate(shape):
        firsts = np.arange(count) * grid.shape[axis] // count
        sizes = np.maximum(np.diff(firsts, append=grid.shape[axis]), 1)
        grid = (np.add.reduceat(grid, firsts, axis).swapaxes(axis, -1) / sizes).swapaxes(axis, -1)
    return grid
