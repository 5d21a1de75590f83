"""A vehicle's link without cflib or a socket, for flights in simulated time."""

import math
from collections.abc import Callable, Sequence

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
    Order,
    ParameterValue,
    SetParameter,
    Uplink,
)

_ROUND_TRIP_S = 0.003


class DirectRadio:
    def __init__(
        self, vehicle: SimulatedCrazyflie, watchers: Sequence[Callable[[FullState], object]] = ()
    ) -> None:
        """`watchers` are shown each setpoint that is sent, whether or not it arrives."""
        self._vehicle, self._watchers = vehicle, watchers
        self._connected = False
        self._reports = ReportReader()
        self._report_due_s = math.inf
        self._answers: list[Downlink] = []

    def send(self, packet: Uplink) -> None:
        vehicle = self._vehicle
        if isinstance(packet, FullState):
            for watcher in self._watchers:
                watcher(packet)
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
                self._answers.append(EchoReply(packet.sent_s, packet.sent_s + _ROUND_TRIP_S))
            case Order.MOTORS_OFF:
                vehicle.stream(None)
            case Order.ARM | Order.DISARM:
                vehicle.supervisor.request_arming(packet is Order.ARM, vehicle.time_s)
            case Order.EMERGENCY_STOP:
                vehicle.supervisor.locked = True
            case Order.FEED_WATCHDOG:
                vehicle.supervisor.feed_watchdog(vehicle.time_s)
            case Order.START_TELEMETRY:
                self._report_due_s = vehicle.time_s + TELEMETRY_PERIOD_S

    def receive(self) -> Sequence[Downlink]:
        vehicle, answers, self._answers = self._vehicle, self._answers, []
        if not self._connected and vehicle.hears(losable=False):
            self._connected = True
            answers.append(Connected(vehicle.setup.protocol, dict(vehicle.parameters)))
        if vehicle.logs_deleted:
            self._report_due_s = math.inf
        if vehicle.time_s >= self._report_due_s:
            self._report_due_s = max(self._report_due_s + TELEMETRY_PERIOD_S, vehicle.time_s)
            if vehicle.carries(losable=True):
                values = dict(zip(LOG_TYPES, log_values(vehicle), strict=True))
                if report := self._reports.take(round(1e3 * vehicle.time_s), values, vehicle.time_s):
                    answers.append(report)
        return answers
