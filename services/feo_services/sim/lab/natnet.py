"""A NatNet 3.0 server, as far as the `motioncapture` package needs one.

It stands in for Motive in multicast mode, which streams whether or not anyone listens, though it sends to
each client on loopback. As Motive in unicast mode, it drops a client that sends no keep-alives.
"""

import socket
import struct
from collections.abc import Mapping, Sequence

from feo_services.messages.mocap import Body
from feo_services.sim.setup import LOOPBACK

_CONNECT, _SERVER_INFO, _ASK_DESCRIPTIONS, _DESCRIPTIONS, _FRAME = 0, 1, 4, 5, 7
_KEEP_ALIVE, _KEPT_ALIVE_S = 10, 5.0  # the time is a guess
_RIGID_BODY = 1
_TICKS_PER_S = 1_000_000
_MAX_CLIENTS = 16
_REFUSALS_ALLOWED = 200  # frames; a client opens its data port only after the handshake
_UNTRACKED = Body((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


class NatNetServer:
    """Each client is told a data port of its own, so that several on one host can listen at once."""

    def __init__(self, names: Sequence[str], unicast: bool = False) -> None:
        self._names, self._unicast = names, unicast
        self._time_s = self._heard_s = 0.0
        self._refusals: dict[socket.socket, int] = {}  # by client, oldest first
        self._frames = 0

    def answer(self, request: bytes) -> bytes | None:
        kind = int.from_bytes(request[:2], "little") if len(request) >= 4 else None
        if kind in (_CONNECT, _KEEP_ALIVE):
            self._heard_s = self._time_s
        if kind == _CONNECT:
            name = b"Motive" if self._unicast else b"feo sim"
            versions = bytes([3, 0, 0, 0] * 2)
            info = struct.pack("<256s8sQH?4x", name, versions, _TICKS_PER_S, self._add_client(), False)
            return _message(_SERVER_INFO, info)
        if kind == _ASK_DESCRIPTIONS:
            bodies = [
                struct.pack("<i", _RIGID_BODY) + name.encode() + struct.pack("<xii16x", number, -1)
                for number, name in enumerate(self._names, start=1)
            ]
            return _message(_DESCRIPTIONS, struct.pack("<i", len(bodies)) + b"".join(bodies))
        return None

    def broadcast(self, bodies: Mapping[str, Body], time_s: float) -> None:
        self._time_s = time_s
        if self._unicast and time_s - self._heard_s > _KEPT_ALIVE_S:
            return
        frame = self._frame(bodies, time_s)
        for client in list(self._refusals):
            try:
                client.send(frame)
            except OSError:
                self._refusals[client] += 1
                if self._refusals[client] > _REFUSALS_ALLOWED:
                    self._drop(client)

    def close(self) -> None:
        for client in list(self._refusals):
            self._drop(client)

    def _frame(self, bodies: Mapping[str, Body], time_s: float) -> bytes:
        self._frames += 1
        parts = [struct.pack("<i8xi", self._frames % 2**31, len(self._names))]
        for number, name in enumerate(self._names, start=1):
            body = bodies.get(name, _UNTRACKED)
            parts.append(struct.pack("<i8fh", number, *body.position, *body.quaternion, 0.0, name in bodies))
        parts.append(struct.pack("<24xd3Q6x", time_s, *[int(time_s * _TICKS_PER_S)] * 3))
        return _message(_FRAME, b"".join(parts))

    def _add_client(self) -> int:
        """Returns its data port."""
        if len(self._refusals) == _MAX_CLIENTS:
            self._drop(max(self._refusals, key=self._refusals.__getitem__))
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((LOOPBACK, 0))
            client.connect(probe.getsockname())
        client.setblocking(False)
        self._refusals[client] = 0
        return int(client.getpeername()[1])

    def _drop(self, client: socket.socket) -> None:
        del self._refusals[client]
        client.close()


def _message(kind: int, payload: bytes) -> bytes:
    return struct.pack("<HH", kind, len(payload)) + payload
