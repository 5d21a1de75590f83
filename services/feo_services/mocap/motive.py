"""Asks a NatNet server how it streams, which the `motioncapture` library does not pass on."""

import socket
import struct
from contextlib import suppress

_DEFAULT_PORT = 1510
_CONNECT, _SERVER_INFO = bytes(4), 1
_INFO = struct.Struct("<H2x256s18x?")  # message kind, the application's name, whether it multicasts

UNICAST_WARNING = (
    "Motive streams by unicast. It then expects keep-alives, which the motioncapture library does not send,"
    " so the poses may stop at any time. Set its Transmission Type to Multicast."
)


def is_unicast_motive(address: str, port: int | None, patience_s: float = 0.2) -> bool:
    """False if it does not say."""
    with suppress(OSError, struct.error), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker:
        asker.settimeout(patience_s)
        asker.sendto(_CONNECT, (address, port or _DEFAULT_PORT))
        kind, name, multicasts = _INFO.unpack_from(asker.recv(2048))
        return bool(kind == _SERVER_INFO and name.startswith(b"Motive") and not multicasts)
    return False
