"""A study's rows as a Markdown table, which also reads well in a terminal, and as a plot."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feo_tools.bench.catalogue import Study

Rows = Sequence[dict[str, Any]]


def markdown_table(study: Study, rows: Rows) -> str:
    columns = list(rows[0])
    lines = [
        [name.replace("_", " ") for name in columns],
        *([_cell(row[name]) for name in columns] for row in rows),
    ]
    widths = [max(3, *(len(line[i]) for line in lines)) for i in range(len(columns))]
    is_label = [name in study.labels for name in columns]
    lines.insert(
        1,
        ["-" * (width - 1) + ("-" if label else ":") for width, label in zip(widths, is_label, strict=True)],
    )
    padded = (
        [
            cell.ljust(width) if label else cell.rjust(width)
            for cell, width, label in zip(line, widths, is_label, strict=True)
        ]
        for line in lines
    )
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def save_plot(study: Study, rows: Rows, path: Path) -> None:
    """Dots on a log scale: the values span decades, and such an axis has no zero for bars to start from."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.0 + 0.3 * len(rows)), layout="constrained")
    axes, is_blank = figure.subplots(), True
    for name, marker in zip(study.plotted, "osD^vP", strict=False):
        values = [
            row[name] if row[name] is not None and 0.0 < row[name] < math.inf else math.nan for row in rows
        ]
        is_blank &= all(map(math.isnan, values))
        axes.plot(values, range(len(rows)), marker, label=name.replace("_", " "), alpha=0.85)
    axes.set_yticks(range(len(rows)), [", ".join(str(row[name]) for name in study.labels) for row in rows])
    axes.set_xscale("linear" if is_blank else "log")
    axes.set(xlabel=study.unit, ylim=(len(rows) - 0.5, -0.5), title=study.title)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(study.plotted), frameon=False)
    figure.savefig(path, dpi=110)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if 0.0 < abs(value) < 0.01:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:.0f}" if abs(value) >= 100.0 else f"{value:.3g}"
