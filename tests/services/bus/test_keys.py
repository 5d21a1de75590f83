import stat
from pathlib import Path

import pytest
import zmq

from feo_rt.config.rig import Network
from feo_rt.errors import InputError
from feo_services.bus.addresses import ENDPOINTS, Addresses
from feo_services.bus.connection import Connection
from feo_services.bus.keys import KEY_FILE, create_keys, load_keys
from feo_services.bus.pubsub import Publisher, Subscriber
from feo_services.bus.requests import RequestServer
from feo_services.bus.wire import pack
from feo_services.messages.base import Event
from feo_services.messages.streamer import Command
from feo_tools.cli import main
from private_bus import eventually, free_base_port


def addresses(address="127.0.0.1", keys=None, base_port=27600):
    return Addresses(Path(), Network({"here": address}, base_port=base_port, keys=keys and str(keys)))


def test_feo_keys_writes_a_private_file_and_never_overwrites(tmp_path, capsys):
    folder = tmp_path / "new keys"
    assert main(["keys", str(folder)]) == 0
    keys = load_keys(folder)
    assert stat.S_IMODE((folder / KEY_FILE).stat().st_mode) == 0o600
    assert main(["keys", str(folder)]) == 2
    assert "already" in capsys.readouterr().err
    assert load_keys(folder) == keys


@pytest.mark.parametrize("content", [None, b"", b"\xff\x00", b'public-key = "short"\nsecret-key = "short"'])
def test_missing_or_damaged_keys_name_the_fix(tmp_path, content):
    if content is not None:
        (tmp_path / KEY_FILE).write_bytes(content)
    with pytest.raises(InputError, match="feo keys"):
        load_keys(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_keys_survive_a_windows_editor(tmp_path, encoding):
    path = create_keys(tmp_path)
    keys = load_keys(tmp_path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_keys(tmp_path) == keys


def test_any_address_but_loopback_needs_keys():
    addresses("127.0.0.2").require_keys_beyond_loopback()
    with pytest.raises(InputError, match="feo keys"):
        addresses("192.0.2.1").require_keys_beyond_loopback()


def test_a_port_in_use_names_the_fix():
    with Connection(addresses(base_port=free_base_port())) as bus:
        first = Publisher(bus, "mocap")
        with pytest.raises(InputError, match=r"network\.base_port"):
            Publisher(bus, "mocap")
        assert not first.listeners()


@pytest.mark.parametrize("knows_public_key", [False, True])
def test_a_client_without_the_key_can_neither_command_nor_listen(tmp_path, knows_public_key):
    create_keys(tmp_path)
    where = addresses(keys=tmp_path, base_port=free_base_port())
    with Connection(where) as host, Connection(where) as friend, zmq.Context() as context:
        publisher, server = Publisher(host, "streamer"), RequestServer(host, "streamer")
        listener, commander = context.socket(zmq.SUB), context.socket(zmq.DEALER)
        listener.subscribe(b"")
        refusals = []
        for stranger, address in ((listener, where.publisher), (commander, where.requests)):
            if knows_public_key:
                stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
                stranger.curve_serverkey = load_keys(tmp_path).public
            refusals.append(
                stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
            )
            stranger.connect(address("streamer"))
        commander.send(pack(Command(request_id="stranger", action="stop")), zmq.NOBLOCK)
        try:
            assert all(refusal.poll(20_000) for refusal in refusals)
            subscriber = Subscriber(friend, [Event], "friend")
            assert publisher.await_listeners(["friend"], 20)
            publisher.send(Event(service="streamer", level="info", text="secret"))
            friend.tell(Command(request_id="friend", action="hold"), 20)
            requests = eventually(lambda: friend.answers() or list(server.receive()))
            assert [request.request_id for request in requests] == ["friend"]
            assert eventually(lambda: list(subscriber.receive()))[0].text == "secret"
            assert not listener.poll(20)
        finally:
            context.destroy(linger=0)


def test_the_default_ports_are_never_given_to_outgoing_connections():
    assert Network().base_port + 2 * len(ENDPOINTS) <= 32768  # where Linux's ephemeral ports begin
