"""Joins a running flight as its payload service, and reports ten looks a second.

The flight's rig needs `hosts = { here = "127.0.0.1" }` under `[network]`, and its scenario `belief.enabled`.
"""

import random
import time

import msgpack
import zmq

BASE_PORT = 27600
context = zmq.Context()
launcher, streamer, payload = (context.socket(kind) for kind in (zmq.DEALER, zmq.SUB, zmq.PUB))
launcher.connect(f"tcp://127.0.0.1:{BASE_PORT + 1}")
streamer.connect(f"tcp://127.0.0.1:{BASE_PORT + 6}")
streamer.subscribe(b"status\0")
payload.bind(f"tcp://127.0.0.1:{BASE_PORT + 12}")

for _ in range(2):  # the first round trip includes connecting
    sent_s = time.monotonic()
    launcher.send(b"clock\0")
    offset_s = msgpack.unpackb(launcher.recv_multipart()[1]) - (sent_s + time.monotonic()) / 2

run, seq, due_s = random.randrange(1, 2**31), 0, 0.0
while (status := msgpack.unpackb(streamer.recv().removeprefix(b"status\0")))["phase"] != "done":
    now_s = time.monotonic() + offset_s
    if status["phase"] == "search" and now_s >= due_s:
        detections_m = []  # your detector's finds, as [x, y] in the arena frame
        look = {"vehicle": 0, "run": run, "seq": seq, "time_s": now_s, "detections_m": detections_m}
        payload.send(b"look\0" + msgpack.packb(look))
        seq, due_s = seq + 1, now_s + 0.1
