"""Runs jobs on local processes or a Dask cluster. Either survives the loss of a worker."""

import itertools
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from multiprocessing.connection import wait

import msgspec

from feo_rt.errors import FeoError, InputError, import_extra
from feo_tools.sweep.jobs import Job, Row, run_job

Results = Generator[tuple[Job, Row], None, None]

MAX_WORKERS = 1024

_CONNECT_TIMEOUT_S = 5
_QUEUED_ON_CLUSTER = 1024


def run_locally(jobs: Sequence[Job], workers: int) -> Results:
    """Yields results as they come. A worker that dies takes its whole pool with it, so a new one is made."""
    waiting = deque(jobs)
    while waiting:
        lost: list[Job] = []
        with _pool(min(workers, len(waiting))) as pool:
            yield from _feed(pool, waiting, workers, lost)
        for job in lost:  # alone, so that a job that kills its worker again is known to be the cause
            with _pool(1) as pool:
                result = next(_feed(pool, deque([job]), 1, []), None)
            yield result or (job, {"error": "its process died twice, perhaps for lack of memory"})


def run_on_cluster(jobs: Sequence[Job], address: str) -> Results:
    """The scheduler hands a lost worker's jobs to the others."""
    distributed = import_extra("distributed", "cluster")
    for name in ("distributed", "distributed.client"):  # their errors reach us as exceptions
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        fix = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
        raise InputError(f"no Dask scheduler answers ({error})", fix, place=f"--cluster {address}") from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker; start one with: dask worker {address}", file=sys.stderr)
        waiting, finished = iter(jobs), distributed.as_completed(loop=client.loop)
        running: dict[object, Job] = {}
        while True:
            for job in itertools.islice(waiting, _QUEUED_ON_CLUSTER - len(running)):
                future = client.submit(run_job, msgspec.msgpack.encode(job), pure=False)
                running[future] = job
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                yield running.pop(future), msgspec.msgpack.decode(future.result())
            except distributed.KilledWorker:
                raise FeoError("one run keeps killing Dask workers. Check their memory and logs.") from None
            except (futures.CancelledError, OSError, ImportError, RuntimeError) as error:
                fix = "Check that it is up and has feo-rt installed; the same command then resumes."
                raise FeoError(f"the Dask cluster failed ({error}). {fix}") from None


def _feed(pool: futures.Executor, waiting: deque[Job], width: int, lost: list[Job]) -> Results:
    """Until no job is left, or the pool breaks. The jobs that it was running then go into `lost`."""
    running: dict[futures.Future[bytes], Job] = {}
    try:
        while waiting or running:
            while waiting and len(running) < width:
                future = pool.submit(run_job, msgspec.msgpack.encode(waiting[0]))
                running[future] = waiting.popleft()
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                row = msgspec.msgpack.decode(future.result())
                yield running.pop(future), row
    except futures.BrokenExecutor:
        lost += running.values()


@contextmanager
def _pool(workers: int) -> Iterator[futures.Executor]:
    others = set(multiprocessing.active_children())
    with futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        finally:  # an interrupted sweep does not wait for the runs under way
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        wait([parent.sentinel])
        os._exit(1)
