"""A sweep's table. Timings are left out, so it is the same wherever the sweep ran."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feo_tools.export.tables import inert
from feo_tools.sweep.jobs import Job, Row


def write_table(jobs: Sequence[Job], results: Sequence[Row], path: Path) -> None:
    rows = [job.factors | flatten(result) for job, result in zip(jobs, results, strict=True)]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def flatten(result: Row, prefix: str = "") -> Row:
    flat: Row = {}
    for name, value in result.items():
        if not name.endswith("_ms"):
            flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def label(factors: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in factors.items())


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = "; ".join(value) if all(isinstance(item, str) for item in value) else str(value)
    return inert(value)
