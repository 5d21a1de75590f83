import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_services.bus.pubsub import Publisher, Subscriber
from feo_services.bus.wire import pack, unpack
from feo_services.messages.base import Event, Message
from feo_services.messages.planner import MapState, MapUpdate
from feo_services.messages.topics import TOPICS
from private_bus import eventually


def event(text="hello", **fields):
    return Event(service="test", level="info", text=text, **fields)


def receive(subscriber, count):
    received = []
    eventually(lambda: received.extend(subscriber.receive(0.05)) or len(received) >= count)
    return received


def test_the_wire_form_is_topic_zero_and_a_msgpack_map():
    topic, _, payload = pack(event()).partition(b"\0")
    assert topic == b"event"
    assert msgpack.unpackb(payload)["text"] == "hello"
    assert unpack(pack(event())) == event()


@given(st.sampled_from([topic.name.encode() for topic in TOPICS]) | st.binary(), st.binary())
def test_any_bytes_give_a_message_or_none(topic, payload):
    assert isinstance(unpack(topic + b"\0" + payload), Message | None)


def test_deep_nesting_in_an_unknown_field_is_dropped():
    assert unpack(b"event\0\x81\xa1x" + b"\x91" * 200_000 + b"\x00") is None


@pytest.mark.parametrize("subscriber_first", [True, False])
def test_a_named_listener_gets_the_very_first_message(bus, subscriber_first):
    subscriber = Subscriber(bus, [Event], "recorder") if subscriber_first else None
    publisher = Publisher(bus, "mocap")
    subscriber = subscriber or Subscriber(bus, [Event], "recorder")
    assert publisher.await_listeners(["recorder"], 20)
    for seq in range(2000):
        publisher.send(event(seq=seq))
    assert [message.seq for message in receive(subscriber, 2000)] == list(range(2000))


def test_a_listener_that_has_left_is_not_counted(bus):
    publisher, subscriber = Publisher(bus, "mocap"), Subscriber(bus, [Event], "recorder")
    assert publisher.await_listeners(["recorder"], 20)
    subscriber.close()
    eventually(lambda: not publisher.listeners())
    assert not publisher.await_listeners(["recorder"], 0.01)


def test_a_topic_does_not_receive_one_that_it_is_a_prefix_of(bus):
    publisher, subscriber = Publisher(bus, "planner"), Subscriber(bus, [MapState], "reader")
    publisher.await_listeners(["reader"], 20)
    state = MapState(map_version=1, target=b"", image=b"")
    publisher.send(MapUpdate(request_id="a", action="add"))
    publisher.send(state)
    assert receive(subscriber, 1) == [state]


def test_bad_messages_are_counted_and_dropped_and_good_ones_still_arrive(bus):
    sender = bus.bind(zmq.XPUB, bus.addresses.publisher("payload"))
    subscriber = Subscriber(bus, [Event])
    sender.recv()
    bad = [
        b"event\0\xc1",
        pack(event())[:-3],
        pack(event(version=99)),
        pack(event(time_s=float("nan"))),
        pack(event("x" * MAX_MESSAGE_BYTES)),
    ]
    for frame in [*bad, pack(event())]:
        sender.send(frame)
    assert receive(subscriber, 1) == [event()]
    assert subscriber.bad_messages == len(bad)
