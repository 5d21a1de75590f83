"""The report's charts, as SVG that needs no script."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from feo_rt.arrays import FloatArray
from feo_services.log.histogram import Histogram
from feo_tools.report.history import Entry, Stretch

NOTHING = '<p class="none">Not in this log.</p>'
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 12, 10, 22
_CHART_WIDTH, _CHART_HEIGHT = 540, 180
_TIMELINE_WIDTH, _TIMELINE_LEFT, _LANE_HEIGHT = 1130, 150, 26
_HISTOGRAM_WIDTH, _HISTOGRAM_HEIGHT, _HISTOGRAM_BARS = 220, 110, 28


class Series(NamedTuple):
    times_s: FloatArray
    values: FloatArray
    colour: str


class Lane(NamedTuple):
    label: str
    stretches: Sequence[Stretch]
    style: str = ""  # empty: each stretch is a phase, and styled as that


def columns(rows: Iterable[Iterable[float]], count: int) -> FloatArray:
    return np.array(rows, dtype=float).reshape(-1, count).T


def time_chart(
    series: Sequence[Series],
    duration_s: float,
    limits: Sequence[tuple[float, str]] = (),
    from_zero: bool = False,
    logarithmic: bool = False,
) -> str:
    """Lines over the flight's time. `limits` are dashed, with their labels."""
    with np.errstate(divide="ignore", invalid="ignore"):
        heights = [np.log10(line.values) if logarithmic else line.values for line in series]
    known = np.concatenate([values[np.isfinite(values)] for values in heights] or [np.zeros(0)])
    if not len(known):
        return NOTHING
    span = [known.min(), known.max(), *(value for value, _ in limits), *([0.0] * from_zero)]
    ticks = MaxNLocator(6, integer=logarithmic, min_n_ticks=2, steps=[1, 2, 5, 10]).tick_values(
        *(
            (math.floor(min(span)), math.floor(max(span)) + 1)
            if logarithmic
            else (min(span), max(span) + 1e-6)
        )
    )
    edges = (ticks[0], ticks[-1]), (_CHART_HEIGHT - _BOTTOM, _TOP)
    parts = [_time_axis(duration_s, _LEFT, _CHART_WIDTH, _CHART_HEIGHT)]
    for tick, y in zip(ticks, np.interp(ticks, *edges), strict=True):
        parts.append(_rule(_LEFT, y, _CHART_WIDTH - _RIGHT, y, "grid"))
        parts.append(_label(_LEFT - 6, y + 4, f"1e{tick:z.0f}" if logarithmic else f"{tick:z.4g}", "end"))
    for value, name in limits:
        y = np.interp(value, *edges)
        parts.append(_rule(_LEFT, y, _CHART_WIDTH - _RIGHT, y, "limit"))
        parts.append(_label(_LEFT + 5, y + 12 if y < 24 else y - 4, name, "start"))
    for line, values in zip(series, heights, strict=True):
        across = np.interp(line.times_s, (0, duration_s), (_LEFT, _CHART_WIDTH - _RIGHT))
        path = _path(across, np.interp(np.where(np.isfinite(values), values, np.nan), *edges))
        parts.append(f'<path class="line" stroke="{line.colour}" d="{path}"/>')
    return _timed_svg(parts, _LEFT, _CHART_WIDTH, _CHART_HEIGHT)


