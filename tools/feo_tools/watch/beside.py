"""The live view of `feo fly --watch`. It is a process of its own, so the flight never waits for it."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from feo_tools.command_line.output import printable
from feo_tools.watch import NICENESS
from feo_tools.watch.address import address_line, listen

_LINGER_S = 2.5  # Open pages need this long to fetch how the flight ended.
_PATIENCE_S = 6.0


@contextmanager
def live_view(host: str | None, port: int | None) -> Iterator[None]:
    """Of the flight that this process launches. A bad address is refused on entry, before anything flies."""
    with tempfile.TemporaryFile() as errors:
        with listen(host, port) as listener:
            print(f"feo fly: {address_line(listener)}", file=sys.stderr, flush=True)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener.fileno()), str(os.getpid())],
                stdin=subprocess.PIPE,  # Its end tells the view to close, even if this process is killed.
                stdout=errors,
                stderr=errors,
                pass_fds=[listener.fileno()],
                process_group=0,  # Ctrl-C lands the vehicles, and the view shows that too.
            )
        try:
            yield
        finally:
            if process.poll() is not None:
                errors.seek(0)
                cause = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                print(
                    printable(f"feo fly: note: the live view ended early. {cause}".strip()), file=sys.stderr
                )
            try:
                with suppress(subprocess.TimeoutExpired):
                    process.communicate(timeout=_PATIENCE_S)
            finally:
                process.kill()
                process.wait()


def _serve(descriptor: int, launcher_pid: int) -> None:
    os.nice(NICENESS)
    from feo_services.bus.flights import find_flight
    from feo_tools.watch.follow import follow_flights
    from feo_tools.watch.server import PageServer

    stop = threading.Event()

    def await_launcher() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    threading.Thread(target=await_launcher, daemon=True).start()
    with PageServer(socket.socket(fileno=descriptor)) as server:
        follow_flights(lambda: find_flight(launcher_pid), server, stop)
        if time.monotonic() - server.asked_s < _LINGER_S:
            time.sleep(_LINGER_S)


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
