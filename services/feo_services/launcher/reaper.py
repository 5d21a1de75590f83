"""Leads the process group of a launcher's services, and ends it once the launcher has gone.

It watches three pipes, each of which reaches its end when all who hold it have exited, however they did:
the launcher's, the streamers', and every service's.
"""

import os
import select
import signal
import sys
from pathlib import Path

from feo_services.bus.locks import FileLock, remove_if_unlocked

_LANDING_S = 180.0  # longer than any landing: only a hung streamer without a standby takes this long
_GRACE_S = 3.0


def main(launcher: str, streamers: str, services: str, folder: str, *vehicle_locks: str) -> None:
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    select.select([int(launcher)], [], [])
    os.killpg(0, signal.SIGCONT)
    select.select([int(streamers)], [], [], _LANDING_S)  # the vehicles need their poses until they are down
    os.killpg(0, signal.SIGTERM)
    select.select([int(services)], [], [], _GRACE_S)
    try:
        remove_if_unlocked(Path(folder))
        for lock in map(FileLock, map(Path, vehicle_locks)):
            lock.acquire()
            lock.release()
    finally:
        os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main(*sys.argv[1:])
