"""A Crazyradio as pyusb would present it, under cflib's unmodified radio driver.

Run as a module, this is a service process in which the simulated dongle is the only USB device there is.
Its air is UDP on loopback: the last two bytes of a radio address are the simulated vehicle's port.
"""

import errno
import os
import socket
import time
from array import array
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import usb.core
import usb.util

from feo_services.sim.realtime.nrf51 import AIR_HEADER
from feo_services.sim.setup import LOOPBACK

_SERIAL = "SIMULATED0"  # a real one's is hexadecimal, so a simulated rig never names a real dongle
_USB_IDS = {"idVendor": 0x1915, "idProduct": 0x7777}
_SET_ADDRESS, _SET_RETRIES = 2, 6
_TRANSFER_S, _RETRY_S, _CONTROL_S = 0.001, 0.0005, 0.0025
_PATIENCE_S = 0.05  # for the simulator's process; then the acknowledgement counts as lost
_SLEEP_OVERSHOOT_S = 0.0001


def radio_uri(port: int) -> str:
    return f"radio://{_SERIAL}/80/2M/E7E7E7{port:04X}"


class Dongle:
    """One handle. Once the dongle has been unplugged it is dead for good, as a real one is."""

    bcdDevice = 0x0500
    serial_number = _SERIAL

    def __init__(self, simulator_port: int) -> None:
        """Any vehicle's port will do: the simulator is asked there whether the dongle is plugged in."""
        self._air = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._air.bind((LOOPBACK, 0))
        self._air.settimeout(_PATIENCE_S)
        self._simulator_port = simulator_port
        self._port = self._retries = self._exchange = 0
        self._written_s = 0.0
        self._connection: int | None = None  # until the simulator has said

    def __del__(self) -> None:
        self._air.close()

    def is_plugged_in(self) -> bool:
        try:
            self._ask_simulator()
        except usb.core.USBError:
            return False
        return True

    def set_configuration(self, _number: int) -> None:
        self.reset()

    def reset(self) -> None:
        self._port = self._retries = 0

    def ctrl_transfer(self, _kind: int, request: int, **fields: Any) -> None:
        due_s = time.monotonic() + _CONTROL_S
        self._ask_simulator()
        if request == _SET_ADDRESS:
            self._port = int.from_bytes(bytes(fields["data_or_wLength"][-2:]), "big")
        elif request == _SET_RETRIES:
            self._retries = fields["wValue"]
        _sleep_until(due_s)

    def write(self, endpoint: int, data: Sequence[int], timeout: int) -> None:
        self._written_s = time.monotonic()
        self._send(bytes(data), self._port)

    def read(self, _endpoint: int, _size: int, timeout: int) -> "array[int]":
        """A status byte, then the acknowledgement's payload."""
        retries, ack = self._await_ack()
        _sleep_until(self._written_s + _TRANSFER_S + retries * _RETRY_S)
        return array("B", bytes([retries << 4 | 1]) + ack if ack else b"\0")

    def _ask_simulator(self) -> None:
        self._send(b"", self._simulator_port)
        self._await_ack()

    def _send(self, packet: bytes, port: int) -> None:
        self._exchange = (self._exchange + 1) % 2**16
        with suppress(OSError):
            header = AIR_HEADER.pack(self._exchange, self._retries, self._connection or 0)
            self._air.sendto(header + packet * bool(self._connection), (LOOPBACK, port))

    def _await_ack(self) -> tuple[int, bytes]:
        exchange = None
        while exchange != self._exchange:
            try:
                datagram = self._air.recv(64)
            except OSError:
                return self._retries, b""
            exchange, retries, connection = AIR_HEADER.unpack_from(datagram)
        if self._connection is None:
            self._connection = connection
        if not connection or connection != self._connection:
            raise usb.core.USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)
        return retries, datagram[AIR_HEADER.size :]


def plug_in(uri: str) -> None:
    """From now on this process can find no other USB device, and never loads libusb.

    `uri`: of any simulated vehicle.
    """
    import libusb_package

    def find(find_all: bool = False, **wanted: object) -> list[Dongle] | Dongle | None:
        dongles = [Dongle(int(uri[-4:], 16))] if _USB_IDS.items() <= wanted.items() else []
        found = [dongle for dongle in dongles if dongle.is_plugged_in()]
        return found if find_all else next(iter(found), None)

    usb.core.find = libusb_package.find = find
    usb.util.dispose_resources = lambda _device: None
    libusb_package.get_libusb1_backend = lambda: None  # type: ignore[assignment]
    os.environ.pop("USE_CFLINK", None)  # it would choose a C++ driver, which has a libusb of its own


def _sleep_until(due_s: float) -> None:
    if (left_s := due_s - time.monotonic() - _SLEEP_OVERSHOOT_S) > 0:
        time.sleep(left_s)


if __name__ == "__main__":
    from feo_services.runtime.worker import run_to_exit

    run_to_exit(lambda assignment: plug_in(assignment.flight.rig.vehicles[0].uri))
