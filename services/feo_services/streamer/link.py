"""One vehicle's link through a cflib driver.

Any cflib call may block, for seconds or for good, so all of them are made on threads of the link's own:
one sends, and one listens and holds the conversation with the firmware.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from feo_rt.config.decks import DeckName
from feo_services.streamer.crtp import dongle
from feo_services.streamer.crtp.cache import TableCache, user_cache
from feo_services.streamer.crtp.line import Line, open_line
from feo_services.streamer.crtp.packets import ZERO_THRUST, encode
from feo_services.streamer.crtp.session import Session
from feo_services.streamer.radio import (
    Downlink,
    Echo,
    ExternalPose,
    FullState,
    LinkFailed,
    Notice,
    Order,
    SendBlocked,
    Sent,
    SetParameter,
    Uplink,
)

_BLOCKED_S = 0.2
_REOPEN_S = 0.1
_CLOSE_S = 0.3
_LISTEN_S = 0.01
_IDLE_S = 0.05
_HELD_BY_DRIVER = 2  # one on the air, and one in its queue

_Outgoing = FullState | ExternalPose | Echo | Order | bytes  # bytes: a request of the session's


class CflibLink:
    """A `Radio`. It opens on first use, and outlasts any outage. If the driver fails, it opens again."""

    def __init__(
        self,
        uri: str,
        now_s: Callable[[], float],
        cache: TableCache | None = None,
        deck: DeckName | None = None,
    ) -> None:
        self._deck = deck
        self._uri, self._now_s, self._cache = uri, now_s, cache or user_cache()
        self._inbox: deque[Downlink] = deque()
        self._attempt: _Attempt | None = None
        self._is_stopped = False

    def send(self, packet: Uplink) -> None:
        self._is_stopped |= packet is Order.EMERGENCY_STOP
        self._open().queue(packet)

    def receive(self) -> list[Downlink]:
        items = [self._inbox.popleft() for _ in range(len(self._inbox))]
        if self._now_s() - self._open().sending_since_s > _BLOCKED_S:
            items.append(SendBlocked())
        while dongle.notices:
            items.append(Notice(dongle.notices.popleft()))
        return items

    def close(self) -> None:
        """Closing cuts the thrust, so call it only with the vehicle on the ground."""
        if self._attempt is not None:
            self._attempt.close()

    def _open(self) -> "_Attempt":
        if self._attempt is None or self._now_s() - self._attempt.failed_s > _REOPEN_S:
            session = Session(self._cache, self._inbox.append, self._now_s(), self._deck)
            self._attempt = _Attempt(self._uri, self._now_s, session, self._inbox.append)
            if self._is_stopped:  # the connection that failed may have taken it along
                self._attempt.queue(Order.EMERGENCY_STOP)
        return self._attempt


class _Attempt:
    """One connection. After a failure it is abandoned, since its threads may be stuck for good."""

    def __init__(
        self, uri: str, now_s: Callable[[], float], session: Session, tell: Callable[[Downlink], None]
    ) -> None:
        self.sending_since_s = self.failed_s = math.inf
        self._uri, self._now_s, self._tell = uri, now_s, tell
        self._session = session
        self._for_session: deque[SetParameter | Order] = deque()
        self._waiting: dict[object, _Outgoing] = {}
        self._handed_over: deque[_Outgoing] = deque(maxlen=_HELD_BY_DRIVER)
        self._wake = threading.Condition()
        self._is_closing = self._is_stopped = False
        self._sender = threading.Thread(target=self._send_all, name=f"link {uri}", daemon=True)
        self._sender.start()

    def queue(self, packet: Uplink | bytes) -> None:
        """A packet replaces one of its kind that is still waiting, so a slow radio builds up no lag."""
        if isinstance(packet, SetParameter) or packet is Order.START_TELEMETRY:
            self._for_session.append(packet)
            return
        with self._wake:
            self._is_stopped |= packet is Order.EMERGENCY_STOP
            self._waiting[_kind(packet)] = packet
            self._wake.notify()

    def close(self) -> None:
        with self._wake:
            self._is_closing = True
            self._wake.notify()
        self._sender.join(_CLOSE_S)

    def _send_all(self) -> None:
        line = None
        try:
            line = open_line(self._uri, self._fail)
            for request in self._session.due(self._now_s()):
                self.queue(request)
            threading.Thread(target=self._listen, args=[line], name=f"ear {self._uri}", daemon=True).start()
            while self._await_room(line):
                if (packet := self._next()) is not None:
                    self._transmit(line, packet)
                elif self._is_closing:
                    break
            if self.failed_s == math.inf and line.await_room():  # after a failure it may still be flying
                line.send(ZERO_THRUST)
        except Exception as error:  # whatever cflib or a USB driver raises, the core must hear of it
            self._fail(str(error) or type(error).__name__)
        if line is not None:
            with suppress(Exception):
                line.close()

    def _await_room(self, line: Line) -> bool:
        """Comes before the choice of a packet, so that the newest goes. False if there will be none."""
        self.sending_since_s = self._now_s()
        while not line.await_room():
            if self._is_closing:
                return False
            line.renew()
            self._repeat_lost()
        self.sending_since_s = math.inf
        return self.failed_s == math.inf

    def _repeat_lost(self) -> None:
        """An order must arrive, however late. A stream has moved on, and the session asks again itself."""
        with self._wake:
            for kind, packet in {_kind(each): each for each in self._handed_over}.items():
                if isinstance(packet, Order):
                    self._waiting.setdefault(kind, packet)
            self._handed_over.clear()
            self._waiting.pop(ExternalPose, None)  # it would pass for a new one
            if self._is_stopped:
                self._waiting[Order.EMERGENCY_STOP] = Order.EMERGENCY_STOP

    def _next(self) -> _Outgoing | None:
        with self._wake:
            self._wake.wait_for(lambda: self._waiting or self._is_closing, _IDLE_S)
            if not self._waiting or self.failed_s != math.inf:
                return None
            is_urgent = Order.EMERGENCY_STOP in self._waiting
            return self._waiting.pop(Order.EMERGENCY_STOP if is_urgent else next(iter(self._waiting)))

    def _transmit(self, line: Line, packet: _Outgoing) -> None:
        self.sending_since_s = self._now_s()
        data = packet if isinstance(packet, bytes) else encode(packet, self._session.protocol)
        line.send(data, is_question=isinstance(packet, bytes | Echo))
        self._handed_over.append(packet)
        if isinstance(packet, FullState | ExternalPose) or (isinstance(packet, Echo) and packet.as_setpoint):
            self._tell(Sent(packet, self._now_s()))

    def _listen(self, line: Line) -> None:
        session = self._session
        try:
            while not self._is_closing:
                if (packet := line.receive(_LISTEN_S)) is not None:
                    session.take(packet, self._now_s())
                while self._for_session:
                    if isinstance(wish := self._for_session.popleft(), SetParameter):
                        session.set_parameter(wish.name, wish.value)
                    else:
                        session.start_telemetry(self._now_s())
                for request in session.due(self._now_s()):
                    self.queue(request)
        except Exception as error:  # as above, and whatever a malformed reply raises
            self._fail(str(error) or type(error).__name__)

    def _fail(self, reason: str) -> None:
        """cflib calls this too, on its own threads."""
        with self._wake:
            if not self._is_closing:
                self.failed_s, self._is_closing = self._now_s(), True
                self._tell(LinkFailed(" ".join(reason.split("\n\n")[0].split())))  # the rest is a traceback
                self._wake.notify()


def _kind(packet: _Outgoing) -> object:
    if packet is Order.MOTORS_OFF or (isinstance(packet, Echo) and packet.as_setpoint):
        return FullState
    if packet is Order.DISARM:
        return Order.ARM
    return packet if isinstance(packet, Order | bytes) else type(packet)
