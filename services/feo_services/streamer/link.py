"""One vehicle's link through cflib.

Any cflib call may block, for seconds or for good, so all of them are made on a thread of the link's own.
Signal handlers never run there, so none can interrupt a send and leave cflib's send lock held.
"""

import logging
import math
import struct
import threading
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import cflib.crtp
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from feo_services.streamer.radio import (
    TELEMETRY_PERIOD_S,
    Connected,
    Downlink,
    Echo,
    EchoReply,
    ExternalPose,
    FullState,
    LinkFailed,
    Order,
    ParameterValue,
    SendBlocked,
    Sent,
    SetParameter,
    Uplink,
)
from feo_services.streamer.reports import BLOCKS, ReportReader

_BLOCKED_S = 0.2
_REOPEN_S = 0.2
_CLOSE_S = 0.2
_ECHO = struct.Struct("<d21x")  # as long as a full-state setpoint
_ECHO_CHANNEL = 0


def load_drivers() -> None:
    """Call once, before a link is opened. Scans nothing."""
    if not cflib.crtp.CLASSES:
        cflib.crtp.init_drivers()
    logging.getLogger("cflib").addHandler(logging.NullHandler())  # failures come back as `LinkFailed`
    warnings.filterwarnings("ignore", "The supervisor subsystem requires")  # its fallback is what we want


class CflibLink:
    """A `Radio`. It opens on first use, and opens again if it fails: a radio gives up after 100 misses."""

    def __init__(self, uri: str, now_s: Callable[[], float]) -> None:
        self._uri, self._now_s = uri, now_s
        self._inbox: deque[Downlink] = deque()
        self._attempt: _Attempt | None = None

    def send(self, packet: Uplink) -> None:
        self._open().queue(packet)

    def receive(self) -> list[Downlink]:
        items = [self._inbox.popleft() for _ in range(len(self._inbox))]
        if self._now_s() - self._open().sending_since_s > _BLOCKED_S:
            items.append(SendBlocked())
        return items

    def close(self) -> None:
        """Closing cuts the thrust, so call it only with the vehicle on the ground."""
        if self._attempt is not None:
            self._attempt.close()

    def _open(self) -> "_Attempt":
        if self._attempt is None or self._now_s() - self._attempt.failed_s > _REOPEN_S:
            self._attempt = _Attempt(self._uri, self._now_s, self._inbox.append)
        return self._attempt


