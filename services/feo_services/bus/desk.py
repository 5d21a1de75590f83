"""The launcher's desk: it tells other processes what is being flown, and the time on the flight clock."""

import threading
import time

import msgspec
import zmq

from feo_rt.errors import FeoError
from feo_services.bus.sockets import NOBLOCK, Bus, is_readable, wait, while_readable
from feo_services.bus.wire import SEPARATOR
from feo_services.messages.flight import Flight

CLOCK, FLIGHT = b"clock", b"flight"


class Desk:
    """A question is a word, a zero byte and any token. The answer: the question, then a msgpack frame."""

    def __init__(self, bus: Bus, flight: Flight) -> None:
        self._socket = bus.bind(zmq.ROUTER, bus.addresses.requests("launcher"))
        self._flight = msgspec.msgpack.encode(flight)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        while not self._closing.is_set():
            wait([self._socket], 0.1)
            for _ in while_readable(self._socket):
                client, question, *_rest = self._socket.recv_multipart()
                word = question.partition(SEPARATOR)[0]
                if word in (CLOCK, FLIGHT):
                    answer = self._flight if word == FLIGHT else msgspec.msgpack.encode(time.monotonic())
                    self._socket.send_multipart([client, question, answer], NOBLOCK)


class DeskClient:
    def __init__(self, bus: Bus) -> None:
        self._socket = bus.client(zmq.DEALER)
        self._socket.immediate = True
        self._socket.connect(bus.addresses.requests("launcher"))
        self._asked = 0

    def ask(self, word: bytes, timeout_s: float) -> bytes | None:
        deadline_s = time.monotonic() + timeout_s
        self._asked += 1
        question = word + SEPARATOR + str(self._asked).encode()
        if not self._socket.poll(int(1000 * timeout_s), zmq.POLLOUT):
            return None
        self._socket.send(question, NOBLOCK)
        while time.monotonic() < deadline_s:
            wait([self._socket], deadline_s - time.monotonic())
            if is_readable(self._socket):
                frames = self._socket.recv_multipart()
                if frames[0] == question:  # else a late answer to an earlier question
                    return frames[-1]
        return None

    def close(self) -> None:
        self._socket.close()


def fetch_flight(bus: Bus, timeout_s: float = 3.0) -> Flight | None:
    """None if no launcher answers."""
    client = DeskClient(bus)
    try:
        # Sending a large scenario takes a while, so first learn whether anyone is there.
        answer = client.ask(CLOCK, timeout_s) and client.ask(FLIGHT, 60.0)
        if not answer:
            return None
        flight, replace = msgspec.msgpack.decode(answer, type=Flight), msgspec.structs.replace
        return replace(flight, rig=replace(flight.rig, network=bus.addresses.network))  # keys are local files
    except msgspec.DecodeError as error:
        raise FeoError(f"cannot read the flight ({error}). Run one version of feo-rt on all hosts.") from None
    finally:
        client.close()
