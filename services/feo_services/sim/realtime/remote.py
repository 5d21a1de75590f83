"""Starts the simulator as a process of its own on free ports, and controls it."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from multiprocessing.connection import Connection
from typing import Self

import msgspec

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import FeoError
from feo_rt.model.scenario import Scenario
from feo_services.messages.flight import Assignment
from feo_services.sim.faults import InjectedFault
from feo_services.sim.lab.truth import Truth
from feo_services.sim.realtime import dongle
from feo_services.sim.realtime.ports import bind_cameras, bind_ports, rig_for
from feo_services.sim.setup import Setup

_READY_TIMEOUT_S = 180.0  # the first start compiles
_ANSWER_TIMEOUT_S = 10.0


class Start(msgspec.Struct):
    scenario: ScenarioFiles
    setup: Setup
    descriptors: list[int]  # of the bound sockets
    radio: bool
    cameras: list[int]  # of the listening sockets


class Inject(msgspec.Struct, tag=True):
    fault: InjectedFault


class Hold(msgspec.Struct, tag=True):
    vehicle: int
    position_m: Vec3
    attitude: Quaternion


class Wave(msgspec.Struct, tag=True):
    vehicle: int
    duration_s: float


class JoinBus(msgspec.Struct, tag=True):
    assignment: Assignment


class AskTruth(msgspec.Struct, tag=True):
    final: bool


Order = Inject | Hold | Wave | JoinBus | AskTruth


class SimulatorProcess:
    """If its owner dies, the process stays until the vehicles are down and the radios quiet."""

    def __init__(self, scenario: Scenario, setup: Setup | None = None, radio: bool = False) -> None:
        """With `radio`, its rig works only in processes that are started as `streamer_entry`."""
        self._ready = False
        self.streamer_entry = dongle.__name__ if radio else None
        with ExitStack() as stack:
            sockets = bind_ports(stack, scenario.vehicle_count, 0, 0)
            cameras = bind_cameras(stack, scenario, setup or Setup(), 0)
            self.rig = rig_for(scenario, sockets, cameras)
            if radio:
                self.rig = _over_radio(self.rig, sockets[1:])
            ours, theirs = socket.socketpair()
            stack.enter_context(theirs)
            descriptors = [each.fileno() for each in sockets]
            listening = [each.fileno() for each in cameras]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "feo_services.sim.realtime.process", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), *descriptors, *listening],
                # Ctrl-C must not reach it. A new session would do that too, but Linux schedules each
                # session as a group, and on a busy machine that one stalled for tenths of a second.
                process_group=0,
            )
        self.pid = self._process.pid
        self._line = Connection(ours.detach())
        self._send(Start(scenario.files, setup or Setup(), descriptors, radio, listening))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def is_ready(self) -> bool:
        """Raises FeoError once the process has died."""
        if self._line.poll():
            self.wait_ready()
        if self._process.poll() is not None:
            raise self._stopped()
        return self._ready

    def wait_ready(self) -> None:
        if not self._ready:
            if complaint := self._receive(_READY_TIMEOUT_S):
                raise FeoError(f"the simulator did not start: {complaint.decode()}")
            self._ready = True

    def inject(self, fault: InjectedFault) -> None:
        """Start a physical fault now."""
        self._send(Inject(fault))

    def hold(self, vehicle: int, position_m: Vec3, attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)) -> None:
        """Hold a vehicle in the hand, as one does to calibrate."""
        self._send(Hold(vehicle, position_m, attitude))

    def wave(self, vehicle: int, duration_s: float) -> None:
        """Have a vehicle lifted, waved and rocked, and put back."""
        self._send(Wave(vehicle, duration_s))

    def join_bus(self, assignment: Assignment) -> None:
        """Run the payload service: the gimbals and the detector."""
        self._send(JoinBus(assignment))

    def truth(self) -> Truth:
        return self._ask(final=False)

    def finish(self) -> Truth:
        """The truth after some seconds of radio silence, which pass at once."""
        return self._ask(final=True)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._line.close()

    def _ask(self, final: bool) -> Truth:
        self.wait_ready()
        self._send(AskTruth(final))
        return msgspec.msgpack.decode(self._receive(_ANSWER_TIMEOUT_S), type=Truth)

    def _send(self, order: Start | Order) -> None:
        try:
            self._line.send_bytes(msgspec.msgpack.encode(order))
        except OSError:
            raise self._stopped() from None

    def _receive(self, timeout_s: float) -> bytes:
        try:
            if self._line.poll(timeout_s):
                return self._line.recv_bytes()
        except (EOFError, OSError):
            raise self._stopped() from None
        raise FeoError(f"the simulator did not answer within {timeout_s:g} s")

    def _stopped(self) -> FeoError:
        return FeoError(f"the simulator stopped, with status {self._process.wait()}")


def _over_radio(rig: Rig, sockets: list[socket.socket]) -> Rig:
    """All vehicles share the one dongle."""
    vehicles = (
        msgspec.structs.replace(craft, uri=dongle.radio_uri(port.getsockname()[1]))
        for craft, port in zip(rig.vehicles, sockets, strict=True)
    )
    return msgspec.structs.replace(rig, vehicles=tuple(vehicles))
