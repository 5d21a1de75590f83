"""A sweep from start to end: what is left to run, progress, and the files that come out."""

import errno
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from feo_rt.errors import FeoError, InputError
from feo_tools.command_line.outfile import is_out_of_space, output_file
from feo_tools.command_line.output import unescaped
from feo_tools.sweep.jobs import Job, Row
from feo_tools.sweep.journal import Journal
from feo_tools.sweep.plot import draw
from feo_tools.sweep.table import label, write_table
from feo_tools.sweep.workers import MAX_WORKERS, run_locally, run_on_cluster

_PLAIN_PROGRESS_LINES = 10


def sweep(jobs: Sequence[Job], folder: Path, workers: int | None, cluster: str | None) -> dict[str, Any]:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"found {workers}", f"Give a number from 1 to {MAX_WORKERS}.", place="--workers")
    try:
        return _sweep(jobs, folder, workers, cluster)
    except OSError as error:
        if not is_out_of_space(error):
            raise
        raise FeoError(
            f"{folder}: there is no room to write more ({error.strerror}). The finished runs are kept."
            " Free some space, and the same command carries on from them."
        ) from None


def _sweep(jobs: Sequence[Job], folder: Path, workers: int | None, cluster: str | None) -> dict[str, Any]:
    with Journal(folder) as journal:
        resumed = sum(job.key in journal.results for job in jobs)
        left = list({job.key: job for job in jobs if job.key not in journal.results}.values())
        errors = _run(left, journal, workers, cluster) if left else {}
        results = [errors.get(job.key) or journal.results[job.key] for job in jobs]
        for name, write in (("table.csv", write_table), ("plot.png", draw)):
            with output_file(folder / name) as draft:
                write(jobs, results, draft)
    return {
        "runs": len(jobs),
        "resumed": resumed,
        "failures": [
            f"{label(job.factors)}: {problem}"
            for job, result in zip(jobs, results, strict=True)
            if (problem := _problem(result))
        ],
        "table": str(folder / "table.csv"),
        "plot": str(folder / "plot.png"),
    }


def _run(jobs: Sequence[Job], journal: Journal, workers: int | None, cluster: str | None) -> dict[str, Row]:
    """Returns the runs that raised. They stay out of the journal, so the next start tries them again."""
    errors, console = {}, Console(file=unescaped(sys.stderr))
    results = run_on_cluster(jobs, cluster) if cluster else run_locally(jobs, workers or os.cpu_count() or 1)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with closing(results), Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("sweep", total=len(jobs))
        for done, (job, result) in enumerate(results, start=1):
            if result.get("out_of_space"):  # each run that is left would fail in the same way
                raise OSError(errno.ENOSPC, "a run could not write its log")
            if "error" in result:
                errors[job.key] = result
            else:
                journal.add(job, result)
            progress.advance(task)
            if progress.disable and done % max(len(jobs) // _PLAIN_PROGRESS_LINES, 1) == 0:
                console.print(f"{done} of {len(jobs)} runs done")
    return errors


def _problem(result: Row) -> str:
    if result.get("breaches"):
        return f"{result['injected']}: {'; '.join(result['breaches'])}"
    return result.get("error", "")
