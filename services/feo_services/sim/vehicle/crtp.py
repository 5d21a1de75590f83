"""One vehicle's side of CRTP, the Crazyflie's radio protocol: a packet in, the replies out."""

import math
import struct
import zlib
from collections.abc import Callable, Mapping

from feo_rt.arrays import Quaternion
from feo_services.sim.vehicle.commander import OnboardSetpoint
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.spatial import roll_pitch_yaw
from feo_services.sim.vehicle.telemetry import LOG_TYPES, LogBlocks

_MAX_PACKET_BYTES = 31
_SUPERVISOR_PORT_SINCE = 12  # protocol version
_LOG_DATA_HEADER = bytes([5 << 4 | 2])
_PARAMETER_CODES, _READ_ONLY = {"B": 8, "I": 10, "f": 6}, 0x40
_TABLE_ENTRY, _TABLE_SIZE = 2, 3
_STOP, _FULL_STATE, _POSITION = 0, 6, 7
_ARM, _RECOVER, _EMERGENCY_STOP, _WATCHDOG, _EXTERNAL_POSE, _STATE_BITS = 1, 2, 3, 4, 8, 12
_TAKEOFF, _LAND, _REFUSED = 7, 8, 8
_PROTOCOL, _RELEASE = 0, 1
_DEFAULT, _DEFAULT_WITH_STATUS, _DEFAULT_WITH_STATUS_SINCE = 6, 8, 11
_REPLY = 0x80
_FULL_TABLE_SIZES = 300, 500  # parameters, and log variables


