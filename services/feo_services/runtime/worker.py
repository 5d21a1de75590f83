"""The entry point of every service process. It reads its `Assignment` from standard input."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import msgspec

from feo_rt.errors import FeoError, InputError
from feo_services.bus.pubsub import Subscriber
from feo_services.messages.base import Event
from feo_services.messages.flight import FAILURE_MARK, Assignment
from feo_services.messages.streamer import Status
from feo_services.runtime.hang_watch import HangWatch
from feo_services.runtime.services import GROUND_PHASES, SERVICES
from feo_services.runtime.shell import HEALTH_PERIOD_S, Shell
from feo_services.runtime.ticks import Schedule

_STANDBY_POLL_S = 0.01


def work(assignment: Assignment) -> None:
    shell = Shell(assignment)
    # A handler only sets a flag: an exception raised inside a radio send would block the radio for good.
    signal.signal(signal.SIGTERM, lambda *_: setattr(shell, "stopping", True))
    module = import_module(SERVICES[assignment.service].module)
    if hasattr(module, "prepare"):
        module.prepare(shell)
    if assignment.standby and not _stand_by(shell):
        return
    refused = shell.flight.scheduling.apply(SERVICES[shell.service].urgent)
    with shell:
        shell.publish(Event(service=shell.service, level="warning", text=text) for text in refused)
        module.serve(shell)


def _stand_by(shell: Shell) -> bool:
    """Wait until the running service dies, which frees its lock. Returns whether to take over."""
    if SERVICES[shell.service].flies:
        return _stand_by_to_land(shell)
    while not shell.stopping and not shell.lock.acquire():
        time.sleep(_STANDBY_POLL_S)
    return not shell.stopping


def _stand_by_to_land(shell: Shell) -> bool:
    """This needs no launcher, and no signal ends it: only the end of the flight does."""
    _ = shell.scenario  # loaded now, while there is time
    latest = {status.vehicle: status for status in shell.inherited if isinstance(status, Status)}
    with Shell(msgspec.structs.replace(shell.assignment, service="standby", listeners=())) as waiting:
        watch = HangWatch(shell.service)
        subscriber = Subscriber(waiting.bus, watch.subscriptions)
        heartbeats = Schedule(HEALTH_PERIOD_S, time.monotonic())
        while shell.lock.descriptor is None:
            time.sleep(_STANDBY_POLL_S)
            shell.lock.acquire()
            for message in subscriber.drain():
                watch.feed(message)
                if isinstance(message, Status):
                    latest[message.vehicle] = message
            # While the lock is held its holder lives, so the number is not yet another process's.
            if shell.lock.descriptor is None and (pid := watch.hung_pid(time.monotonic())):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            if latest and heartbeats.take(time.monotonic()):
                waiting.report("ready")
    shell.inherited = list(latest.values())
    return any(status.phase not in GROUND_PHASES for status in latest.values())


def main(prepare: Callable[[Assignment], object] | None = None) -> int:
    for number in (signal.SIGINT, signal.SIGHUP):  # the launcher decides what the terminal's signals mean
        signal.signal(number, signal.SIG_IGN)
    try:
        assignment = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Assignment)
        if prepare is not None:
            prepare(assignment)
        work(assignment)
    except (FeoError, OSError) as error:
        print(FAILURE_MARK + str(error), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def run_to_exit(prepare: Callable[[Assignment], object] | None = None) -> None:
    """`prepare` is for another entry point, which has something to set up first."""
    status = main(prepare)
    sys.stderr.flush()
    os._exit(status)  # threads of motioncapture and cflib may sit in calls that never return


if __name__ == "__main__":
    run_to_exit()
