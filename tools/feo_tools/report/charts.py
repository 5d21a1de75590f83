"""The report's charts, which need no script. Widths are in per cent, so text keeps its size on a phone."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from feo_rt.arrays import FloatArray
from feo_services.log.histogram import Histogram
from feo_tools.report.history import Entry, Stretch

NOTHING = '<p class="none">Nothing was recorded.</p>'
_CHART_HEIGHT, _HISTOGRAM_HEIGHT, _HISTOGRAM_BARS = 150, 88, 28
_MARK_SPACING = 0.05  # of the flight's length; closer marks would cover each other on a phone


class Series(NamedTuple):
    times_s: FloatArray
    values: FloatArray
    colour: str


class Lane(NamedTuple):
    label: str
    stretches: Sequence[Stretch] = ()
    marks: Sequence[Entry] = ()
    style: str = ""  # Empty for phases, which each have their own.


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
    edges, parts = ((ticks[0], ticks[-1]), (_CHART_HEIGHT, 0)), []
    for tick, y in zip(ticks, np.interp(ticks, *edges), strict=True):
        parts.append(_rule(0, y, 100, y, "grid"))
        parts.append(_label(-1.5, y + 4, f"1e{tick:z.0f}" if logarithmic else f"{tick:z.4g}", "end"))
    for value, name in limits:
        y = np.interp(value, *edges)
        parts += [_rule(0, y, 100, y, "limit"), _label(1, y + 13 if y < 14 else y - 4, name, "start")]
    parts.append(f'<svg viewBox="0 0 1000 {_CHART_HEIGHT}" preserveAspectRatio="none">')
    for line, values in zip(series, heights, strict=True):
        across = np.interp(line.times_s, (0, duration_s), (0, 1000))
        path = _path(across, np.interp(np.where(np.isfinite(values), values, np.nan), *edges))
        parts.append(f'<path class="line" stroke="{line.colour}" d="{path}"/>')
    return _timed(f'<svg height="{_CHART_HEIGHT}">{"".join(parts)}</svg></svg>', duration_s, "chart")


def timeline(lanes: Sequence[Lane], duration_s: float) -> str:
    parts = []
    for lane in lanes:
        parts.append(f'<small>{escape(lane.label)}</small><div class="lane">')
        for stretch in lane.stretches:
            left, width = (100 * s / duration_s for s in (stretch.since_s, stretch.until_s - stretch.since_s))
            parts.append(
                f'<div class="stretch {escape(lane.style or stretch.style)}"'
                f' style="left: {left:.2f}%; width: {width:.2f}%"'
                f' title="{escape(stretch.name)}: {stretch.since_s:.2f} to {stretch.until_s:.2f} s">'
                f"<span>{'' if lane.style else escape(stretch.name)}</span></div>"
            )
        for group in _grouped(lane.marks, _MARK_SPACING * duration_s):
            title = "\n".join(f"{mark.time_s:.2f} s: {mark.text}" for mark in group[:20])
            parts.append(
                f'<div class="mark {lane.style}" style="left: {100 * group[0].time_s / duration_s:.2f}%"'
                f' title="{escape(title)}">{len(group) if len(group) > 1 else ""}</div>'
            )
        parts.append("</div>")
    return _timed("".join(parts), duration_s, "timeline")


def histogram(durations: Histogram, budget_ms: float) -> str:
    """Bar heights are logarithmic, because the rare slow case is the one that matters."""
    centres_ms, counts = np.array(durations.bins()).T
    ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, 1.02 * max(durations.max, 1e-3))
    totals, _ = np.histogram(centres_ms, _HISTOGRAM_BARS, (0, ticks[-1]), weights=counts)
    floor, width, bar_ms = _HISTOGRAM_HEIGHT, 100 / _HISTOGRAM_BARS, ticks[-1] / _HISTOGRAM_BARS
    parts = [_rule(0, floor, 100, floor, "grid")]
    parts += [_label(100 * tick / ticks[-1], floor + 15, f"{tick:g}", "middle") for tick in ticks]
    for index in np.flatnonzero(totals):
        height = (floor - 4) * math.log1p(totals[index]) / math.log1p(totals.max())
        parts.append(
            f'<rect class="bar{" over" * bool(index * bar_ms >= budget_ms)}" x="{index * width:.1f}%"'
            f' y="{floor - height:.1f}" width="{0.85 * width:.1f}%" height="{height:.1f}"><title>'
            f"{totals[index]:.0f} from {index * bar_ms:.3g} to {(index + 1) * bar_ms:.3g} ms</title></rect>"
        )
    if budget_ms <= ticks[-1]:
        parts.append(_rule(100 * budget_ms / ticks[-1], 0, 100 * budget_ms / ticks[-1], floor, "limit"))
    return f'<svg class="histogram" height="{floor + 22}">{"".join(parts)}</svg>'


def _grouped(marks: Sequence[Entry], within_s: float) -> list[list[Entry]]:
    groups: list[list[Entry]] = []
    for mark in sorted(marks):
        if not groups or mark.time_s - groups[-1][0].time_s > within_s:
            groups.append([])
        groups[-1].append(mark)
    return groups


def _timed(content: str, duration_s: float, style: str) -> str:
    """Adds the time axis. The page's script moves the cursor, and seeks where the chart is clicked."""
    ticks = "".join(
        f'<div class="tick" style="left: {100 * tick / duration_s:.2f}%"><span>{tick:g} s</span></div>'
        for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, duration_s)
        if tick <= duration_s
    )
    cursor = '<div class="cursor"></div>'
    return f'<div class="timed {style}" data-duration="{duration_s}">{ticks}{content}{cursor}</div>'


def _path(across: FloatArray, down: FloatArray) -> str:
    steps, drawing = [], False
    for x, y in zip(across.tolist(), down.tolist(), strict=True):
        if not math.isnan(y):
            steps.append(f"{'L' if drawing else 'M'}{x:.1f} {y:.1f}")
        drawing = not math.isnan(y)
    return "".join(steps)


def _rule(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line class="{style}" x1="{x1:.1f}%" y1="{y1:.1f}" x2="{x2:.1f}%" y2="{y2:.1f}"/>'


def _label(x: float, y: float, text: str, style: str) -> str:
    return f'<text class="{style}" x="{x:.1f}%" y="{y:.1f}">{escape(text)}</text>'
