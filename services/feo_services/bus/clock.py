"""The flight clock: the monotonic clock of the streamer's host, which other hosts estimate."""

import math
import threading
import time
from collections import deque

import msgspec

from feo_rt.errors import FeoError
from feo_services.bus.desk import CLOCK, DeskClient
from feo_services.bus.sockets import Bus

_PROBE_PERIOD_S = 0.5
_FIRST_PROBES = 12
_MAX_SLEW = 0.002  # seconds a second: far above any drift of quartz, and too little for a plan to notice


class OffsetEstimator:
    """Flight time minus local time. A probe errs by under half its round trip, so the quickest is trusted."""

    def __init__(self) -> None:
        self._probes: deque[tuple[float, float]] = deque(maxlen=32)  # round trip, offset
        self._slew: tuple[float, float, float] | None = None  # since when, from which offset, to which

    def add(self, sent_s: float, flight_s: float, received_s: float) -> None:
        self._probes.append((received_s - sent_s, flight_s - (sent_s + received_s) / 2))
        if self._slew is not None:
            self._slew = received_s, self.offset_s(received_s), min(self._probes)[1]

    def offset_s(self, local_s: float) -> float:
        """Once read, the offset only slews: the flight clock never jumps or runs backwards."""
        if self._slew is None:
            best_s = min(self._probes)[1]
            self._slew = local_s, best_s, best_s
        since_s, start_s, target_s = self._slew
        step_s = min(abs(target_s - start_s), _MAX_SLEW * max(local_s - since_s, 0.0))
        return start_s + math.copysign(step_s, target_s - start_s)


class FlightClock:
    """The flight clock on the streamer's own host."""

    def now_s(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        pass


class RemoteClock(FlightClock):
    """The flight clock anywhere else. If the launcher falls silent, it keeps the last offset."""

    def __init__(self, bus: Bus, timeout_s: float = 5.0) -> None:
        self._desk = DeskClient(bus)
        self._estimator = OffsetEstimator()
        if not all(self._probe(timeout_s) for _ in range(_FIRST_PROBES)):
            self._desk.close()
            raise FeoError(
                f"no answer from {bus.addresses.requests('launcher')}, which keeps the flight clock. Check"
                " that the flight runs there, that the network is up, and that both hosts have the same keys."
            )
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._track, daemon=True)
        self._thread.start()

    def now_s(self) -> float:
        local_s = time.monotonic()
        return local_s + self._estimator.offset_s(local_s)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._desk.close()

    def _track(self) -> None:
        while not self._closing.wait(_PROBE_PERIOD_S):
            self._probe(0.25)

    def _probe(self, timeout_s: float) -> bool:
        sent_s = time.monotonic()
        answer = self._desk.ask(CLOCK, timeout_s)
        if answer is not None:
            self._estimator.add(sent_s, msgspec.msgpack.decode(answer, type=float), time.monotonic())
        return answer is not None
