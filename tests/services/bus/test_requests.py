import pytest
import zmq

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_rt.errors import FeoError, InputError
from feo_services.bus.requests import RequestServer
from feo_services.bus.wire import pack, unpack
from feo_services.messages.base import Ack
from feo_services.messages.planner import MapUpdate
from feo_services.messages.streamer import Command
from private_bus import eventually

HOLD = Command(request_id="one", action="hold")


def dealer(bus):
    socket = bus.client(zmq.DEALER)
    socket.rcvtimeo = 20_000
    socket.connect(bus.addresses.requests("streamer"))
    return socket


def test_a_repeated_request_is_carried_out_once_and_answered_each_time(bus):
    server, client, ack = RequestServer(bus, "streamer"), dealer(bus), Ack(request_id="one", accepted=True)
    client.send(pack(HOLD))
    assert eventually(lambda: list(server.receive())) == [HOLD]
    server.answer(ack)
    land = Command(request_id="two", action="land")
    client.send(pack(HOLD))
    client.send(pack(land))
    assert eventually(lambda: list(server.receive())) == [land]
    assert [unpack(client.recv()), unpack(client.recv())] == [ack, ack]


def test_a_request_reaches_a_service_that_starts_late(bus):
    bus.tell(HOLD, timeout_s=20)
    server = RequestServer(bus, "streamer")
    assert eventually(lambda: bus.answers() or list(server.receive())) == [HOLD]
    server.answer(Ack(request_id="one", accepted=False, reason="not flying"))
    assert eventually(bus.answers)[0].reason == "not flying"


def test_a_request_that_was_given_up_never_acts_later(bus):
    with pytest.raises(FeoError, match="streamer did not answer"):
        bus.ask(Command(request_id="old", action="go"), timeout_s=0.05)
    server = RequestServer(bus, "streamer")
    bus.tell(HOLD, timeout_s=20)
    assert eventually(lambda: bus.answers() or list(server.receive())) == [HOLD]


def test_bad_requests_are_counted_and_dropped(bus):
    server, client = RequestServer(bus, "streamer"), dealer(bus)
    client.send(b"command\0nonsense")
    client.send(pack(MapUpdate(request_id="for the planner", action="add")))
    client.send(pack(Ack(request_id="no request", accepted=True)))
    client.send(pack(Command(request_id="x" * MAX_MESSAGE_BYTES, action="go")))
    client.send_multipart([b"command", b"two frames"])
    client.send(pack(HOLD))
    assert eventually(lambda: list(server.receive())) == [HOLD]
    assert server.drops.count == 5


def test_an_oversized_request_is_refused_by_the_client_and_by_the_server(bus):
    huge = MapUpdate(request_id="huge", action="add", grid=bytes(MAX_MESSAGE_BYTES), columns=1000)
    with pytest.raises(InputError, match="at most 8,000,000"):
        bus.ask(huge)
    server, client = RequestServer(bus, "streamer"), dealer(bus)
    client.send(pack(huge))
    client.send(pack(Command(request_id="typo", action="og")))
    eventually(lambda: list(server.receive()) or server.drops.count == 2)
    too_large, mistyped = unpack(client.recv()), unpack(client.recv())
    assert (too_large.request_id, too_large.accepted) == ("huge", False) and "at most" in too_large.reason
    assert (mistyped.request_id, mistyped.accepted) == ("typo", False) and "action" in mistyped.reason
