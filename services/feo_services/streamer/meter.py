"""Measures one vehicle's link."""

from collections import deque

from feo_rt.safety.tick import Tick
from feo_services.messages.streamer import LinkTiming
from feo_services.streamer.radio import EchoReply, ExternalPose, Sent

_REPORT_PERIOD_S = 0.5
_ECHO_PATIENCE_S = 1.0


class LinkMeter:
    def __init__(self, vehicle: int) -> None:
        self.replies: deque[EchoReply] = deque(maxlen=16)
        self._vehicle = vehicle
        self._samples = self._empty()
        self._unanswered_s: list[float] = []
        self._last_setpoint_s: float | None = None

    def echo_sent(self, sent_s: float) -> None:
        self._unanswered_s.append(sent_s)

    def echo_returned(self, reply: EchoReply) -> None:
        if reply.sent_s in self._unanswered_s:
            self._unanswered_s.remove(reply.sent_s)
            self.replies.append(reply)
            self._samples.round_trip_ms.append(1e3 * (reply.received_s - reply.sent_s))

    def packet_sent(self, sent: Sent) -> None:
        if isinstance(sent.packet, ExternalPose):
            self._samples.pose_to_radio_ms.append(1e3 * (sent.time_s - sent.packet.arrival_s))
            return
        if self._last_setpoint_s is not None:
            self._samples.setpoint_period_ms.append(1e3 * (sent.time_s - self._last_setpoint_s))
        self._last_setpoint_s = sent.time_s

    def plan_begun(self, state_age_s: float) -> None:
        self._samples.state_to_setpoint_ms.append(1e3 * state_age_s)

    def report(self, tick: Tick) -> list[LinkTiming]:
        if not tick.is_due(_REPORT_PERIOD_S):
            return []
        samples, self._samples = self._samples, self._empty()
        waiting_s = [sent_s for sent_s in self._unanswered_s if tick.now_s - sent_s < _ECHO_PATIENCE_S]
        samples.echoes_lost, self._unanswered_s = len(self._unanswered_s) - len(waiting_s), waiting_s
        return [samples]

    def _empty(self) -> LinkTiming:
        return LinkTiming(
            vehicle=self._vehicle,
            pose_to_radio_ms=[],
            setpoint_period_ms=[],
            state_to_setpoint_ms=[],
            round_trip_ms=[],
        )
