"""Publishing and subscribing."""

import threading
import time
from collections.abc import Collection, Iterator

import zmq

from feo_rt.errors import InputError
from feo_services.bus.addresses import ENDPOINTS
from feo_services.bus.sockets import NOBLOCK, Bus, wait, while_readable
from feo_services.bus.wire import SEPARATOR, Drops, check_size, pack, parse
from feo_services.messages.base import Message
from feo_services.messages.topics import TOPIC_BY_SCHEMA

# A subscriber gives its name as one more filter. Filters travel in sorted order and "~" sorts after
# every topic, so a publisher that sees the name has seen them all.
_NAME_PREFIX = b"~"
_OFTEN_ABSENT = ("belief", "payload", "standby", "camera")


class Publisher:
    """May be shared between threads."""

    def __init__(self, bus: Bus, service: str) -> None:
        self._socket = bus.bind(zmq.XPUB, bus.addresses.publisher(service))
        self.drops = Drops()
        self._lock = threading.Lock()
        self._listeners: set[str] = set()

    def send(self, message: Message) -> None:
        frame = pack(message)
        with self._lock:
            try:
                check_size(frame)  # no subscriber would take it
            except InputError as error:
                self.drops.add(error.cause)
            else:
                self._socket.send(frame, NOBLOCK)

    def listeners(self) -> set[str]:
        """The named subscribers that will receive whatever is sent from now on."""
        with self._lock:
            for _ in while_readable(self._socket):
                notice = self._socket.recv()
                if notice[1:2] == _NAME_PREFIX:
                    change = self._listeners.add if notice[0] == 1 else self._listeners.discard
                    change(notice[2:].decode(errors="replace"))
            return set(self._listeners)

    def await_listeners(self, names: Collection[str], timeout_s: float) -> bool:
        """Call this before other threads share the publisher."""
        deadline_s = time.monotonic() + timeout_s
        while not self.listeners().issuperset(names):
            if time.monotonic() >= deadline_s:
                return False
            wait([self._socket], deadline_s - time.monotonic())
        return True


class Subscriber:
    def __init__(self, bus: Bus, schemas: Collection[type[Message]], name: str = "") -> None:
        """A `name` lets publishers wait until this subscriber listens."""
        self.drops = Drops()
        self.socket = bus.client(zmq.SUB)
        topics = [TOPIC_BY_SCHEMA[schema] for schema in schemas]
        for topic in topics:
            self.socket.subscribe(topic.name.encode() + SEPARATOR)
        if name:
            self.socket.subscribe(_NAME_PREFIX + name.encode())
        prompt_ms = self.socket.reconnect_ivl
        for service in ENDPOINTS:
            # The launcher may stand in for any service, as it does to inject a fault.
            if service == "launcher" or any(topic.service in (service, None) for topic in topics):
                self.socket.reconnect_ivl = 200 if service in _OFTEN_ABSENT else prompt_ms
                self.socket.connect(bus.addresses.publisher(service))

    @property
    def bad_messages(self) -> int:
        return self.drops.count

    def receive(self, timeout_s: float = 0.0) -> Iterator[Message]:
        """What has arrived, oldest first, after waiting up to `timeout_s` for something to."""
        wait([self.socket], timeout_s)
        for _ in while_readable(self.socket):
            try:
                message = parse(self.socket.recv())
            except InputError as error:
                self.drops.add(error.cause)
            else:
                yield message

    def drain(self) -> Iterator[Message]:
        """The whole backlog, however long."""
        while batch := list(self.receive()):
            yield from batch

    def close(self) -> None:
        self.socket.close()
