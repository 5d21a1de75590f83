"""A bus of a test's own."""

import secrets
import socket
import tempfile
import time
from contextlib import ExitStack

import pytest

from feo_rt.config.rig import Crazyflie, Mocap, Network, Rig
from feo_services.bus.addresses import ENDPOINTS


@pytest.fixture
def runtime(monkeypatch):
    """A runtime folder. pytest's own paths are too long to hold sockets."""
    with tempfile.TemporaryDirectory(prefix="feo-", dir="/tmp") as folder:
        monkeypatch.setenv("FEO_RUNTIME_DIR", folder)
        yield folder


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_base_port():
    """The first of enough free TCP ports for every service."""
    while True:
        base = 20_000 + secrets.randbelow(7_000)  # below the ports of outgoing connections
        with ExitStack() as stack:
            try:
                for port in range(base, base + 2 * len(ENDPOINTS)):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            except OSError:
                continue
        return base


def idle_rig(network=None):
    """Its addresses are on loopback, and nothing listens at them."""
    vehicle = Crazyflie(f"udp://127.0.0.1:{free_port()}", "cf1", 0.033)
    return Rig(Mocap("optitrack", "127.0.0.1", free_port()), (vehicle,), network=network or Network())


def eventually(attempt, patience_s=20.0):
    deadline_s = time.monotonic() + patience_s
    while not (found := attempt()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.005)
    return found
