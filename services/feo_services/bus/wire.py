"""One ZeroMQ frame per message: the topic's name, a zero byte, and the msgpack payload."""

import msgspec

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_services.messages.base import SCHEMA_VERSION, Message
from feo_services.messages.topics import decode, encode, topic_name

SEPARATOR = b"\0"  # filters match prefixes, so without it "map" would also receive "map_update"


def pack(message: Message) -> bytes:
    return topic_name(message).encode() + SEPARATOR + encode(message)


def unpack(frame: bytes) -> Message | None:
    """None for a frame that is oversized, malformed, of an unknown topic or of another schema version."""
    if len(frame) > MAX_MESSAGE_BYTES:
        return None
    topic, _, payload = frame.partition(SEPARATOR)
    try:
        message = decode(topic.decode(), payload)
    except (KeyError, UnicodeError, RecursionError, msgspec.DecodeError):
        return None
    return message if message.version == SCHEMA_VERSION else None