class _Attempt:
    """One connection. After a failure it is abandoned, since its locks may be held for good."""

    def __init__(self, uri: str, now_s: Callable[[], float], tell: Callable[[Downlink], None]) -> None:
        self.sending_since_s = self.failed_s = math.inf
        self._uri, self._now_s, self._tell = uri, now_s, tell
        self._waiting: dict[object, Uplink] = {}
        self._wake = threading.Condition()
        self._is_closing = self._is_connected = False
        self._reports = ReportReader()
        self._thread = threading.Thread(target=self._run, name=f"link {uri}", daemon=True)
        self._thread.start()

    def queue(self, packet: Uplink) -> None:
        """A packet replaces one of its kind that is still waiting, so a slow radio builds up no lag."""
        with self._wake:
            self._waiting[_kind(packet)] = packet
            self._wake.notify()

    def close(self) -> None:
        with self._wake:
            self._is_closing = True
            self._wake.notify()
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        try:
            self._connect()
            while (packet := self._next()) is not None:
                self.sending_since_s = self._now_s()
                self._transmit(packet)
                self.sending_since_s = math.inf
                if _kind(packet) in (FullState, ExternalPose) and not isinstance(
                    packet, Order | SetParameter
                ):
                    self._tell(Sent(packet, self._now_s()))
            if self.failed_s == math.inf:
                self._cf.close_link()
        except Exception as error:  # whatever cflib or a USB driver raises, the core must hear of it
            self._fail(self._uri, str(error) or type(error).__name__)
            with suppress(Exception):
                self._cf.link.close()  # frees the radio; `close_link` would also cut the thrust

    def _next(self) -> Uplink | None:
        with self._wake:
            self._wake.wait_for(lambda: self._waiting or self._is_closing)
            if not self._waiting or self.failed_s != math.inf:
                return None
            is_urgent = Order.EMERGENCY_STOP in self._waiting
            return self._waiting.pop(Order.EMERGENCY_STOP if is_urgent else next(iter(self._waiting)))

    def _connect(self) -> None:
        self._cf = cf = Crazyflie()  # no cache: cflib would pass its files through eval
        # When a link fails, cflib's ping thread can deadlock with a sender. Our own echoes replace it.
        cf.connected.add_callback(lambda _uri: cf.link_statistics.stop())
        cf.remove_header_callback(cf.link_statistics.latency._ping_response, CRTPPort.LINKCTRL, _ECHO_CHANNEL)
        cf.add_header_callback(self._on_echo, CRTPPort.LINKCTRL, _ECHO_CHANNEL)
        cf.fully_connected.add_callback(self._on_connected)
        cf.param.all_update_callback.add_callback(self._on_parameter)
        cf.connection_failed.add_callback(self._fail)
        cf.connection_lost.add_callback(self._fail)
        cf.open_link(self._uri)

    def _transmit(self, packet: Uplink) -> None:
        cf = self._cf
        match packet:
            case ExternalPose(position_m, None):
                cf.extpos.send_extpos(*position_m)
            case ExternalPose(position_m, tuple() as quaternion):
                cf.extpos.send_extpose(*position_m, *quaternion)
            case FullState(position_m, velocity_mps, acceleration_mps2, yaw):
                heading = 0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw)
                cf.commander.send_full_state_setpoint(
                    position_m, velocity_mps, acceleration_mps2, heading, 0, 0, 0
                )
            case Echo(sent_s):
                echo = CRTPPacket(data=_ECHO.pack(sent_s))
                echo.set_header(CRTPPort.LINKCTRL, _ECHO_CHANNEL)
                cf.send_packet(echo)
            case Order.MOTORS_OFF:
                cf.commander.send_stop_setpoint()
            case Order.EMERGENCY_STOP:
                cf.supervisor.send_emergency_stop()
            case Order.FEED_WATCHDOG:
                cf.supervisor.send_emergency_stop_watchdog()
            case Order.ARM | Order.DISARM:
                cf.supervisor.send_arming_request(packet is Order.ARM)
            # These two need the tables of names. Until they are in, cflib would block or raise.
            case SetParameter(name, value) if self._is_connected:
                cf.param.set_value(name, value)
            case Order.START_TELEMETRY if self._is_connected:
                cf.log.reset()
                for variables in BLOCKS:
                    self._start_block(variables)

    def _start_block(self, variables: dict[str, str]) -> None:
        block = LogConfig("feo", round(1e3 * TELEMETRY_PERIOD_S))
        for name, kind in variables.items():
            block.add_variable(name, kind)
        block.data_received_cb.add_callback(self._on_block)
        self._cf.log.add_config(block)
        block.start()

    # cflib calls the rest on its own threads, which must not block.

    def _fail(self, _uri: str, reason: str) -> None:
        with self._wake:
            if not self._is_closing:
                self.failed_s, self._is_closing = self._now_s(), True
                self._tell(LinkFailed(" ".join(reason.split("\n\n")[0].split())))  # the rest is a traceback
                self._wake.notify()

    def _on_connected(self, _uri: str) -> None:
        self._is_connected = True
        groups = self._cf.param.values.items()
        parameters = {f"{group}.{name}": float(v) for group, values in groups for name, v in values.items()}
        self._tell(Connected(self._cf.platform.get_protocol_version(), parameters))

    def _on_parameter(self, name: str, value: str) -> None:
        if self._is_connected:
            self._tell(ParameterValue(name, float(value)))

    def _on_echo(self, packet: CRTPPacket) -> None:
        if len(packet.data) == _ECHO.size:
            self._tell(EchoReply(_ECHO.unpack(packet.data)[0], self._now_s()))

    def _on_block(self, clock_ms: int, values: dict[str, float], _block: LogConfig) -> None:
        if report := self._reports.take(clock_ms, values, self._now_s()):
            self._tell(report)


def _kind(packet: Uplink) -> object:
    if packet is Order.MOTORS_OFF or (isinstance(packet, Echo) and packet.as_setpoint):
        return FullState
    if isinstance(packet, Order):
        return packet
    return packet.name if isinstance(packet, SetParameter) else type(packet)
