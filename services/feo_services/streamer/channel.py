"""The core's end of one vehicle's link: all that is sent to the vehicle, and the latest it has said."""

import math

from feo_rt.config.rig import Rig
from feo_rt.safety.checks import POSE_GAP_S, Onboard
from feo_rt.safety.limiter import Setpoint
from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.messages.streamer import Telemetry
from feo_services.streamer.meter import LinkMeter
from feo_services.streamer.radio import (
    Connected,
    Echo,
    EchoReply,
    ExternalPose,
    FullState,
    LinkFailed,
    Order,
    ParameterValue,
    Radio,
    Report,
    SendBlocked,
    Sent,
    SetParameter,
    SupervisorBits,
)

HOUSEKEEPING_HZ = 10.0  # echoes, and the watchdog if it is on
POSE_DEVIATION_M = 0.01  # as the firmware has it; less would pass this computer's jitter on to the motors

_LOG_BLOCKS_DELETED_S = 1.0  # by the firmware, when it has heard nothing for this long
_TELEMETRY_RETRY_S = 0.25
_LATE_POSE_DEVIATION_M = 0.04  # leaves quick motion to the IMU; with lag the height would oscillate
_CRASHED = int(SupervisorBits.TUMBLED | SupervisorBits.CRASHED)
# For each deck, the parameter that says it is fitted, and what to write for white light and for none.
_LED_DECKS: dict[str, tuple[dict[str, float], dict[str, float]]] = {
    "deck.bcLedRing": (
        {"ring.fadeTime": 0.1, "ring.fadeColor": 0xFFFFFF, "ring.effect": 14},
        {"ring.effect": 0},
    ),
    "deck.bcColorLedBot": ({"colorLedBot.wrgb8888": 0xFF000000}, {"colorLedBot.wrgb8888": 0}),
}


class Channel:
    """Without `motors_allowed`, nothing that arms, starts or locks a motor gets through."""

    def __init__(self, vehicle: int, rig: Rig, radio: Radio, motors_allowed: bool) -> None:
        self.meter = LinkMeter(vehicle)
        self.connection: Connected | None = None
        self.report: Report | None = None
        self.onboard: Onboard | None = None
        self.unconfirmed: set[str] = set()  # parameters that were written, and not yet echoed
        self.failure: str | None = None
        self.is_blocked = False
        self._vehicle, self._radio, self._motors_allowed = vehicle, radio, motors_allowed
        self._forwards_attitude = rig.vehicles[vehicle].forward == "pose"
        self._pose_period_s = 1.0 / rig.rates.pose_forward_hz
        self._settings = rig.safety
        self._is_lit = self._distrusts_poses = False
        self._pose_due_s = self._housekeeping_due_s = self._telemetry_due_s = -math.inf

    def forward(self, state: State, lag_s: float, now_s: float) -> None:
        """The vehicle takes any pose for a new one. So one that queued is dropped, and lag made up for."""
        if now_s - state.time_s > POSE_GAP_S or state.time_s < self._pose_due_s - self._pose_period_s:
            return
        self._pose_due_s = max(self._pose_due_s, state.time_s - self._pose_period_s) + self._pose_period_s
        (x, y, z), (vx, vy, vz) = state.measured_position_m, state.velocity_mps
        quaternion = state.quaternion if state.measured and self._forwards_attitude and not lag_s else None
        self._radio.send(
            ExternalPose((x + lag_s * vx, y + lag_s * vy, z + lag_s * vz), quaternion, state.time_s)
        )

    def fly(self, setpoint: Setpoint, yaw: float, now_s: float) -> None:
        if self._motors_allowed:
            self._radio.send(FullState(*setpoint[:3], yaw))
        else:
            self._echo(now_s, as_setpoint=True)

    def order(self, order: Order) -> None:
        if self._motors_allowed:
            self._radio.send(order)

    def set_parameters(self, values: dict[str, float]) -> None:
        self.unconfirmed.update(values)
        for name, value in values.items():
            self._radio.send(SetParameter(name, value))

    def distrust_poses(self, are_late: bool) -> None:
        if are_late != self._distrusts_poses:
            self._distrusts_poses = are_late
            self.set_parameters(
                {"locSrv.extPosStdDev": _LATE_POSE_DEVIATION_M if are_late else POSE_DEVIATION_M}
            )

    def light(self, is_lit: bool) -> None:
        if is_lit == self._is_lit or self.connection is None or not self._settings.leds:
            return
        self._is_lit, known = is_lit, self.connection.parameters
        for deck, (lit, dark) in _LED_DECKS.items():
            if known.get(deck):
                self.set_parameters(
                    {name: v for name, v in (lit if is_lit else dark).items() if name in known}
                )

    def has_bit(self, bit: SupervisorBits) -> bool:
        return self.report is not None and bool(self.report.supervisor_bits & bit.value)

    def heard_s(self) -> float:
        """When the vehicle last showed that it hears us."""
        return self.meter.replies[-1].received_s if self.meter.replies else -math.inf

    def poll(self, now_s: float) -> list[Message]:
        messages: list[Message] = []
        self.is_blocked = False
        for item in self._radio.receive():
            match item:
                case Sent():
                    self.meter.packet_sent(item)
                case Report():
                    messages.append(self._take_report(item, now_s))
                case EchoReply():
                    self.meter.echo_returned(item)
                case ParameterValue():
                    self.unconfirmed.discard(item.name)
                case Connected():
                    self.connection, self._telemetry_due_s = item, now_s
                case SendBlocked():
                    self.is_blocked = True
                case LinkFailed():
                    self.failure, self.is_blocked = item.reason, True
        messages += self.meter.report(now_s)
        return messages

    def keep_alive(self, is_armed: bool, now_s: float) -> None:
        if now_s >= self._housekeeping_due_s:
            self._housekeeping_due_s = now_s + 0.95 / HOUSEKEEPING_HZ  # so as not to just miss a tick
            self._echo(now_s, as_setpoint=False)
            if is_armed and self._settings.watchdog:
                self.order(Order.FEED_WATCHDOG)
        if self.connection is not None and now_s >= self._telemetry_due_s:
            self._telemetry_due_s = now_s + _TELEMETRY_RETRY_S
            self._radio.send(Order.START_TELEMETRY)

    def _echo(self, now_s: float, as_setpoint: bool) -> None:
        self.meter.echo_sent(now_s)
        self._radio.send(Echo(now_s, as_setpoint))

    def _take_report(self, report: Report, now_s: float) -> Telemetry:
        self.report, self._telemetry_due_s = report, now_s + _LOG_BLOCKS_DELETED_S
        crashed, locked = bool(report.supervisor_bits & _CRASHED), self.has_bit(SupervisorBits.LOCKED)
        self.onboard = Onboard(
            now_s, report.position_m, report.tilt, report.yaw, report.battery_v, crashed, locked
        )
        return Telemetry(
            vehicle=self._vehicle,
            position_m=report.position_m,
            yaw=report.yaw,
            battery_v=report.battery_v,
            supervisor_bits=report.supervisor_bits,
        )
