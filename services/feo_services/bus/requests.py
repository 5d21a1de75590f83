"""Requests: repeated by the sender until acknowledged, and carried out once by the receiver."""

import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import zmq

from feo_rt.errors import FeoError, InputError
from feo_services.bus.sockets import NOBLOCK, Bus, wait, while_readable
from feo_services.bus.wire import Drops, check_size, pack, parse, request_id_in, unpack
from feo_services.messages.base import Ack, Request
from feo_services.messages.topics import TOPIC_BY_SCHEMA, topic_name

_REPEAT_S = 0.25
_REMEMBERED_REQUESTS = 4096


def new_request_id() -> str:
    return uuid.uuid4().hex


def taker_of(request: Request) -> str | None:
    return TOPIC_BY_SCHEMA[type(request)].service


@dataclass
class _Received:
    client: bytes
    ack: Ack | None = None


class RequestServer:
    def __init__(self, bus: Bus, service: str) -> None:
        self.drops = Drops()
        self.socket = bus.bind(zmq.ROUTER, bus.addresses.requests(service))
        self._service = service
        self._received: dict[str, _Received] = {}

    def receive(self) -> Iterator[Request]:
        """New requests only: a repeat gets the answer that the first one got."""
        for _ in while_readable(self.socket):
            client, *frames = self.socket.recv_multipart()
            try:
                request = self._request_in(frames)
            except InputError as error:
                self.drops.add(error.cause)
                if (request_id := request_id_in(frames[0])) is not None:
                    refusal = Ack(request_id=request_id, accepted=False, reason=str(error))
                    self.socket.send_multipart([client, pack(refusal)], NOBLOCK)
                continue
            if known := self._received.get(request.request_id):
                known.client = client
                if known.ack is not None:
                    self.answer(known.ack)
            else:
                self._received[request.request_id] = _Received(client)
                if len(self._received) > _REMEMBERED_REQUESTS:
                    del self._received[next(iter(self._received))]
                yield request

    def _request_in(self, frames: list[bytes]) -> Request:
        if len(frames) != 1:
            raise InputError(f"a request came in {len(frames)} frames", "Send topic and payload as one.")
        request = parse(frames[0])
        if not isinstance(request, Request) or taker_of(request) != self._service:
            raise InputError(f"the {self._service} takes no requests on topic {topic_name(request)}")
        return request

    def answer(self, ack: Ack) -> None:
        if known := self._received.get(ack.request_id):
            known.ack = ack
            self.socket.send_multipart([known.client, pack(ack)], NOBLOCK)


@dataclass
class _Pending:
    frame: bytes
    expires_s: float
    due_s: float = 0.0


class RequestClient:
    def __init__(self, bus: Bus, service: str) -> None:
        self._service = service
        self._socket = bus.client(zmq.DEALER)
        self._socket.immediate = True  # a request that was given up must not wait in a queue and act later
        self._socket.connect(bus.addresses.requests(service))
        self._pending: dict[str, _Pending] = {}

    def submit(self, request: Request, timeout_s: float) -> None:
        """Send without waiting. `poll` repeats the request until it is answered or the time is up."""
        check_size(frame := pack(request))
        self._pending[request.request_id] = _Pending(frame, time.monotonic() + timeout_s)
        self._send_due()

    def poll(self) -> list[Ack]:
        acks = []
        for _ in while_readable(self._socket):
            ack = unpack(self._socket.recv())
            if isinstance(ack, Ack) and ack.request_id in self._pending:
                del self._pending[ack.request_id]
                acks.append(ack)
        self._send_due()
        return acks

    def ask(self, request: Request, timeout_s: float) -> Ack:
        self.submit(request, timeout_s)
        while request.request_id in self._pending:
            wait([self._socket], 0.01)
            for ack in self.poll():
                if ack.request_id == request.request_id:
                    return ack
        raise FeoError(
            f"the {self._service} did not answer within {timeout_s:g} s. Check that the flight is running"
            " and, from another host, that the network is up and both have the same keys."
        )

    def _send_due(self) -> None:
        now_s = time.monotonic()
        for request_id, pending in list(self._pending.items()):
            if now_s >= pending.expires_s:
                del self._pending[request_id]
            elif now_s >= pending.due_s:
                with suppress(zmq.Again):  # not connected yet
                    self._socket.send(pending.frame, NOBLOCK)
                    pending.due_s = now_s + _REPEAT_S
