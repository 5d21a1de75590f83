"""A search as an animated picture, for talks and papers."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from PIL import Image

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_rt.pictures.figures import draw_scenario
from feo_rt.sensing.tally import Tally

_FRAME_MS, _LAST_FRAME_MS = 80, 2000
_MOST_FRAMES = 150  # a longer search plays faster
_SIZE_PX = 720, 420
_BACKGROUND = "#0d0f16"
_SEEN_RGBA = 14, 84, 96, 170


def write_video(scenario: Scenario, paths: Sequence[FloatArray], file: Path) -> None:
    """Each vehicle's path has rows of search time and pose. The file's ending chooses GIF or WebP."""
    with matplotlib.style.context("dark_background"):
        frames = list(_frames(scenario, [path for path in paths if len(path)]))
    if file.suffix.lower() == ".gif":  # one palette for all, so that a frame stores only what changed
        sample = np.vstack([np.asarray(frames[index]) for index in (0, len(frames) // 4, -1)])
        palette = Image.fromarray(sample).quantize(255, Image.Quantize.MAXCOVERAGE)
        frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    durations_ms = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=durations_ms, loop=0)


def _frames(scenario: Scenario, paths: list[FloatArray]) -> Iterator[Image.Image]:
    end_s = max(1e-3, *(path[-1, 0] for path in paths))
    figure = Figure(tuple(np.divide(_SIZE_PX, 80)), 80, facecolor=_BACKGROUND, layout="constrained")
    canvas, grid = FigureCanvasAgg(figure), figure.add_gridspec(2, 2, width_ratios=(5, 3))
    ground = figure.add_subplot(grid[:, 0], facecolor=_BACKGROUND)
    draw_scenario(ground, scenario)
    ground.set_title(scenario.name, loc="left", parse_math=False)
    heights = _strip(
        figure.add_subplot(grid[0, 1]),
        "Height (m)",
        end_s,
        scenario.surface.lowest_m,
        scenario.spec.limits.upper[2],
    )
    shares = _strip(figure.add_subplot(grid[1, 1], xlabel="time (s)"), "Seen (%)", end_s, 0.0, 100.0)
    canvas.draw()
    figure.set_layout_engine("none")
    backdrop = canvas.copy_from_bbox(figure.bbox)

    outlines = [*ground.patches, *ground.texts]  # zones and the fence lie over the shade
    shade = ground.imshow(np.zeros((1, 1, 4)), extent=ground.images[0].get_extent(), interpolation="nearest")
    clock = ground.set_title("", loc="right")
    [seen_line] = shares.plot([], [], color="#5fd787", linewidth=2)
    vehicles = [_Vehicle(scenario, index, path, ground, heights) for index, path in enumerate(paths)]
    times_s = np.linspace(0.0, end_s, 1 + min(round(1e3 * end_s / _FRAME_MS), _MOST_FRAMES))
    tally, seen = Tally(scenario), []
    for time_s in times_s:
        rows = [
            (row[0], index, row[1:]) for index, each in enumerate(vehicles) for row in each.advance(time_s)
        ]
        for row_s, index, pose in sorted(rows, key=lambda row: row[:2]):
            tally.add(index, row_s, pose)
        seen.append(100 * tally.figures().seen)
        seen_line.set_data(times_s[: len(seen)], seen)
        shade.set_data(overhead.as_picture(tally.missed < 1)[..., None] * np.array(_SEEN_RGBA, np.uint8))
        clock.set_text(f"{time_s:.1f} s, {seen[-1]:.0f}% seen")
        canvas.restore_region(backdrop)
        for artist in (
            shade,
            *outlines,
            clock,
            seen_line,
            *(a for each in vehicles for a in each.artists),
        ):
            figure.draw_artist(artist)
        yield Image.fromarray(np.array(canvas.buffer_rgba())[..., :3])


def _strip(axes: Axes, title: str, end_s: float, low: float, high: float) -> Axes:
    axes.set(
        title=title, xlim=(0.0, end_s), ylim=(low, high + 0.04 * (high - low or 1.0)), facecolor="#161923"
    )
    axes.spines[:].set_visible(False)
    return axes


class _Vehicle:
    def __init__(self, scenario: Scenario, index: int, path: FloatArray, ground: Axes, heights: Axes) -> None:
        self._camera, self._path, self._shown = scenario.camera, path, 0
        colour = f"#{overhead.vehicle_colour(index):06x}"
        self._footprint = Polygon(np.zeros((1, 2)), facecolor=(colour, 0.3), edgecolor=colour)
        ground.add_patch(self._footprint)
        [self._trail] = ground.plot([], [], "o-", color=colour, linewidth=1.4, markevery=[-1], scalex=False)
        [self._height] = heights.plot([], [], color=colour, linewidth=1.6)
        self.artists = self._footprint, self._trail, self._height

    def advance(self, time_s: float) -> FloatArray:
        """Moves the drawing on. Returns the rows that are new."""
        before, self._shown = self._shown, max(int(np.searchsorted(self._path[:, 0], time_s + 1e-9)), 1)
        times_s, x_m, y_m, z_m = self._path[: self._shown, :4].T
        self._trail.set_data(x_m, y_m)
        self._height.set_data(times_s, z_m)
        [outline_m] = self._camera.outlines(self._path[self._shown - 1 : self._shown, 1:])
        self._footprint.set_xy(outline_m[np.isfinite(outline_m).all(axis=1)])
        return self._path[before : self._shown]
