"""The firmware's log variables, and the blocks in which a client asks for them."""

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from feo_rt.config.firmware import FULL_COMMAND
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie

_DTYPES = {1: "<u1", 2: "<u2", 3: "<u4", 4: "<i1", 5: "<i2", 6: "<i4", 7: "<f4", 8: "<f2"}  # by type code
_U8, _U16, _I8, _I32, _F32 = 1, 2, 4, 6, 7
_DECK_TYPES = {  # stock firmware has them all, whatever is fitted
    "lighthouse.status": _U8,
    **{f"lighthouse.bs{name}": _U16 for name in ("Receive", "Active", "GeoVal", "CalVal")},
    "outlierf.lhWin": _I32,
    "loco.mode": _U8,
    "ranging.state": _U16,
    "tdoaEngine.stRx": _F32,
    "tdoaEngine.stEst": _F32,
}
LOG_TYPES = {
    **{f"stateEstimate.{name}": _F32 for name in ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")},
    **{f"kalman.var{state}": _F32 for state in ("X", "Y", "Z", "PX", "PY", "PZ")},
    **{f"{sensor}.{axis}": _F32 for sensor in ("acc", "gyro") for axis in "xyz"},
    "stabilizer.thrust": _F32,
    "pm.vbat": _F32,
    "pm.state": _I8,
    "supervisor.info": _U16,
    **_DECK_TYPES,
}

_DELETE, _START, _STOP, _RESET, _CREATE, _EXTEND = range(2, 8)
_OK, _NO_SUCH_ENTRY, _TOO_LARGE, _NO_MEMORY, _EXISTS = 0, 2, 7, 12, 17
_MAX_BLOCK_BYTES, _MAX_BLOCKS = 26, 16
_PERIOD_UNIT_S = 0.01
_BATTERY_LOW = 3
_G_MPS2 = 9.81


def log_values(vehicle: SimulatedCrazyflie) -> list[float]:
    """In the order of `LOG_TYPES`, and in the firmware's units."""
    estimate, (roll, pitch, yaw), record = vehicle.estimate, vehicle.estimated_angles, vehicle.record
    force_mps2, body_rate = vehicle.read_imu()
    of_deck = vehicle.deck.log_values() if vehicle.deck else {}
    return [
        *estimate.position_m,
        *estimate.velocity_mps,
        *map(math.degrees, (roll, -pitch, yaw)),  # the firmware counts pitch the other way round
        *record["covariance"].diagonal()[:6].tolist(),
        *(value / _G_MPS2 for value in force_mps2),
        *map(math.degrees, body_rate),
        FULL_COMMAND * float(record["thrust_command"]),
        vehicle.battery.voltage_v,
        _BATTERY_LOW if vehicle.battery.is_low else 0,
        vehicle.supervisor.bits,
        *[of_deck.get(name, 0) for name in _DECK_TYPES],
    ]


@dataclass
class _Block:
    variables: list[tuple[int, np.dtype]] = field(default_factory=list)  # index, and the type to send
    period_s: float = 0.0
    due_s: float = math.inf


class LogBlocks:
    def __init__(self, vehicle: SimulatedCrazyflie) -> None:
        self._vehicle = vehicle
        self._blocks: dict[int, _Block] = {}

    def control(self, request: bytes) -> bytes:
        """Raises struct.error if the request is too short."""
        if request[:1] == bytes([_RESET]):
            self._blocks.clear()
            return bytes([_RESET, 0, _OK])
        command, number = struct.unpack_from("<BB", request)
        return bytes([command, number, self._carry_out(command, number, request[2:])])

    def _carry_out(self, command: int, number: int, arguments: bytes) -> int:
        if command == _CREATE:
            if number in self._blocks:
                return _EXISTS
            if len(self._blocks) == _MAX_BLOCKS:
                return _NO_MEMORY
            self._blocks[number] = _Block()
        block = self._blocks.get(number)
        if block is None:
            return _NO_SUCH_ENTRY
        if command in (_CREATE, _EXTEND):
            return _extend(block, arguments)
        if command == _START:
            block.period_s = max(struct.unpack_from("<B", arguments)[0], 1) * _PERIOD_UNIT_S
            block.due_s = self._vehicle.time_s + block.period_s
        elif command == _STOP:
            block.due_s = math.inf
        elif command == _DELETE:
            del self._blocks[number]
        return _OK

    def due_packets(self) -> list[bytes]:
        if self._vehicle.logs_deleted:
            self._blocks.clear()
        now_s, packets = self._vehicle.time_s, []
        due = {number: block for number, block in self._blocks.items() if block.due_s <= now_s}
        values = np.array(log_values(self._vehicle) if due else [])
        for number, block in due.items():
            block.due_s = max(block.due_s + block.period_s, now_s)
            clock = (int(1000 * now_s) % 2**24).to_bytes(3, "little")
            with np.errstate(all="ignore"):  # the client may ask for a type that cannot hold the value
                fields = [values[index].astype(dtype).tobytes() for index, dtype in block.variables]
            packets.append(b"".join([bytes([number]), clock, *fields]))
        return packets


def _extend(block: _Block, entries: bytes) -> int:
    whole = entries[: len(entries) // 3 * 3]  # cflib ends a long request with a stray byte
    for code, index in struct.iter_unpack("<BH", whole):
        if index >= len(LOG_TYPES) or code & 0x0F not in _DTYPES:
            return _NO_SUCH_ENTRY
        dtype = np.dtype(_DTYPES[code & 0x0F])
        if dtype.itemsize + sum(other.itemsize for _, other in block.variables) > _MAX_BLOCK_BYTES:
            return _TOO_LARGE
        block.variables.append((index, dtype))
    return _OK
