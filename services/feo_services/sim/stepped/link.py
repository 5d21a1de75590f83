"""A vehicle's link without cflib or a socket, for flights in simulated time."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from feo_rt.config.decks import DeckName
from feo_services.sim.vehicle.commander import OnboardSetpoint
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.telemetry import LOG_TYPES, log_values
from feo_services.streamer.crtp.reports import ReportReader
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
    SetParameter,
    Uplink,
)

_TURNAROUND_S = 0.001
_TAKEOVER_CONNECT_S = 0.5  # a standby has telemetry at once, and the table of parameters only after this
_LARGEST_FIELD = 32.767  # a setpoint travels as 16-bit millimetres


class DirectRadio:
    def __init__(
        self,
        vehicle: SimulatedCrazyflie,
        watchers: Sequence[Callable[[FullState], object]] = (),
        deck: DeckName | None = None,
    ) -> None:
        """`watchers` are shown each setpoint that is sent, whether or not it arrives."""
        self._vehicle, self._watchers = vehicle, watchers
        self._connects_s = vehicle.time_s + _TAKEOVER_CONNECT_S * vehicle.supervisor.flying
        self._reports = ReportReader(deck)
        self._report_due_s = vehicle.time_s + TELEMETRY_PERIOD_S
        self._answers: list[Downlink] = []
        self._backlog: deque[tuple[float, list[float]]] = deque()  # samples, with the time of each

    def send(self, packet: Uplink) -> None:
        vehicle = self._vehicle
        if isinstance(packet, FullState):
            for watcher in self._watchers:
                watcher(packet)
            fields = (*packet.position_m, *packet.velocity_mps, *packet.acceleration_mps2)
            if not all(abs(field) <= _LARGEST_FIELD for field in fields):
                self._answers.append(LinkFailed("a setpoint does not fit its packet"))
                return
        if not vehicle.hears(
            losable=isinstance(packet, FullState | ExternalPose) or packet is Order.MOTORS_OFF
        ):
            return
        match packet:
            case ExternalPose():
                vehicle.take_pose(packet.position_m, packet.quaternion)
            case FullState():
                vehicle.stream(
                    OnboardSetpoint(
                        packet.position_m, packet.velocity_mps, packet.acceleration_mps2, packet.yaw
                    )
                )
            case SetParameter():
                vehicle.set_parameter(packet.name, packet.value)
                self._answers.append(ParameterValue(packet.name, vehicle.parameters[packet.name]))
            case Echo():
                round_trip_s = 2 * vehicle.setup.radio_delay_s + _TURNAROUND_S
                self._answers.append(EchoReply(packet.sent_s, packet.sent_s + round_trip_s))
            case Order.MOTORS_OFF:
                vehicle.stream(None)
            case Order.ARM | Order.DISARM:
                vehicle.supervisor.request_arming(packet is Order.ARM)
            case Order.EMERGENCY_STOP:
                vehicle.supervisor.locked = True
            case Order.FEED_WATCHDOG:
                vehicle.supervisor.feed_watchdog(vehicle.time_s)
            case Order.START_TELEMETRY:
                self._report_due_s = vehicle.time_s + TELEMETRY_PERIOD_S

    def receive(self) -> Sequence[Downlink]:
        vehicle, answers, self._answers = self._vehicle, self._answers, []
        if vehicle.time_s >= self._connects_s and vehicle.hears(losable=False):
            self._connects_s = math.inf
            answers.append(Connected(vehicle.setup.protocol, dict(vehicle.parameters), vehicle.setup.build))
        arrived_s = vehicle.time_s - vehicle.setup.radio_delay_s + 1e-9
        while self._backlog and self._backlog[0][0] <= arrived_s and vehicle.carries(losable=False):
            sampled_s, values = self._backlog.popleft()
            named = dict(zip(LOG_TYPES, values, strict=True))
            if report := self._reports.take(round(1e3 * sampled_s), named, vehicle.time_s):
                answers.append(report)
        if not self._backlog:  # a real reply would wait behind it
            for reply in (each for each in answers if isinstance(each, EchoReply)):
                self._reports.take_echo(reply.sent_s)
        return answers

    def sample(self) -> None:
        """The vehicle's side, which runs though nobody listens. It holds reports through an outage."""
        vehicle = self._vehicle
        if vehicle.logs_deleted:
            self._report_due_s = math.inf
            self._backlog = deque(list(self._backlog)[:1])  # the oldest has left the firmware's queue
        elif vehicle.time_s >= self._report_due_s - 1e-9:
            self._report_due_s = max(self._report_due_s + TELEMETRY_PERIOD_S, vehicle.time_s)
            if not vehicle.loses_packet():
                self._backlog.append((vehicle.time_s, log_values(vehicle)))