class CrtpEndpoint:
    """Packets that are malformed, or that the model does not know, are ignored."""

    def __init__(self, vehicle: SimulatedCrazyflie, full_tables: bool = False) -> None:
        """`full_tables` pads both tables of names to the size of the real firmware's."""
        self._vehicle, self._logs = vehicle, LogBlocks(vehicle)
        parameter_count, log_count = _FULL_TABLE_SIZES if full_tables else (0, 0)
        self._parameter_names = list(vehicle.parameter_table)
        parameter_types = {
            name: _PARAMETER_CODES[entry.format] | _READ_ONLY * entry.read_only
            for name, entry in vehicle.parameter_table.items()
        }
        self._handlers: dict[tuple[int, int], Callable[[bytes], bytes | None]] = {  # by port and channel
            (2, 0): _Table(parameter_types, parameter_count, _PARAMETER_CODES["f"] | _READ_ONLY).answer,
            (2, 1): self._read_parameter,
            (2, 2): self._write_parameter,
            (2, 3): self._default_parameter,
            (3, 0): self._thrust_setpoint,
            (4, 0): lambda _: b"\x01\x00",  # no memories
            (5, 0): _Table(LOG_TYPES, log_count, LOG_TYPES["pm.vbat"]).answer,
            (5, 1): self._logs.control,
            (6, 0): lambda payload: vehicle.take_pose(struct.unpack("<3f", payload), None),
            (6, 1): self._localization,
            (7, 0): self._setpoint,
            (7, 1): lambda _: vehicle.commander.end_stream(),
            (8, 0): self._high_level,
            (13, 0): self._arming,
            (13, 1): self._version,
            (15, 0): lambda payload: payload,
            (15, 1): lambda _: b"Bitcraze Crazyflie",
            (15, 3): lambda _: b"",  # what a scan sends
        }
        if vehicle.setup.protocol >= _SUPERVISOR_PORT_SINCE:
            self._handlers |= {(9, 0): self._supervisor_state, (9, 1): self._supervisor_command}

    def answer(self, packet: bytes) -> bytes | None:
        """Over a link that may lose the packet."""
        if not packet:
            return None
        address, payload = (packet[0] >> 4, packet[0] & 3), packet[1:]
        is_pose = address == (6, 0) or (address == (6, 1) and payload[:1] == bytes([_EXTERNAL_POSE]))
        return self.handle(packet) if self._vehicle.hears(losable=is_pose or address == (7, 0)) else None

    def handle(self, packet: bytes) -> bytes | None:
        """A packet that has arrived."""
        address, payload = (packet[0] >> 4, packet[0] & 3), packet[1:]
        if len(packet) > _MAX_PACKET_BYTES or address not in self._handlers:
            return None
        try:
            reply = self._handlers[address](payload)
        except (struct.error, IndexError):
            return None
        return None if reply is None else packet[:1] + reply

    def log_packets(self) -> list[bytes]:
        """Those that a lossy link delivers."""
        return [packet for packet in self.due_log_packets() if self._vehicle.carries(losable=True)]

    def due_log_packets(self) -> list[bytes]:
        return [_LOG_DATA_HEADER + data for data in self._logs.due_packets()]

    def _read_parameter(self, payload: bytes) -> bytes:
        (index,) = struct.unpack_from("<H", payload)
        if index >= len(self._parameter_names):  # padding
            return payload[:2] + bytes(5)
        return payload[:2] + b"\x00" + self._packed_parameter(self._parameter_names[index])

    def _write_parameter(self, payload: bytes) -> bytes:
        name = self._parameter_names[struct.unpack_from("<H", payload)[0]]
        (value,) = struct.unpack_from(f"<{self._vehicle.parameter_table[name].format}", payload, 2)
        self._vehicle.set_parameter(name, value)
        return payload[:2] + self._packed_parameter(name)

    def _default_parameter(self, payload: bytes) -> bytes | None:
        command, index = struct.unpack_from("<BH", payload)
        has_status = (
            command == _DEFAULT_WITH_STATUS and self._vehicle.setup.protocol >= _DEFAULT_WITH_STATUS_SINCE
        )
        if command != _DEFAULT and not has_status:
            return None
        return payload[:3] + bytes(has_status) + self._packed_parameter(self._parameter_names[index], True)

    def _version(self, payload: bytes) -> bytes | None:
        setup = self._vehicle.setup
        answers = {_PROTOCOL: bytes([setup.protocol]), _RELEASE: setup.release.encode() + b"\0"}
        return payload[:1] + answers[payload[0]] if payload[0] in answers else None

    def _packed_parameter(self, name: str, as_default: bool = False) -> bytes:
        form, default, _ = self._vehicle.parameter_table[name]
        value = default if as_default else self._vehicle.parameters[name]
        return struct.pack(f"<{form}", value if form == "f" else int(value))

    def _thrust_setpoint(self, payload: bytes) -> None:
        """Only zero thrust is modelled, which cflib sends as it closes a link."""
        if struct.unpack("<3fH", payload)[3] == 0:
            self._vehicle.stream(None)

    def _setpoint(self, payload: bytes) -> None:
        if payload[0] == _STOP:
            self._vehicle.stream(None)
        elif payload[0] == _POSITION:
            x, y, z, yaw_deg = struct.unpack("<x4f", payload)
            self._vehicle.stream(OnboardSetpoint((x, y, z), yaw=math.radians(yaw_deg)))
        elif payload[0] == _FULL_STATE:
            *millimetres, attitude = struct.unpack("<x9hI6x", payload)
            x, y, z, vx, vy, vz, ax, ay, az = (value / 1000 for value in millimetres)
            yaw = roll_pitch_yaw(_unpack_quaternion(attitude))[2]
            self._vehicle.stream(OnboardSetpoint((x, y, z), (vx, vy, vz), (ax, ay, az), yaw))

    def _localization(self, payload: bytes) -> None:
        if payload[0] == _EXTERNAL_POSE:
            x, y, z, qx, qy, qz, qw = struct.unpack("<x7f", payload)
            self._vehicle.take_pose((x, y, z), (qx, qy, qz, qw))
        else:
            self._emergency(payload[0])

    def _emergency(self, command: int) -> None:
        if command == _EMERGENCY_STOP:
            self._vehicle.supervisor.locked = True
        elif command == _WATCHDOG:
            self._vehicle.supervisor.feed_watchdog(self._vehicle.time_s)

    def _arming(self, payload: bytes) -> bytes | None:
        supervisor = self._vehicle.supervisor
        if payload[0] == _ARM:
            return bytes([_ARM, supervisor.request_arming(bool(payload[1])), supervisor.armed])
        if payload[0] == _RECOVER:
            return bytes([_RECOVER, supervisor.request_recovery(), not supervisor.crashed])
        return None

    def _supervisor_command(self, payload: bytes) -> bytes | None:
        self._emergency(payload[0])
        reply = self._arming(payload)
        return reply and bytes([reply[0] | _REPLY]) + reply[1:]

    def _supervisor_state(self, payload: bytes) -> bytes | None:
        if payload[0] != _STATE_BITS:
            return None
        return struct.pack("<BH", _STATE_BITS | _REPLY, self._vehicle.supervisor.bits)

    def _high_level(self, payload: bytes) -> bytes:
        vehicle, accepted = self._vehicle, False
        if payload[0] in (_TAKEOFF, _LAND):
            height_m, duration_s = struct.unpack("<2xf5xf", payload)
            lands = payload[0] == _LAND
            accepted = vehicle.commander.climb(vehicle.estimate, height_m, duration_s, lands, vehicle.time_s)
        return payload[:3] + bytes([0 if accepted else _REFUSED])


class _Table:
    """The list of parameters, or of log variables, that a client downloads as it connects."""

    def __init__(self, type_codes: Mapping[str, int], least_size: int, padding_code: int) -> None:
        padding = {f"spare.v{index}": padding_code for index in range(len(type_codes), least_size)}
        type_codes = {**type_codes, **padding}
        self._entries = [
            bytes([code]) + name.replace(".", "\0").encode() + b"\0" for name, code in type_codes.items()
        ]

    def answer(self, request: bytes) -> bytes | None:
        if request[0] == _TABLE_SIZE:  # cflib caches a table by this checksum alone
            return struct.pack("<BHI", _TABLE_SIZE, len(self._entries), zlib.crc32(b"".join(self._entries)))
        if request[0] == _TABLE_ENTRY:
            return request[:3] + self._entries[struct.unpack_from("<xH", request)[0]]
        return None


def _unpack_quaternion(packed: int) -> Quaternion:
    """Two bits name the largest component; the other three follow, as a sign and nine bits each."""
    fields = [packed >> shift & 0x3FF for shift in (20, 10, 0)]
    parts = [(-1 if field & 0x200 else 1) * (field & 0x1FF) / 511 / math.sqrt(2) for field in fields]
    parts.insert(packed >> 30, math.sqrt(max(1 - sum(part * part for part in parts), 0.0)))
    return parts[0], parts[1], parts[2], parts[3]
