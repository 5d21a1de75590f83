"""Serves each simulated AI-deck's frames over TCP on loopback, as the real deck does over Wi-Fi."""

import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from feo_services.sim.lab.aideck import SimulatedDeck
from feo_services.sim.lab.world import World

_POLL_S = 0.002
_SEND_S = 1.0  # a client that reads nothing for so long is dropped


def serve_frames(world: World, listeners: Sequence[socket.socket]) -> None:
    """One listening socket for each vehicle. Each is served by a thread, until it is closed."""
    for vehicle, listener in enumerate(listeners):
        threading.Thread(target=_serve, args=(SimulatedDeck(world, vehicle), listener), daemon=True).start()


def _serve(deck: SimulatedDeck, listener: socket.socket) -> None:
    """One client at a time, like the real one."""
    while listener.fileno() >= 0:
        with suppress(OSError), listener.accept()[0] as client:
            client.settimeout(_SEND_S)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connected_s = time.monotonic()
            while True:
                for arrival_s, data in deck.stream(time.monotonic()):
                    if arrival_s >= connected_s:
                        client.sendall(data)
                time.sleep(_POLL_S)