def timeline(lanes: Sequence[Lane], marks: Sequence[Entry], duration_s: float) -> str:
    height = _LANE_HEIGHT * (len(lanes) + bool(marks)) + _TOP + _BOTTOM
    per_second = (_TIMELINE_WIDTH - _RIGHT - _TIMELINE_LEFT) / duration_s
    parts = [_time_axis(duration_s, _TIMELINE_LEFT, _TIMELINE_WIDTH, height)]
    for row, lane in enumerate(lanes):
        top = _TOP + row * _LANE_HEIGHT
        parts.append(_label(_TIMELINE_LEFT - 10, top + 15, lane.label[:24], "end"))
        for stretch in lane.stretches:
            left = _TIMELINE_LEFT + stretch.since_s * per_second
            width = max((stretch.until_s - stretch.since_s) * per_second, 2.0)
            name = stretch.name.replace("_", " ")
            parts.append(
                f'<rect class="stretch {escape(lane.style or stretch.name)}" x="{left:.1f}" y="{top}" rx="3"'
                f' width="{width:.1f}" height="{_LANE_HEIGHT - 5}"><title>{escape(name)}:'
                f" {stretch.since_s:.2f} to {stretch.until_s:.2f} s</title></rect>"
            )
            if not lane.style and width > 7 * len(name) + 6:
                parts.append(_label(left + width / 2, top + 15, name, "middle on-colour"))
    top = _TOP + len(lanes) * _LANE_HEIGHT
    parts.append(_label(_TIMELINE_LEFT - 10, top + 15, "events" if marks else "", "end"))
    parts += [
        f'<circle class="mark {mark.kind}" cx="{_TIMELINE_LEFT + mark.time_s * per_second:.1f}"'
        f' cy="{top + 11}" r="5"><title>{mark.time_s:.2f} s: {escape(mark.text)}</title></circle>'
        for mark in marks
    ]
    return _timed_svg(parts, _TIMELINE_LEFT, _TIMELINE_WIDTH, height)


def histogram(durations: Histogram, budget_ms: float) -> str:
    """Bar heights are logarithmic, because the rare slow case is the one that matters."""
    centres_ms, counts = np.array(durations.bins()).T
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, 1.02 * max(durations.max, 1e-3))
    totals, _ = np.histogram(centres_ms, _HISTOGRAM_BARS, (0, ticks[-1]), weights=counts)
    left, floor = 10, _HISTOGRAM_HEIGHT - _BOTTOM
    width, bar_ms = (_HISTOGRAM_WIDTH - 2 * left) / _HISTOGRAM_BARS, ticks[-1] / _HISTOGRAM_BARS
    parts = [_rule(left, floor, _HISTOGRAM_WIDTH - left, floor, "grid")]
    parts += [_label(left + tick / bar_ms * width, floor + 15, f"{tick:g}", "middle") for tick in ticks]
    for index in np.flatnonzero(totals):
        height = (floor - 4) * math.log1p(totals[index]) / math.log1p(totals.max())
        parts.append(
            f'<rect class="bar{" over" * bool(index * bar_ms >= budget_ms)}" x="{left + index * width:.1f}"'
            f' y="{floor - height:.1f}" width="{width - 1:.1f}" height="{height:.1f}"><title>'
            f"{totals[index]:.0f} from {index * bar_ms:.3g} to {(index + 1) * bar_ms:.3g} ms</title></rect>"
        )
    if budget_ms <= ticks[-1]:
        x = left + budget_ms / bar_ms * width
        parts.append(_rule(x, 0, x, floor, "limit"))
    return f'<svg viewBox="0 0 {_HISTOGRAM_WIDTH} {_HISTOGRAM_HEIGHT}">{"".join(parts)}</svg>'


def _timed_svg(parts: list[str], left: int, width: int, height: int) -> str:
    """The page's script moves the cursor, and seeks where the chart is clicked."""
    cursor = _rule(left, _TOP - 4, left, height - _BOTTOM, "cursor")
    span = f'data-left="{left}" data-right="{width - _RIGHT}"'
    return f'<svg class="timed" {span} viewBox="0 0 {width} {height}">{"".join(parts)}{cursor}</svg>'


def _time_axis(duration_s: float, left: int, width: int, height: int) -> str:
    parts = []
    for tick in MaxNLocator(width // 75, steps=[1, 2, 5, 10]).tick_values(0, duration_s):
        if tick <= duration_s:
            x = left + (width - _RIGHT - left) * tick / duration_s
            parts.append(_rule(x, _TOP, x, height - _BOTTOM, "grid"))
            parts.append(_label(x, height - 6, f"{tick:g} s", "end" if x > width - 24 else "middle"))
    return "".join(parts)


def _path(across: FloatArray, down: FloatArray) -> str:
    steps, drawing = [], False
    for x, y in zip(across.tolist(), down.tolist(), strict=True):
        if not math.isnan(y):
            steps.append(f"{'L' if drawing else 'M'}{x:.1f} {y:.1f}")
        drawing = not math.isnan(y)
    return "".join(steps)


def _rule(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line class="{style}" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def _label(x: float, y: float, text: str, style: str) -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'
