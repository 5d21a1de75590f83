"""A vehicle's link without cflib or a socket, for flights in simulated time."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from feo_rt.config.decks import DeckName
from feo_services.sim.vehicle.commander import OnboardSetpoint
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.telemetry import LOG_TYPES, log_values
from feo_services.streamer.crtp.reports import ReportReader, log_blocks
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
_LAST_BLOCK = log_blocks()[-1]

_Sample = tuple[float, dict[str, float]]  # when it was taken, and its log variables


class DirectRadio:
    def __init__(
        self,
        vehicle: SimulatedCrazyflie,
        watchers: Sequence[Callable[[FullState], object]] = (),
        deck: DeckName | None = None,
        block_lead_s: float = 0.0,
    ) -> None:
        """`watchers` are shown each setpoint that is sent, whether or not it arrives.

        `block_lead_s`: a report's other log blocks are sampled this long before its last, as on a busy radio.
        """
        self._vehicle, self._watchers = vehicle, watchers
        self._connects_s = vehicle.time_s + _TAKEOVER_CONNECT_S * vehicle.supervisor.flying
        self._reports = ReportReader(deck)
        self._report_due_s = vehicle.time_s + TELEMETRY_PERIOD_S
        self._answers: list[Downlink] = []
        self._block_lead_s = block_lead_s
        self._leading: list[_Sample] | None = None  # of the next report, once they are due
        self._backlog: deque[list[_Sample]] = deque()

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
                self._report_due_s, self._leading = vehicle.time_s + TELEMETRY_PERIOD_S, None

    def receive(self) -> Sequence[Downlink]:
        vehicle, answers, self._answers = self._vehicle, self._answers, []
        if vehicle.time_s >= self._connects_s and vehicle.hears(losable=False):
            self._connects_s = math.inf
            answers.append(Connected(vehicle.setup.protocol, dict(vehicle.parameters), vehicle.setup.build))
        arrived_s = vehicle.time_s - vehicle.setup.radio_delay_s + 1e-9
        while self._backlog and self._backlog[0][-1][0] <= arrived_s and vehicle.carries(losable=False):
            for sampled_s, values in self._backlog.popleft():
                if report := self._reports.take(round(1e3 * sampled_s), values, vehicle.time_s):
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
            return
        if self._leading is None and vehicle.time_s >= self._report_due_s - self._block_lead_s - 1e-9:
            self._leading = self._read_blocks(is_last=False)
        if self._leading is not None and vehicle.time_s >= self._report_due_s - 1e-9:
            self._report_due_s = max(self._report_due_s + TELEMETRY_PERIOD_S, vehicle.time_s)
            samples, self._leading = self._leading + self._read_blocks(is_last=True), None
            self._backlog += [samples] if samples else []

    def _read_blocks(self, is_last: bool) -> list[_Sample]:
        """Nothing, if the packet is lost."""
        if self._vehicle.loses_packet():
            return []
        named = zip(LOG_TYPES, log_values(self._vehicle), strict=True)
        return [(self._vehicle.time_s, {name: v for name, v in named if (name in _LAST_BLOCK) == is_last})]
