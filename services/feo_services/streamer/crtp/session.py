"""One conversation with a vehicle's firmware: the handshake, parameters and telemetry. Bytes in and out."""

import math
import struct
from collections.abc import Callable
from functools import partial

from feo_rt.config.decks import DeckName
from feo_rt.config.firmware import MASS_PARAMETER, UNKNOWN_BUILD
from feo_rt.errors import FeoError
from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.packets import ECHO, ECHO_BODY, LOG_DATA, header
from feo_services.streamer.crtp.reports import ReportReader
from feo_services.streamer.crtp.requests import Requests
from feo_services.streamer.crtp.tables import Table, fetch_table
from feo_services.streamer.radio import TELEMETRY_PERIOD_S, Connected, Downlink, EchoReply, ParameterValue

_PARAMETER_PORT, _LOG_PORT = 2, 5
_READ, _WRITE = header(_PARAMETER_PORT, 1), header(_PARAMETER_PORT, 2)
_LOG_CONTROL = header(_LOG_PORT, 1)
_ASK_PROTOCOL, _ASK_RELEASE = header(13, 1) + b"\x00", header(13, 1) + b"\x01"
_ASK_DEFAULT, _ASK_DEFAULT_OLD = header(_PARAMETER_PORT, 3) + b"\x08", header(_PARAMETER_PORT, 3) + b"\x06"
_ASK_DEFAULT_SINCE = 11  # protocol version; that answer has a status byte before the value
_START, _STOP, _RESET, _CREATE, _EXTEND = b"\x03", b"\x04", b"\x05", b"\x06", b"\x07"
_VARIABLES_PER_PACKET = 9
_LOG_CODES = {"H": 2, "h": 5, "f": 7, "e": 8}  # by struct format
_PARAMETER_FORMATS = {
    0: "b",
    1: "h",
    2: "i",
    3: "q",
    5: "e",
    6: "f",
    7: "d",
    8: "B",
    9: "H",
    10: "I",
    11: "Q",
}
_FLOAT = struct.Struct("<f")
_TYPE_BITS, _READ_ONLY = 0x0F, 0x40
_READ_AT_ONCE = "deck."  # the only values that anyone waits for
_WINDOW = 4  # keeps the radio busy, and is within the smallest of the firmware's queues
_STALLED_S = 5.0
_PERIOD_CS = round(100 * TELEMETRY_PERIOD_S)
_TELEMETRY_FRESH_S = 0.2


