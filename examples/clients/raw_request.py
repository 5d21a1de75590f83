"""Adds a region of interest to a running flight, with only ZeroMQ and msgpack, as another language would.

The flight's rig needs `hosts = { here = "127.0.0.1" }` under `[network]`.
"""

import uuid

import msgpack
import zmq

BASE_PORT = 27600
planner = zmq.Context().socket(zmq.DEALER)
planner.connect(f"tcp://127.0.0.1:{BASE_PORT + 5}")
region = {"weight": 1.0, "mean": [1.0, -0.5], "sigma": 0.2}
request = {"request_id": uuid.uuid4().hex, "action": "add", "gaussians": [region]}
while True:
    planner.send(b"map_update\0" + msgpack.packb(request))
    if planner.poll(250):
        break
print(msgpack.unpackb(planner.recv().removeprefix(b"ack\0"))["accepted"])
