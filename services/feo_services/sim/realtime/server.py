"""Runs a `World` against the wall clock, for the real cflib and `motioncapture` to talk to."""

import gc
import os
import select
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from feo_services.runtime.ticks import Schedule
from feo_services.sim.lab.natnet import NatNetServer
from feo_services.sim.lab.world import World
from feo_services.sim.realtime.nrf51 import Nrf51
from feo_services.sim.vehicle.crtp import CrtpEndpoint

_STALL_S = 0.04
_LONGEST_SILENT_STALL_S = 0.4  # inside the firmware's first setpoint timeout
_PACKET_PERIOD_S = 0.02  # a streamer sends at least this often
_MAX_BATCH = 1000


class _Datagram(NamedTuple):
    port: socket.socket
    data: bytes
    sender: Any


class Server:
    """`sockets` are bound: the mocap system's first, then one for each vehicle.

    With `radio`, the vehicles talk to a simulated dongle, and not to cflib's UDP driver.
    """

    def __init__(self, world: World, sockets: Sequence[socket.socket], radio: bool = False) -> None:
        self._world, self._sockets = world, list(sockets)
        self._natnet = NatNetServer(world.body_names, world.setup.mocap.unicast)
        self._radios = {
            port: Nrf51(vehicle, lambda: world.usb_connection) if radio else CrtpEndpoint(vehicle)
            for port, vehicle in zip(sockets[1:], world.vehicles, strict=True)
        }
        self._answerers: dict[socket.socket, Callable[[bytes], bytes | None]] = {
            sockets[0]: self._natnet.answer,
            **{port: radio.answer for port, radio in self._radios.items()},
        }
        self._clients: dict[socket.socket, Any] = {}  # the newest sender on each port
        for port in sockets:
            port.setblocking(False)
        self._clock_s = time.monotonic()
        self._frames = Schedule(1 / world.setup.mocap.rate_hz, self._clock_s)

    def serve(self, also: Sequence[int] = ()) -> bool:
        """Wait for a packet or the next frame, and handle it. Returns whether one of `also` is readable."""
        watched: list[Any] = [*self._sockets, *also]
        readable = select.select(watched, [], [], max(self._frames.due_s - time.monotonic(), 0.0))[0]
        now_s = time.monotonic()
        self._catch_up(now_s - self._clock_s, [port for port in self._sockets if port in readable])
        self._clock_s = now_s
        if self._frames.take(now_s):
            bodies = self._world.capture()
            if self._world.has_frame:
                self._natnet.broadcast(bodies, self._world.time_s)
            for port, radio in self._radios.items():
                for packet in radio.log_packets():
                    self._send(port, packet)
        return any(descriptor in readable for descriptor in also)

    def close(self) -> None:
        self._natnet.close()

    def _catch_up(self, elapsed_s: float, readable: Sequence[socket.socket]) -> None:
        """A stall of this process must not look like radio silence to the firmware.

        Packets that queued up meanwhile are spread over the stall, as they were sent. Time that they cannot
        fill, because the whole machine stood still, is skipped.
        """
        queues = [_drain(port) for port in readable]
        start_s, stalled = self._world.time_s, elapsed_s > _STALL_S
        filled_s = _PACKET_PERIOD_S * max(map(len, queues), default=0)
        elapsed_s = min(elapsed_s, max(filled_s, _LONGEST_SILENT_STALL_S))
        shares = [(place / len(queue), each) for queue in queues for place, each in enumerate(queue)]
        for share, (port, data, sender) in sorted(shares, key=lambda pair: pair[0]):
            self._world.advance_to(start_s + elapsed_s * (share if stalled else 1.0))
            self._clients[port] = sender
            if (reply := self._answerers[port](data)) is not None:
                self._send(port, reply)
        self._world.advance_to(start_s + elapsed_s)

    def _send(self, port: socket.socket, data: bytes) -> None:
        with suppress(OSError):  # the client has gone
            port.sendto(data, self._clients[port])


def favour_this_process() -> None:
    """Real hardware never waits for a processor, so the simulator should not either."""
    gc.freeze()
    with suppress(OSError):
        os.nice(-5)


def _drain(port: socket.socket) -> list[_Datagram]:
    datagrams: list[_Datagram] = []
    with suppress(OSError):
        while len(datagrams) < _MAX_BATCH:
            datagrams.append(_Datagram(port, *port.recvfrom(2048)))
    return datagrams
