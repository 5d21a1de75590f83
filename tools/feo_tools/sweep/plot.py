"""A sweep's plot: a row for each combination of settings, a dot for each run, and a bar at the median."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feo_tools.sweep.jobs import Job, Row
from feo_tools.sweep.table import flatten, label

_METRICS = {
    "plan": ("ergodicity", "iterations"),
    "fly": ("ergodicity", "tracking_rms_m", "touchdown_speed"),
    "campaign": ("fence_excess_m", "touchdown_speed"),
    "replay": ("planned_ergodicity", "max_difference_m"),
}
_MAX_ROWS = 100


def draw(jobs: Sequence[Job], results: Sequence[Row], path: Path) -> None:
    groups = _groups(jobs, results)
    names, metrics = list(groups)[:_MAX_ROWS], _METRICS[jobs[0].kind]
    if any(result.get("find_time_s") is not None for result in results):
        metrics = ("find_time_s", *metrics[1:])  # a search that ends on a find has no ergodicity to speak of
    labels = [textwrap.fill(name, 50, max_lines=3) for name in names]
    row_height = 0.14 + 0.16 * max((text.count("\n") + 1 for text in labels), default=1)
    figure = Figure(figsize=(3 + 3.2 * len(metrics), 1.5 + row_height * len(names)), layout="constrained")
    panels = figure.subplots(1, len(metrics), sharey=True)
    for panel, metric in zip(panels, metrics, strict=True):
        _draw_metric(panel, metric, [groups[name] for name in names])
    panels[0].set_yticks(range(len(names)), labels, parse_math=False, fontsize=9)
    panels[0].set_ylim(max(len(names), 1) - 0.5, -0.5)
    shown = f", the first {_MAX_ROWS} of {len(groups)} combinations" if len(groups) > _MAX_ROWS else ""
    figure.suptitle(f"feo sweep {jobs[0].kind}: {len(jobs)} runs{shown}")
    figure.savefig(path, dpi=120)


def _groups(jobs: Sequence[Job], results: Sequence[Row]) -> dict[str, list[Row]]:
    """By the factors that vary; a campaign's flights go by the kinds of fault that they had."""
    groups: dict[str, list[Row]] = defaultdict(list)
    first = jobs[0].factors
    varied = [name for name in first if name != "seed" and any(j.factors[name] != first[name] for j in jobs)]
    for job, result in zip(jobs, results, strict=True):
        if job.kind == "campaign":
            names = [re.split("[=:@]", text)[0] for text in result.get("injected", "error").split(",")]
        else:
            names = [label({name: job.factors[name] for name in varied}) or job.source]
        for name in names:
            groups[name].append(flatten(result))
    return dict(sorted(groups.items())) if jobs[0].kind == "campaign" else groups


def _draw_metric(panel: Axes, metric: str, groups: Sequence[Sequence[Row]]) -> None:
    for place, rows in enumerate(groups):
        rows = [row for row in rows if row.get(metric) is not None]
        if rows:
            values = [row[metric] for row in rows]
            colours = ["tab:red" if row.get("breaches") else "tab:blue" for row in rows]
            heights = place + np.linspace(-0.3, 0.3, len(rows) + 2)[1:-1]
            panel.scatter(values, heights, s=14, c=colours, alpha=0.6, linewidths=0)
            panel.vlines(np.median(values), place - 0.35, place + 0.35, color="black")
    if metric.endswith("ergodicity") and panel.has_data() and panel.dataLim.x1 > 10 * panel.dataLim.x0 > 0:
        panel.set_xscale("log")
    else:
        panel.locator_params(axis="x", nbins=4)
    panel.set_xlabel(metric)
    panel.grid(axis="x", alpha=0.3)
