"""Runs `feo` as a user would, in real processes. Tests that use it are marked `realtime`."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from feo_rt import load_scenario
from feo_rt.files.rig import rig_toml
from feo_services.bus.connection import Connection
from feo_services.bus.flights import running_flights
from feo_services.bus.pubsub import Subscriber
from feo_services.messages.streamer import Status
from feo_services.sim.realtime.remote import SimulatorProcess

FEO = (sys.executable, "-m", "feo_tools")
PATIENCE_S = 200  # the first flight on a machine compiles


class Launched:
    """One `feo` command in the background. On leaving, nothing that it started may still be running.

    Its flights live in a runtime folder of their own, so `feo` run through `.feo` finds no other test's.
    """

    def __init__(self, folder, *arguments, prefix=(), runtime=None):
        self.folder = Path(folder)
        self._private = Path(tempfile.mkdtemp(prefix="feo-", dir="/tmp"))
        self.runtime = runtime or self._private
        self.environment = os.environ | {"FEO_RUNTIME_DIR": str(self.runtime)}
        self._stdout, self._stderr = self._private / "stdout", self._private / "stderr"
        self._connection = None
        self._seen = set()
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                [*prefix, *FEO, *map(str, arguments)],
                cwd=folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        ended = self.process.poll() is not None
        survivors = self.survivors(5.0 if ended else 0.0)
        for process in survivors:
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
        if self._connection:
            self._connection.close()
        print(self.stderr)  # pytest shows it if the test fails
        shutil.rmtree(self._private)
        assert kind or not ended or not survivors, f"left behind: {survivors}"

    @property
    def stderr(self):
        return self._stderr.read_text()

    @property
    def stdout(self):
        return self._stdout.read_text()

    def finish(self):
        """Wait for the end. Returns the JSON result, with the `exit_status` added."""
        status = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.stderr, self.stderr
        return json.loads(self.stdout) | {"exit_status": status}

    def feo(self, *arguments):
        """Run a command from another shell."""
        command = [*FEO, *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=PATIENCE_S
        )

    def beside(self, *arguments):
        """Start a lasting command in another shell."""
        return Launched(self.folder, *arguments, runtime=self.runtime)

    def connection(self):
        def connect():
            flights = running_flights(self.runtime)
            return flights and Connection(flights[0].addresses)

        self._connection = self._connection or self.wait_until(connect)
        self._descendants()
        return self._connection

    def wait_for(self, schema, condition=lambda message: True):
        """The next message of this type that meets the condition."""
        subscriber = Subscriber(self.connection(), [schema])
        try:
            return self.wait_until(lambda: next(filter(condition, subscriber.drain()), None))
        finally:
            subscriber.close()

    def wait_for_phase(self, phase):
        return self.wait_for(Status, lambda status: status.phase == phase)

    def wait_until(self, attempt):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (found := attempt()):
            assert time.monotonic() < deadline_s and self.process.poll() in (None, -9), self.stderr
            time.sleep(0.02)
        return found

    def survivors(self, patience_s=0.0):
        """The processes that descend from this command and still run."""
        deadline_s = time.monotonic() + patience_s
        while True:
            found = [process for process in self._descendants() if _is_alive(process)]
            if not found or time.monotonic() >= deadline_s:
                return found
            time.sleep(0.1)

    def _descendants(self):
        """Children, noted while their parent lives, and orphans, which keep their session."""
        with suppress(psutil.Error):
            if self.process.poll() is None:
                self._seen.update(psutil.Process(self.process.pid).children(recursive=True))
        for process in psutil.process_iter():
            with suppress(OSError):
                if os.getsid(process.pid) == self.process.pid:
                    self._seen.add(process)
        return self._seen


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


@contextmanager
def simulated_lab(folder):
    """A simulator that `feo` takes for real hardware, through rig.toml in `folder`."""
    with SimulatorProcess(load_scenario("lab")) as simulator:
        (folder / "rig.toml").write_text(rig_toml(simulator.rig))
        simulator.wait_ready()
        yield simulator


def start_flight(folder, scenario="lab", duration_s=3, faults=(), extra=()):
    """`feo fly --sim` in the background, logging to flight.mcap in `folder`."""
    arguments = ["fly", scenario, "--sim", "--headless", "--json", "--log", "flight.mcap", *extra]
    arguments += ["--duration", duration_s] if duration_s else []
    return Launched(folder, *arguments, *(f"--fault={fault}" for fault in faults))


def fly(folder, scenario="lab", duration_s=3, faults=(), extra=()):
    """A whole simulated flight. Returns the JSON of `feo fly`, with `exit_status` and `stderr` added."""
    with start_flight(folder, scenario, duration_s, faults, extra) as flight:
        return flight.finish() | {"stderr": flight.stderr}
