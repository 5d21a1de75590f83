"""Frames from a rig's mocap system, without a flight."""

import tempfile
import time
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path

import msgspec

from feo_rt.config.rig import Network, Rig
from feo_rt.errors import FeoError
from feo_services.bus.addresses import Addresses
from feo_services.bus.flights import runtime_root
from feo_services.bus.pubsub import Subscriber
from feo_services.bus.sockets import Bus
from feo_services.launcher.processes import ProcessGroup
from feo_services.messages.flight import NO_SCENARIO, Flight
from feo_services.messages.mocap import Frame
from feo_services.messages.mode import Mode
from feo_services.runtime.supervisor import STEP_S, Supervisor


def live_frames(rig: Rig) -> Generator[Frame, None, None]:
    """Runs a private mocap service here until the generator is closed. Raises FeoError if frames stop.

    Frames queue up while the caller does something else: their `time_s` is on `time.monotonic`.
    """
    rig.needed_mocap()
    flight = Flight(NO_SCENARIO, msgspec.structs.replace(rig, network=Network()), Mode.CHECK)
    with ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(dir=runtime_root()))
        group = ProcessGroup(folder, ())  # its reaper removes the folder
        stack.callback(group.close)
        bus = stack.enter_context(Bus(Addresses(folder, Network())))
        subscriber = Subscriber(bus, [Frame, *Supervisor.subscriptions], "launcher")
        supervisor = Supervisor(flight, folder, group, ["launcher"], _give_up)
        stack.callback(supervisor.stop)
        supervisor.start("mocap")
        while True:
            for message in subscriber.receive(STEP_S):
                supervisor.feed(message)
                if isinstance(message, Frame):
                    yield message
            supervisor.check(time.monotonic())


def _give_up(warning: str) -> None:
    raise FeoError(warning)
