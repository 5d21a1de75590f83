"""Carries packets through one of cflib's link drivers. Any call may block."""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty
from typing import Any

import cflib.crtp
from cflib.crtp import radiodriver
from cflib.crtp.crtpstack import CRTPPacket

from feo_rt.errors import FeoError
from feo_services.streamer.crtp.dongle import ReopeningCrazyradio
from feo_services.streamer.crtp.packets import LOG_DATA, header

_NULL = 0xF3  # the header of an acknowledgement with nothing to say
_UNASKED = LOG_DATA, header(0, 0)  # telemetry and the console flow to a deaf link too
_OUTAGE_S = 0.1  # without an acknowledgement
_UNANSWERED_S = 0.5  # acknowledged all along, and yet no reply
_FIRST_HANDSHAKE_S, _LONGEST_HANDSHAKE_S, _HANDSHAKE_POLL_S = 0.03, 1.0, 0.002
_FLUSH_S = 0.05


def load_drivers() -> None:
    """Call before a line is opened. Scans nothing."""
    if not cflib.crtp.CLASSES:
        cflib.crtp.init_drivers()
    radiodriver.Crazyradio = ReopeningCrazyradio  # the driver has no other way to be given its dongle
    radiodriver.set_retries_before_disconnect(sys.maxsize)  # what an outage means is for the core to say
    logging.getLogger("cflib").addHandler(logging.NullHandler())  # failures come back as `LinkFailed`


def open_line(uri: str, fail: Callable[[str], None]) -> "Line":
    driver = cflib.crtp.get_link_driver(uri, None, fail)
    if driver is None:
        raise FeoError("cflib has no driver for this address")
    return RadioLine(driver) if isinstance(driver, radiodriver.RadioDriver) else Line(driver)


class Line:
    """UDP or a USB cable, which take a packet whenever there is one."""

    def __init__(self, driver: Any) -> None:
        self._driver = driver

    def await_room(self) -> bool:
        """Whether a packet can be sent now. If not, the last ones may be lost, and `renew` is due."""
        return True

    def renew(self) -> None:
        """One try to get through again."""

    def send(self, packet: bytes, is_question: bool = False) -> None:
        self._driver.send_packet(CRTPPacket(packet[0], packet[1:]))

    def receive(self, timeout_s: float) -> bytes | None:
        packet = self._driver.receive_packet(timeout_s)
        if packet is None or packet.header & _NULL == _NULL:
            return None
        return bytes([packet.header & _NULL, *packet.data])

    def close(self) -> None:
        self._driver.close()


class RadioLine(Line):
    """A Crazyradio, which is given packets only while safelink's handshake stands.

    Without it, cflib carries on, and the vehicle acknowledges each packet and drops it as a repeat.
    The handshake is also made anew after an outage. That discards the pose and the setpoint that the driver
    was repeating, which the vehicle would take for fresh ones.
    """

    def __init__(self, driver: Any) -> None:
        super().__init__(driver)
        self._asked_s: float | None = None  # the first question since the last reply
        self._await_handshake(True, _FIRST_HANDSHAKE_S)  # here, a failed one looks like one under way

    def await_room(self) -> bool:
        asked_s = self._asked_s
        is_ignored = asked_s is not None and time.monotonic() - asked_s > _UNANSWERED_S
        has_safelink = self._driver.needs_resending is False
        return has_safelink and not is_ignored and self._await_empty_queue(_OUTAGE_S)

    def renew(self) -> None:
        self._driver.pause()  # unlike closing, this keeps the dongle open
        with suppress(Empty):
            self._driver.out_queue.get_nowait()
        self._driver.needs_resending = self._asked_s = None  # cflib sets it to whether the handshake failed
        self._driver.restart()
        self._await_handshake(None, _LONGEST_HANDSHAKE_S)  # on a busy computer, giving up sooner never ends

    def send(self, packet: bytes, is_question: bool = False) -> None:
        if is_question and self._asked_s is None:
            self._asked_s = time.monotonic()
        super().send(packet)

    def receive(self, timeout_s: float) -> bytes | None:
        packet = super().receive(timeout_s)
        if packet is not None and not packet.startswith(_UNASKED):
            self._asked_s = None
        return packet

    def close(self) -> None:
        self._await_empty_queue(_FLUSH_S)
        super().close()

    def _await_empty_queue(self, timeout_s: float) -> bool:
        queue = self._driver.out_queue
        with queue.not_full:
            return bool(queue.not_full.wait_for(lambda: not queue.queue, timeout_s))

    def _await_handshake(self, under_way: bool | None, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while self._driver.needs_resending is under_way and time.monotonic() < deadline_s:
            time.sleep(_HANDSHAKE_POLL_S)
