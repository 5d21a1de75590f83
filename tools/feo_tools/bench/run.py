"""Runs studies, shows their progress, and writes what they find."""

import os
import platform
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from feo_rt import __version__
from feo_tools.bench.catalogue import STUDIES
from feo_tools.bench.tables import markdown_table, save_plot
from feo_tools.command_line.outfile import check_output, output_file
from feo_tools.command_line.output import unescaped

_RESULTS, _TABLES = "results.json", "tables.md"


def run_studies(
    names: Sequence[str],
    quick: bool,
    folder: Path | None,
    show_tables: bool,
    maps: Sequence[Path] = (),
    against: Path | None = None,
) -> dict[str, Any]:
    """The files are written again after each study, so an interrupted run keeps those that it finished.

    `maps` are files for the studies maps and speed, and `against` is another release for the second.
    """
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for file in (_RESULTS, _TABLES, *(f"{name}.png" for name in names)):
            check_output(folder / file)
    if find_spec("jax") is None and set(names) - {"maps", "target-search", "speed", "robots"}:
        print('note: JAX is missing, so its columns stay empty. Run: pip install ".[bench]"', file=sys.stderr)
    machine = {"system": platform.platform(), "cores": os.cpu_count(), "python": platform.python_version()}
    results: dict[str, Any] = {"version": __version__, "quick": quick, "machine": machine, "studies": {}}
    inputs: dict[str, list[Any]] = {"maps": [maps], "speed": [maps, against]}
    for number, name in enumerate(names):
        began_s = time.perf_counter()
        rows = _rows_with_progress(name, quick, number, len(names), inputs.get(name, []))
        results["studies"][name] = {
            "title": STUDIES[name].title,
            "seconds": time.perf_counter() - began_s,
            "rows": rows,
        }
        if show_tables:
            print(_section(name, rows), flush=True)
        if folder:
            _write(folder, results, name)
    return results


def _rows_with_progress(
    name: str, quick: bool, number: int, total: int, inputs: list[Any]
) -> list[dict[str, Any]]:
    console, rows = Console(file=unescaped(sys.stderr)), []
    if not console.is_terminal:
        print(f"[{number + 1}/{total}] {name}", file=sys.stderr, flush=True)
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    # It redraws between rows only: a thread that drew all the time would disturb the timings.
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task(name, total=total, completed=number)
        module, function = STUDIES[name].function.split(":")
        study = getattr(import_module(f"feo_tools.{module}"), function)
        with threadpool_limits(1):
            for row in study(quick, *inputs):
                rows.append(row)
                progress.update(task, description=f"{name}: {len(rows)} measured", refresh=True)
    return rows


def _section(name: str, rows: list[dict[str, Any]]) -> str:
    return f"## {name}: {STUDIES[name].title}\n\n{markdown_table(STUDIES[name], rows)}\n"


def _write(folder: Path, results: dict[str, Any], latest: str) -> None:
    studies = results["studies"]
    with output_file(folder / _RESULTS) as draft:
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(results, enc_hook=float)))
    with output_file(folder / _TABLES) as draft:
        draft.write_text(
            "\n".join(_section(name, studies[name]["rows"]) for name in studies), encoding="utf-8"
        )
    with output_file(folder / f"{latest}.png") as draft:
        save_plot(STUDIES[latest], studies[latest]["rows"], draft)
