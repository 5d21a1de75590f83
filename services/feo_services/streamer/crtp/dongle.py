"""A Crazyradio that outlasts USB errors, to stand under cflib's radio driver.

cflib never opens a dongle twice. It swallows the error of a failed transfer and repeats it on the dead
handle, and a failed change of address ends the thread that serves all of the dongle's vehicles.
"""

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from cflib.drivers import crazyradio

_RETRY_S = 0.02
_MISS_S = 0.002  # about what an unanswered packet takes; without it cflib's threads would spin
_UNACKNOWLEDGED = SimpleNamespace(ack=False, data=(), retry=0, powerDet=False)

notices: deque[str] = deque(maxlen=16)  # for the operator; like cflib's dongles, they belong to the process


class ReopeningCrazyradio:
    """While USB fails, packets go unacknowledged. So the driver sees an outage, and keeps its safelink state.

    Only the first opening raises. Settings take effect with the next packet.
    """

    DR_250KPS = crazyradio.Crazyradio.DR_250KPS
    DR_1MPS = crazyradio.Crazyradio.DR_1MPS
    DR_2MPS = crazyradio.Crazyradio.DR_2MPS

    def __init__(self, devid: int) -> None:
        self._radio: Any = crazyradio.Crazyradio(devid=devid)
        self.version = self._radio.version
        self._number, self._serial = devid, None
        with suppress(OSError, ValueError):  # pyusb raises the second if it cannot read the strings
            self._serial = self._radio.dev.serial_number
        self._channel, self._data_rate, self._retries = 2, self.DR_2MPS, self._radio.arc
        self._address: Sequence[int] = (0xE7,) * 5
        self._failed_s, self._retry_s = math.inf, -math.inf

    def set_channel(self, channel: int) -> None:
        self._channel = channel

    def set_address(self, address: Sequence[int]) -> None:
        self._address = address

    def set_data_rate(self, data_rate: int) -> None:
        self._data_rate = data_rate

    def set_arc(self, retries: int) -> None:
        self._retries = retries

    def send_packet(self, packet: Sequence[int]) -> Any:
        if time.monotonic() >= self._retry_s:
            with suppress(Exception):  # cflib raises a bare Exception for a dongle that it cannot find
                if (ack := self._exchange(packet)) is not None:
                    self._note_success()
                    return ack
            self._note_failure()
        time.sleep(_MISS_S)
        return _UNACKNOWLEDGED

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            with suppress(OSError):
                radio.close()

    def _exchange(self, packet: Sequence[int]) -> Any:
        """None if a transfer failed."""
        if self._radio is None:  # while one dongle is out, its number may be another's
            number = crazyradio.get_serials().index(self._serial) if self._serial else self._number
            self._radio = crazyradio.Crazyradio(devid=number)
        radio = self._radio
        radio.set_channel(self._channel)
        radio.set_address(self._address)
        radio.set_data_rate(self._data_rate)
        if radio.arc != self._retries:
            radio.set_arc(self._retries)
        return radio.send_packet(packet)

    def _note_success(self) -> None:
        if math.isfinite(self._failed_s):
            notices.append(
                f"Crazyradio {self._number} is back after {time.monotonic() - self._failed_s:.1f} s"
            )
            self._failed_s = math.inf

    def _note_failure(self) -> None:
        self.close()  # even if the handle still works: an unread answer would be taken for the next packet's
        now_s = time.monotonic()
        if math.isinf(self._failed_s):
            notices.append(f"Crazyradio {self._number} does not answer over USB: check its plug")
            self._failed_s = now_s
        else:
            self._retry_s = now_s + _RETRY_S
