"""Service processes, in a process group of their own that the terminal's signals do not reach."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from feo_rt.errors import FeoError, InputError
from feo_services.bus.locks import FileLock
from feo_services.messages.flight import FAILURE_MARK, Assignment
from feo_services.mocap.diagnosis import explain_signal
from feo_services.runtime.services import SERVICES

_PYTHON = (sys.executable, "-P", "-m")  # -P: a user's files in the working folder must not shadow modules
_ENTRY = "feo_services.runtime.worker"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    """One run of one service."""

    def __init__(
        self, assignment: Assignment, group: int, descriptors: Sequence[int], entry: str = _ENTRY
    ) -> None:
        self.assignment = assignment
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (kept until `close`)
        with tempfile.TemporaryFile() as handed:
            handed.write(msgspec.msgpack.encode(assignment))
            handed.seek(0)
            self._process = subprocess.Popen(
                [
                    *_PYTHON,
                    entry,
                    assignment.service + "-standby" * assignment.standby,
                ],
                stdin=handed,
                stdout=self._output,
                stderr=self._output,
                pass_fds=descriptors,
                process_group=group,
                env=os.environ | _ONE_THREAD,
            )
        self.pid = self._process.pid

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def terminate(self) -> None:
        self.signal(signal.SIGTERM)
        self.signal(signal.SIGCONT)

    def close(self, grace_s: float = 0.0) -> None:
        """Kill it unless it exits within `grace_s`."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_s)
        self._process.kill()
        self._process.wait()
        self._output.close()

    def failure(self) -> FeoError:
        """Why it has exited, in words for the operator."""
        service, status = self.assignment.service, self.exit_status or 0
        if status < 0:
            known = (
                explain_signal(-status, self.assignment.flight.rig.needed_mocap())
                if service == "mocap"
                else None
            )
            return FeoError(f"{service}: {known or f'killed by signal {-status}'}")
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 4000))
        text = self._output.read().decode(errors="replace").rpartition(FAILURE_MARK)[2].strip()
        message = f"{service}: {text or f'exited with status {status}'}"
        return InputError(message) if status == 2 else FeoError(message)


class ProcessGroup:
    """If the launcher dies, the streamer lands and the reaper then ends the rest. `close` does the same."""

    def __init__(
        self, folder: Path, vehicle_locks: Sequence[FileLock], streamer_entry: str | None = None
    ) -> None:
        """`streamer_entry`: a module to start streamers with, in place of the usual one."""
        self._streamer_entry = streamer_entry or _ENTRY
        self._vehicle_locks = [lock.descriptor for lock in vehicle_locks if lock.descriptor is not None]
        self._lifeline, self._lifeline_end = os.pipe()
        watched, self._held = zip(*(os.pipe() for _ in range(3)), strict=True)
        paths = [folder, *(lock.path for lock in vehicle_locks)]
        self._reaper = subprocess.Popen(
            [*_PYTHON, "feo_services.launcher.reaper", *map(str, watched), *paths],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=watched,
            process_group=0,
        )
        for descriptor in watched:
            os.close(descriptor)

    def spawn(self, assignment: Assignment) -> Worker:
        _, streamers, services = self._held
        if not SERVICES[assignment.service].flies:
            return Worker(assignment, self._reaper.pid, [services])
        assignment = msgspec.structs.replace(assignment, lifeline=self._lifeline)
        descriptors = [services, streamers, self._lifeline, *self._vehicle_locks]
        return Worker(assignment, self._reaper.pid, descriptors, self._streamer_entry)

    def allow_go(self) -> None:
        os.write(self._lifeline_end, b"\1")

    def close(self) -> None:
        for descriptor in (self._lifeline, self._lifeline_end, *self._held):
            os.close(descriptor)
        self._reaper.wait()