class Session:
    """Telemetry starts by itself, as soon as its table is in. Raises FeoError when it cannot go on."""

    def __init__(
        self, cache: TableCache, tell: Callable[[Downlink], None], now_s: float, deck: DeckName | None = None
    ) -> None:
        self.protocol = 0  # until the vehicle has said
        self._build = UNKNOWN_BUILD
        self._cache, self._tell = cache, tell
        self._handshake, self._writes, self._logging = Requests(_WINDOW), Requests(1), Requests(1)
        self._variables: Table | None = None
        self._parameters: Table | None = None
        self._values: dict[str, float] = {}
        self._unwritten: dict[str, float] = {}
        self._reports = ReportReader(deck)
        self._is_connected = self._owns_blocks = False
        self._progress_s, self._logged_s = now_s, -math.inf
        self._handshake.add(_ASK_PROTOCOL, 2, self._take_protocol)

    def set_parameter(self, name: str, value: float) -> None:
        """They are written in order. One that the firmware lacks or protects is never confirmed."""
        self._unwritten[name] = value

    def start_telemetry(self, now_s: float) -> None:
        """Does nothing while it flows, or is being started."""
        if not self._logging and now_s - self._logged_s > _TELEMETRY_FRESH_S:
            self._create_blocks()

    def take(self, packet: bytes, now_s: float) -> None:
        if packet.startswith(LOG_DATA):
            self._take_block(packet[1:], now_s)
        elif packet.startswith(ECHO) and len(packet) == 1 + ECHO_BODY.size:
            (sent_s,) = ECHO_BODY.unpack_from(packet, 1)
            self._reports.take_echo(sent_s)
            self._tell(EchoReply(sent_s, now_s))
        elif self._handshake.answer(packet):
            self._progress_s = now_s
            if self._parameters is not None and not self._handshake:
                self._is_connected = True
                self._tell(Connected(self.protocol, self._values, self._build))
        elif self._logging.answer(packet):
            self._logged_s = now_s
        else:
            self._writes.answer(packet)

    def due(self, now_s: float) -> list[bytes]:
        """What to send now."""
        if self._handshake and now_s - self._progress_s > _STALLED_S:
            raise FeoError(f"connecting made no progress for {_STALLED_S:g} s")
        while self._is_connected and self._unwritten and not self._writes:
            name = next(iter(self._unwritten))
            self._write(name, self._unwritten.pop(name))
        return [*self._logging.due(now_s), *self._writes.due(now_s), *self._handshake.due(now_s)]

    def _take_protocol(self, reply: bytes) -> None:
        self.protocol = reply[0]
        fetch_table(_LOG_PORT, self._handshake, self._cache, self._take_variables)

    def _take_variables(self, variables: Table) -> None:
        if missing := [name for block in self._reports.blocks for name in block if name not in variables]:
            raise FeoError(f"its firmware does not log {', '.join(missing)}: flash a stock one")
        self._variables = variables
        self._create_blocks()
        fetch_table(_PARAMETER_PORT, self._handshake, self._cache, self._take_parameters)

    def _take_parameters(self, parameters: Table) -> None:
        self._parameters, self._values = parameters, dict.fromkeys(parameters, math.nan)
        for name, entry in parameters.items():
            if name.startswith(_READ_AT_ONCE) and entry.code & _TYPE_BITS in _PARAMETER_FORMATS:
                self._handshake.add(_READ + entry.address, 3, partial(self._take_value, name, entry.code))
        self._handshake.add(_ASK_RELEASE, 2, self._take_release)
        if mass := parameters.get(MASS_PARAMETER):  # its value may be an earlier flight's
            question = _ASK_DEFAULT if self.protocol >= _ASK_DEFAULT_SINCE else _ASK_DEFAULT_OLD
            self._handshake.add(question + mass.address, 4, self._take_default_mass)

    def _take_release(self, reply: bytes) -> None:
        self._build = self._build._replace(release=reply.partition(b"\0")[0].decode("ascii", "replace"))

    def _take_default_mass(self, reply: bytes) -> None:
        if len(reply) >= _FLOAT.size:  # else an error code
            self._build = self._build._replace(default_mass_kg=_FLOAT.unpack(reply[-_FLOAT.size :])[0])

    def _take_value(self, name: str, code: int, reply: bytes) -> None:
        self._values[name] = _unpack(code, reply[1:])  # after a status byte

    def _write(self, name: str, value: float) -> None:
        entry = (self._parameters or {}).get(name)
        if entry is None or entry.code & _READ_ONLY:
            return
        form = _PARAMETER_FORMATS[entry.code & _TYPE_BITS]
        packet = _WRITE + entry.address + struct.pack(f"<{form}", value if form in "efd" else int(value))
        self._writes.add(
            packet, 3, lambda reply: self._tell(ParameterValue(name, _unpack(entry.code, reply)))
        )

    def _create_blocks(self) -> None:
        """A request that is repeated is refused, since the block exists or is full. So no status is read."""
        if self._variables is None:
            return
        # The firmware still runs a block that fell due just before a reset, and then follows null pointers.
        for number in range(len(self._reports.blocks)):
            self._logging.add(_LOG_CONTROL + _STOP + bytes([number]), 3)
        self._logging.add(_LOG_CONTROL + _RESET, 2, self._own_blocks)
        for number, block in enumerate(self._reports.blocks):
            fields = [
                bytes([_LOG_CODES[form]]) + self._variables[name].address for name, form in block.items()
            ]
            for first in range(0, len(fields), _VARIABLES_PER_PACKET):
                request = _LOG_CONTROL + (_EXTEND if first else _CREATE) + bytes([number])
                self._logging.add(request + b"".join(fields[first : first + _VARIABLES_PER_PACKET]), 3)
        for number in range(len(self._reports.blocks)):
            self._logging.add(_LOG_CONTROL + _START + bytes([number, _PERIOD_CS]), 3)

    def _own_blocks(self, _reply: bytes) -> None:
        self._owns_blocks = True  # what came before was asked for by an earlier client

    def _take_block(self, data: bytes, now_s: float) -> None:
        if not self._owns_blocks or not data or data[0] >= len(self._reports.blocks):
            return
        block = self._reports.blocks[data[0]]
        layout = "<" + "".join(block.values())
        if len(data) != 4 + struct.calcsize(layout):
            return
        values = dict(zip(block, struct.unpack_from(layout, data, 4), strict=True))
        if report := self._reports.take(int.from_bytes(data[1:4], "little"), values, now_s):
            self._logged_s = now_s
            self._tell(report)


def _unpack(code: int, data: bytes) -> float:
    return float(struct.unpack_from("<" + _PARAMETER_FORMATS[code & _TYPE_BITS], data)[0])
