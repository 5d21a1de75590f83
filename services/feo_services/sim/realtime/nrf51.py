"""The vehicle's radio chip. It only answers: whatever the vehicle has to say rides on acknowledgements."""

import struct
from collections import deque
from collections.abc import Callable

from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.crtp import CrtpEndpoint

# One exchange on loopback, either way: its number, the retries allowed or used, and the USB connection that
# the handle belongs to or that stands now. A packet follows, unless the dongle only asks for the connection.
AIR_HEADER = struct.Struct("<HBB")

_UP_BIT, _DOWN_BIT = 0x08, 0x04  # of a CRTP header: safelink's one-bit sequence numbers
_NULL, _SAFELINK = 0xF3, 0x05
_NOTHING_TO_SAY = bytes([_NULL, 0x01, 40])  # with the signal's strength
_BACKLOG = 200  # packets that the firmware holds for the radio


class Nrf51:
    """Once in safelink mode it stays there, whoever talks to it next."""

    def __init__(self, vehicle: SimulatedCrazyflie, usb_connection: Callable[[], int] = lambda: 1) -> None:
        self._usb_connection = usb_connection
        self._vehicle, self._firmware = vehicle, CrtpEndpoint(vehicle, full_tables=True)
        self._backlog: deque[bytes] = deque()
        self._loaded = self._ack = _NOTHING_TO_SAY
        self._has_safelink = False
        self._up, self._down = _UP_BIT, _DOWN_BIT  # of the last packet taken

    def answer(self, datagram: bytes) -> bytes | None:
        """The acknowledgement's payload follows the header; there is none if every try was lost."""
        if len(datagram) < AIR_HEADER.size:
            return None
        number, retries, handle = AIR_HEADER.unpack_from(datagram)
        connection, ack = self._usb_connection(), None
        if len(datagram) == AIR_HEADER.size or handle != connection:
            return AIR_HEADER.pack(number, 0, connection)
        for retry in range(retries + 1):
            if self._vehicle.carries(losable=True):
                ack = ack or self._receive(datagram[AIR_HEADER.size :])
                if self._vehicle.carries(losable=True):
                    return AIR_HEADER.pack(number, retry, connection) + ack
        return AIR_HEADER.pack(number, retries, connection)

    def log_packets(self) -> list[bytes]:
        """Nothing leaves unasked: they join the backlog."""
        if self._vehicle.logs_deleted:
            self._backlog.clear()
        for packet in self._firmware.due_log_packets():
            self._hold(packet)
        return []

    def _receive(self, packet: bytes) -> bytes:
        if len(packet) == 3 and packet[0] & _NULL == _NULL and packet[1] == _SAFELINK:
            self._has_safelink, self._up, self._down = bool(packet[2]), _UP_BIT, _DOWN_BIT
            self._ack = packet
            return packet
        if not self._has_safelink or packet[0] & _DOWN_BIT != self._down:
            self._down ^= _DOWN_BIT
            self._ack = bytes([self._loaded[0] & _NULL | self._down]) + self._loaded[1:]
            self._loaded = _NOTHING_TO_SAY
        if not self._has_safelink or packet[0] & _UP_BIT != self._up:  # else a repeat: acknowledged, dropped
            self._up ^= _UP_BIT
            self._pass_on(packet)
        return self._ack

    def _pass_on(self, packet: bytes) -> None:
        """The firmware hands the chip one packet for each that it gets, so a reply takes two more."""
        if self._backlog and self._loaded is _NOTHING_TO_SAY:
            self._loaded = self._backlog.popleft()
        if not self._vehicle.hears(losable=False) or packet[0] & _NULL == _NULL:
            return
        if (reply := self._firmware.handle(packet)) is not None:
            self._hold(reply)

    def _hold(self, packet: bytes) -> None:
        if len(self._backlog) < _BACKLOG:
            self._backlog.append(packet)
