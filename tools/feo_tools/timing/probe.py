"""Small processes that run beside a timing run: a bare timer loop, a bare ZeroMQ hop, and CPU load.

Each measures from the first byte on its standard input to the end of it, then prints JSON. So none
outlives its parent.
"""

import json
import os
import select
import struct
import sys
import time
from collections.abc import Iterator

import msgspec
import zmq

from feo_services.log.histogram import Histogram
from feo_services.messages.scheduling import Scheduling
from feo_services.runtime.ticks import Schedule

_STAMP = struct.Struct("<d192x")  # as long as a state message


class ProbeTask(msgspec.Struct):
    role: str
    period_s: float
    address: str
    scheduling: Scheduling


def timer(order: ProbeTask) -> Iterator[float | None]:
    """Yields each period of a loop that only sleeps."""
    schedule, last_s = Schedule(order.period_s, time.monotonic()), time.monotonic()
    while True:
        time.sleep(max(schedule.due_s - time.monotonic(), 0.0))
        now_s = time.monotonic()
        if schedule.take(now_s):
            yield now_s - last_s
            last_s = now_s


def sender(order: ProbeTask) -> Iterator[float | None]:
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.PUB)
    socket.bind(order.address)
    for _ in timer(order):
        socket.send(_STAMP.pack(time.monotonic()))
        yield None


def receiver(order: ProbeTask) -> Iterator[float | None]:
    """Yields the latency of each of the sender's messages."""
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(order.address)
    while True:
        if socket.poll(100):
            (sent_s,) = _STAMP.unpack(socket.recv())
            yield time.monotonic() - sent_s
        else:
            yield None


def load(_order: ProbeTask) -> Iterator[float | None]:
    select.select([sys.stdin], [], [])  # start-up is no part of the measurement
    while True:
        sum(range(100_000))
        yield None


def main(order: ProbeTask) -> None:
    refused = order.scheduling.apply(urgent=True)
    samples_ms, measuring = Histogram(), False
    for sample_s in {"timer": timer, "sender": sender, "receiver": receiver, "load": load}[order.role](order):
        if measuring and sample_s is not None:
            samples_ms.add(1000 * sample_s)
        if select.select([sys.stdin], [], [], 0)[0]:
            if not os.read(sys.stdin.fileno(), 1):
                break
            measuring = True
    print(json.dumps({"ms": samples_ms.summary(), "refused": refused}), flush=True)


if __name__ == "__main__":
    main(msgspec.json.decode(sys.argv[1], type=ProbeTask))
    os._exit(0)  # an open socket would keep ZeroMQ waiting
