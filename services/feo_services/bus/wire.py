"""One ZeroMQ frame per message: the topic's name, a zero byte, and the msgpack payload."""

from collections import deque
from contextlib import suppress

import msgspec

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_rt.errors import InputError
from feo_services.messages.base import SCHEMA_VERSION, Message, Request
from feo_services.messages.topics import TOPIC_BY_NAME, decode, encode, topic_name

SEPARATOR = b"\0"  # filters match prefixes, so without it "map" would also receive "map_update"
_NO_MESSAGE = (KeyError, UnicodeError, RecursionError, msgspec.DecodeError)


def pack(message: Message) -> bytes:
    return topic_name(message).encode() + SEPARATOR + encode(message)


def check_size(frame: bytes) -> None:
    if len(frame) > MAX_MESSAGE_BYTES:
        size = f"{len(frame):,} bytes, and the bus carries at most {MAX_MESSAGE_BYTES:,}"
        raise InputError(f"a message on {_topic_of(frame)} has {size}", "Send less at a time.")


def parse(frame: bytes) -> Message:
    """Raises InputError for a frame that is oversized, malformed, or of an unknown topic or version."""
    check_size(frame)
    topic, _, payload = frame.partition(SEPARATOR)
    try:
        message = decode(topic.decode(), payload)
    except _NO_MESSAGE as error:
        cause = f" ({error})" if isinstance(error, msgspec.ValidationError) else ""
        raise InputError(f"a message on {_topic_of(frame)} is malformed{cause[:200]}") from None
    if message.version != SCHEMA_VERSION:
        cause = f"a message on {_topic_of(frame)} is of version {message.version}, not {SCHEMA_VERSION}"
        raise InputError(cause, "Run one version of feo-rt on all hosts.")
    return message


def unpack(frame: bytes) -> Message | None:
    """None where `parse` raises."""
    try:
        return parse(frame)
    except InputError:
        return None


def request_id_in(frame: bytes) -> str | None:
    """Of a request that is otherwise unfit, so that its sender can be told."""
    with suppress(*_NO_MESSAGE):
        return msgspec.msgpack.decode(frame.partition(SEPARATOR)[2], type=Request).request_id
    return None


def _topic_of(frame: bytes) -> str:
    name = frame[:64].partition(SEPARATOR)[0].decode(errors="replace")
    return f"topic {name}" if name in TOPIC_BY_NAME else "an unknown topic"


class Drops:
    """Counts the frames that a socket could not use, and keeps the latest reasons until they are taken."""

    def __init__(self) -> None:
        self.count = 0
        self._reasons: deque[str] = deque(maxlen=3)

    def add(self, reason: str) -> None:
        self.count += 1
        if reason not in self._reasons:
            self._reasons.append(reason)

    def take_reasons(self) -> list[str]:
        return [self._reasons.popleft() for _ in range(len(self._reasons))]
