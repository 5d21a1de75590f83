"""The core's end of one vehicle's link: all that is sent to the vehicle, and the latest it has said."""

import math
from collections import deque

from feo_rt.config import firmware
from feo_rt.config.rig import Rig
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.heading import Turn
from feo_rt.estimation.position.values import Fix, Onboard, Reception
from feo_rt.geometry.rotations import multiply
from feo_rt.safety.limiter import Setpoint
from feo_rt.safety.tick import Tick
from feo_services.messages.base import Event, Message
from feo_services.messages.streamer import Telemetry
from feo_services.streamer.meter import LinkMeter
from feo_services.streamer.radio import (
    Connected,
    Echo,
    EchoReply,
    ExternalPose,
    FullState,
    LinkFailed,
    Notice,
    Order,
    ParameterValue,
    Radio,
    Report,
    SendBlocked,
    Sent,
    SetParameter,
    SupervisorBits,
)
from feo_services.streamer.thrust import ThrustScale

HOUSEKEEPING_HZ = 10.0  # echoes, and the watchdog if it is on
POSE_DEVIATION_M = 0.01  # as the firmware has it; less would pass this computer's jitter on to the motors

_RECENT_REPORTS = 60  # 3 s
_LOG_BLOCKS_DELETED_S = 1.0  # by the firmware, when it has heard nothing for this long
_TELEMETRY_RETRY_S = 0.25
_THRUST_STEP = 0.01  # a thrust scale that has changed by this share is written again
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
        self.recent: deque[Report] = deque(maxlen=_RECENT_REPORTS)  # with a deck
        self.onboard: Onboard | None = None
        self.unconfirmed: set[str] = set()  # parameters that were written, and not yet echoed
        self.failure: str | None = None
        self.is_blocked = False
        self.turn = Turn()
        self.airframe_parameters: dict[str, float] = {}  # that fit this firmware to this vehicle
        self.drag_per_s = 0.0  # that the vehicle's filter allows for
        self._fresh: list[Onboard] = []
        self._vehicle, self._radio, self._motors_allowed = vehicle, radio, motors_allowed
        self._airframe = rig.vehicles[vehicle].profile
        # Reports may come before the protocol.
        self._thrust = ThrustScale(self._airframe, firmware.DRAG_SINCE, firmware.UNKNOWN_BUILD)
        self._pose_period_s = 1.0 / rig.rates.pose_forward_hz
        self._settings = rig.safety
        self.pose_deviation_m = POSE_DEVIATION_M
        self.stiffness_ratio: float | None = 1.0  # of the height, to the stock one; None if not known
        self.height_held_s = -math.inf  # when it may last have been
        self._is_lit = False
        self._pose_due_s = -math.inf

    def forward(self, fix: Fix, arrival_s: float, now_s: float) -> bool:
        """The vehicle takes any pose for a new one, so one that queued is dropped. True if it went."""
        if now_s - arrival_s > THRESHOLDS.pose_gap_s or arrival_s < self._pose_due_s - self._pose_period_s:
            return False
        self._pose_due_s = max(self._pose_due_s, arrival_s - self._pose_period_s) + self._pose_period_s
        self._radio.send(ExternalPose(self.turn.undone().point(fix.position_m), fix.quaternion, arrival_s))
        return True

    def fly(self, setpoint: Setpoint, yaw: float, now_s: float) -> None:
        if not self._motors_allowed:
            self._echo(now_s, as_setpoint=True)
            return
        back, (position_m, velocity_mps, acceleration_mps2, _) = self.turn.undone(), setpoint
        self._radio.send(
            FullState(
                back.point(position_m),
                back.vector(velocity_mps),
                back.vector(acceleration_mps2),
                back.yaw(yaw),
            )
        )

    def order(self, order: Order) -> None:
        if self._motors_allowed:
            self._radio.send(order)

    def set_parameters(self, values: dict[str, float]) -> None:
        self.unconfirmed.update(values)
        for name, value in values.items():
            self._radio.send(SetParameter(name, value))

    def distrust_poses(self, are_late: bool) -> None:
        deviation_m = _LATE_POSE_DEVIATION_M if are_late else POSE_DEVIATION_M
        if deviation_m != self.pose_deviation_m and self.connection is not None:
            self.pose_deviation_m = deviation_m
            self.set_parameters({"locSrv.extPosStdDev": deviation_m})

    def hold_height(self, ratio: float) -> None:
        """At 0, the controller follows only the climb rate, and sinks on through an outage."""
        is_lost = firmware.STIFFNESS_PARAMETER in self.unconfirmed
        if (ratio != self.stiffness_ratio or is_lost) and self.connection is not None:
            self.stiffness_ratio = ratio
            self.set_parameters({firmware.STIFFNESS_PARAMETER: firmware.HEIGHT_STIFFNESS_N_PER_M * ratio})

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

    def answered_s(self) -> float:
        """The same, but reports count too: over a radio they travel only in answer to a packet."""
        return max(self.heard_s(), self.report.received_s if self.report else -math.inf)

    def take_reports(self) -> list[Onboard]:
        """Those that have come since the last call."""
        fresh, self._fresh = self._fresh, []
        return fresh

    def poll(self, tick: Tick) -> list[Message]:
        messages: list[Message] = []
        self.is_blocked, now_s = False, tick.now_s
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
                    self._take_connection(item)
                case SendBlocked():
                    self.is_blocked = True
                case Notice():
                    messages.append(Event(service="streamer", level="warning", text=item.text))
                case LinkFailed():
                    self.failure, self.is_blocked = item.reason, True
        if self.stiffness_ratio != 0 or firmware.STIFFNESS_PARAMETER in self.unconfirmed:
            self.height_held_s = now_s
        messages += self.meter.report(tick)
        return messages

    def keep_alive(self, is_armed: bool, tick: Tick) -> None:
        if tick.is_due(1 / HOUSEKEEPING_HZ):
            self._echo(tick.now_s, as_setpoint=False)
            if is_armed and self._settings.watchdog:
                self.order(Order.FEED_WATCHDOG)
        # One report outlasts the deletion of its blocks, so its arrival says nothing of them.
        deleted_s = self.onboard.time_s + _LOG_BLOCKS_DELETED_S if self.onboard else 0.0
        if self.connection is not None and tick.is_due(_TELEMETRY_RETRY_S, deleted_s):
            self._radio.send(Order.START_TELEMETRY)

    def _echo(self, now_s: float, as_setpoint: bool) -> None:
        self.meter.echo_sent(now_s)
        self._radio.send(Echo(now_s, as_setpoint))

    def _take_connection(self, connection: Connected) -> None:
        self.connection = connection
        self._radio.send(Order.START_TELEMETRY)
        wanted = firmware.airframe_parameters(self._airframe, connection.protocol, connection.build)
        self.airframe_parameters = {
            name: value
            for name, value in wanted.items()
            if name in connection.parameters or name not in firmware.DRAG_PARAMETERS
        }
        self.drag_per_s = self.airframe_parameters.get(firmware.DRAG_PARAMETERS[0], 0.0)
        self._thrust = ThrustScale(self._airframe, connection.protocol, connection.build)

    def _follow_battery(self, report: Report) -> None:
        self._thrust.take(report)
        name, wanted = firmware.THRUST_PARAMETER, self._thrust.command_per_newton
        if not math.isclose(self.airframe_parameters.get(name, wanted), wanted, rel_tol=_THRUST_STEP):
            self.airframe_parameters[name] = wanted
            self.set_parameters({name: wanted})

    def _take_report(self, report: Report, now_s: float) -> Telemetry:
        self.report = report
        if self._thrust.follows_battery:
            self._follow_battery(report)
        turn, reception = self.turn, None
        if deck := report.deck:
            self.recent.append(report)
            stations = None if deck.used is None else deck.used.bit_count()
            reception = Reception(deck.variances_m2, stations, deck.has_refused)
        self.onboard = onboard = Onboard(
            time_s=min(report.sampled_s, now_s),
            position_m=turn.point(report.position_m),
            tilt=report.tilt,
            yaw=turn.yaw(report.yaw),
            battery_v=report.battery_v,
            crashed=bool(report.supervisor_bits & _CRASHED),
            locked=self.has_bit(SupervisorBits.LOCKED),
            deck_fault=self.has_bit(SupervisorBits.DECK_FAULT),
            flying=self.has_bit(SupervisorBits.FLYING),
            velocity_mps=turn.vector(report.velocity_mps),
            quaternion=multiply(
                (0.0, 0.0, math.sin(0.5 * turn.angle), math.cos(0.5 * turn.angle)), report.quaternion
            ),
            specific_force_mps2=report.specific_force_mps2,
            thrust=report.thrust_share / self._thrust.hover_share,
            reception=reception,
            imu_age_s=report.imu_age_s,
        )
        self._fresh.append(onboard)
        return Telemetry(
            vehicle=self._vehicle,
            position_m=onboard.position_m,
            yaw=onboard.yaw,
            battery_v=report.battery_v,
            supervisor_bits=report.supervisor_bits,
        )
