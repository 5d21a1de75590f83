"""Opens sockets at a flight's addresses, secured as its rig asks, and waits on them."""

import errno
import select
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import zmq

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_rt.errors import InputError
from feo_services.bus.addresses import Addresses
from feo_services.bus.keys import load_keys

_QUEUE_MESSAGES = 10_000  # half a minute of the busiest service, for a reader that stalls
_BURST_MESSAGES = 500  # read at most this many at a time, so that a flood cannot starve a loop's ticks
_FLUSH_MS = 300
# Plain integers: arithmetic on pyzmq's enums costs more than the calls that take them.
_EVENTS, _POLLIN, NOBLOCK = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)


class Bus:
    """One process's way onto the bus. Closing it closes every socket that it opened."""

    def __init__(self, addresses: Addresses) -> None:
        addresses.require_keys_beyond_loopback()
        self.addresses = addresses
        network = addresses.network
        self._keys = load_keys(Path(network.keys)) if network.hosts and network.keys else None
        self._context = zmq.Context()
        self._authenticator: Any = None

    def bind(self, kind: int, address: str) -> zmq.Socket:
        socket = self._socket(kind)
        socket.linger = _FLUSH_MS
        # Up to here an oversized message is counted and dropped; beyond, its sender is cut off unread.
        socket.maxmsgsize = 4 * MAX_MESSAGE_BYTES
        if self._keys is not None:
            self._start_authenticator()
            socket.curve_server, socket.curve_secretkey = True, self._keys.secret
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            socket.close()
            fix = "Check network.hosts and network.placement: the address must be this machine's."
            if error.errno == errno.EADDRINUSE:
                fix = "Stop what uses that port, or change network.base_port."
            raise InputError(f"cannot listen on {address} ({zmq.strerror(error.errno or 0)})", fix) from None
        return socket

    def client(self, kind: int) -> zmq.Socket:
        """A socket that is ready to `connect`."""
        socket = self._socket(kind)
        socket.linger = 0
        socket.reconnect_ivl = 10  # a restarted service is heard again within two mocap frames
        if self._keys is not None:
            socket.curve_publickey = socket.curve_serverkey = self._keys.public
            socket.curve_secretkey = self._keys.secret
        return socket

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _socket(self, kind: int) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.hwm = _QUEUE_MESSAGES
        socket.ipv6 = any(":" in address for address in self.addresses.network.hosts.values())
        # A reader never writes, so only keep-alives tell it that the other host has rebooted.
        socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
        return socket

    def _start_authenticator(self) -> None:
        """Without one, CURVE encrypts but admits any client that knows the public key."""
        if self._authenticator is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self._keys)


def is_readable(socket: zmq.Socket) -> bool:
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


def while_readable(socket: zmq.Socket) -> Iterator[None]:
    """Yields once for each waiting message, which the caller then reads."""
    for _ in range(_BURST_MESSAGES):
        if not is_readable(socket):
            return
        yield


def wait(sockets: Sequence[zmq.Socket], timeout_s: float) -> None:
    """Until a socket may be readable. Unlike ZeroMQ's poll, this is not rounded to milliseconds."""
    # The descriptors signal edges only, so what has already arrived must be looked for first.
    if timeout_s > 0 and not any(map(is_readable, sockets)):
        select.select(sockets, [], [], timeout_s)
