"""A client's connection to a running flight."""

from os import PathLike

import msgspec

from feo_rt.errors import FeoError
from feo_services.bus.addresses import Addresses
from feo_services.bus.clock import FlightClock, RemoteClock
from feo_services.bus.desk import fetch_flight
from feo_services.bus.flights import addresses_of, find_flight
from feo_services.bus.requests import RequestClient, taker_of
from feo_services.bus.sockets import Bus
from feo_services.messages.base import Ack, Request
from feo_services.messages.flight import Flight
from feo_services.messages.streamer import Command

_STARTS_MOTION = ("go", "resume", "home")  # a command that ends motion is welcome however late
_ARRIVAL_SHARE = 0.9  # of the time that its sender waits; the rest is for the answer


class Connection(Bus):
    def __init__(self, addresses: Addresses) -> None:
        super().__init__(addresses)
        self._clients: dict[str, RequestClient] = {}
        self._clock: FlightClock | None = None

    def flight(self) -> Flight:
        flight = fetch_flight(self)
        if flight is None:
            raise FeoError(
                "the flight's launcher does not answer. Check that it runs, and has the same keys."
            )
        return flight

    def clock(self) -> FlightClock:
        if self._clock is None:
            self._clock = RemoteClock(self) if self.addresses.network.hosts else FlightClock()
        return self._clock

    def _client_for(self, request: Request) -> RequestClient:
        taker = str(taker_of(request))
        if taker not in self._clients:
            self._clients[taker] = RequestClient(self, taker)
        return self._clients[taker]

    def _with_expiry(self, request: Request, timeout_s: float) -> Request:
        """Once sent it cannot be called back, and may wait in a socket for a stalled host or network."""
        if isinstance(request, Command) and request.action in _STARTS_MOTION and request.expires_s is None:
            return msgspec.structs.replace(
                request, expires_s=self.clock().now_s() + _ARRIVAL_SHARE * timeout_s
            )
        return request

    def ask(self, request: Request, timeout_s: float = 3.0) -> Ack:
        """Raises FeoError if nobody answers."""
        return self._client_for(request).ask(self._with_expiry(request, timeout_s), timeout_s)

    def tell(self, request: Request, timeout_s: float = 3.0) -> None:
        """Send without waiting. Call `answers` often: it also repeats what is still unanswered."""
        self._client_for(request).submit(self._with_expiry(request, timeout_s), timeout_s)

    def answers(self) -> list[Ack]:
        return [ack for client in self._clients.values() for ack in client.poll()]

    def close(self) -> None:
        if self._clock is not None:
            self._clock.close()
        super().close()


def connect(rig_path: str | PathLike[str] | None = None, pid: int | None = None) -> Connection:
    """To the flight of a rig, wherever it runs; without a rig, to the one on this machine."""
    if rig_path is None:
        return Connection(find_flight(pid))
    from feo_rt.files.rig import load_rig

    return Connection(addresses_of(load_rig(rig_path)))
