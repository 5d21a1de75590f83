"""The packets that need no table of names. A packet is its header byte, then up to 30 bytes."""

import math
import struct

from cflib.utils.encoding import compress_quaternion

from feo_services.streamer.radio import Echo, ExternalPose, FullState, Order


def header(port: int, channel: int) -> bytes:
    return bytes([port << 4 | channel])


ECHO = header(15, 0)
ECHO_BODY = struct.Struct("<d21x")  # as long as a full-state setpoint
LOG_DATA = header(5, 2)
ZERO_THRUST = header(3, 0) + bytes(14)

_POSITION, _LOCALIZATION, _SETPOINT = header(6, 0), header(6, 1), header(7, 0)
_SUPERVISOR, _PLATFORM = header(9, 1), header(13, 0)
_SUPERVISOR_PORT_SINCE = 12  # protocol version; the older places still work there, but are deprecated
_STOP, _FULL_STATE, _POSE = 0, 6, 8
_ORDERS = {  # what to say, and where to say it before the supervisor had a port
    Order.ARM: (b"\x01\x01", _PLATFORM),
    Order.DISARM: (b"\x01\x00", _PLATFORM),
    Order.EMERGENCY_STOP: (b"\x03", _LOCALIZATION),
    Order.FEED_WATCHDOG: (b"\x04", _LOCALIZATION),
}


def encode(packet: FullState | ExternalPose | Echo | Order, protocol: int) -> bytes:
    """Raises for a setpoint that is not finite or does not fit."""
    if isinstance(packet, ExternalPose):
        if packet.quaternion is None:
            return _POSITION + struct.pack("<3f", *packet.position_m)
        return _LOCALIZATION + struct.pack("<B7f", _POSE, *packet.position_m, *packet.quaternion)
    if isinstance(packet, FullState):
        state = *packet.position_m, *packet.velocity_mps, *packet.acceleration_mps2
        heading = compress_quaternion([0.0, 0.0, math.sin(0.5 * packet.yaw), math.cos(0.5 * packet.yaw)])
        return _SETPOINT + struct.pack("<B9hI6x", _FULL_STATE, *(round(1e3 * v) for v in state), heading)
    if isinstance(packet, Echo):
        return ECHO + ECHO_BODY.pack(packet.sent_s)
    if packet is Order.MOTORS_OFF:
        return _SETPOINT + bytes([_STOP])
    body, old_place = _ORDERS[packet]
    return (_SUPERVISOR if protocol >= _SUPERVISOR_PORT_SINCE else old_place) + body
