"""Writes a flight log. It needs no sockets and no clock, so simulated time can use it too."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, Self

import msgspec
from mcap import records

from feo_rt import __version__
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import InputError
from feo_rt.files.rig import rig_toml
from feo_services.log import container
from feo_services.log import format as names
from feo_services.log.format import Gap, nanoseconds
from feo_services.log.provenance import provenance
from feo_services.log.reader import LogReader
from feo_services.messages.base import Health, Message
from feo_services.messages.topics import TOPICS, encode

FLUSH_PERIOD_S = 0.1  # the most that a killed writer loses
_TOPIC_NAMES: dict[type[Message], str] = {topic.schema: topic.name for topic in TOPICS} | {
    Gap: names.GAP_TOPIC
}
_CHANNELS = {schema: channel for channel, schema in enumerate(_TOPIC_NAMES, start=1)}


def default_log_path(scenario_name: str) -> Path:
    """A fresh name under logs/, also for two flights that start in the same second."""
    stem = re.sub(r"[^\w-]+", "-", scenario_name)[:60]
    return Path("logs") / f"{datetime.now():%Y-%m-%d_%H%M%S}_{stem}_{secrets.token_hex(2)}.mcap"


class LogWriter:
    """Creates the log, or carries on in it if it has the same `flight_id`. No other file is touched.

    When the disk fails, `write` and `flush` raise OSError. The file then stays whole up to the flush
    before, what was lost becomes a gap, and writing may go on.
    """

    def __init__(self, path: Path, scenario: ScenarioFiles, rig: Rig, flight_id: str = "") -> None:
        self.path = path
        self._index, self._size = container.Index(), 0
        self._packed = bytearray()
        self._pending: list[container.RawMessage] = []
        self._last: dict[tuple[type[Message], int, int], tuple[int, float]] = {}  # seq and time, by stream
        self._lost_cause = ""  # why all since the last chunk on disk is missing
        self._now_s = 0.0
        self._resumed = bool(flight_id) and _flight_id_of(path) == flight_id
        if self._resumed:
            self._file = _open_locked(path, create=False)
            self._resume()
        else:
            head = list(_head(scenario, rig, flight_id))
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = _open_locked(path, create=True)
            self._begin(head)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def write(self, message: Message, now_s: float) -> None:
        """`add`, and `flush` when it is due."""
        self.add(message, now_s)
        if now_s - self._pending[0][1] * 1e-9 >= FLUSH_PERIOD_S:
            self.flush()

    def add(self, message: Message, now_s: float) -> None:
        """Queue a stamped message that arrived at `now_s`."""
        self._now_s = max(self._now_s, now_s)
        self._note_gaps(message)
        self._add(message)

    def flush(self) -> bool:
        """Hand the queue to the operating system, where it outlives this process. False if it was empty."""
        if not self._pending:
            return False
        chunk = container.make_chunk(bytes(self._packed), self._pending[0][1], self._pending[-1][1])
        messages, self._pending, self._packed = self._pending, [], bytearray()
        try:
            self._append_record(chunk, messages)
        except OSError as error:
            self._lost_cause = f"the log could not be written ({error.strerror or error})"
            raise
        return True

    def close(self) -> None:
        with self._file:
            self._note_loss()
            self.flush()
            self._append(self._index.ending(self._size))
            os.fsync(self._file.fileno())

    def _begin(self, head: list[records.McapRecord]) -> None:
        try:
            self._append(container.MAGIC)
            for record in head:
                self._append_record(record)
        except OSError:
            self._file.close()
            self.path.unlink()  # made a moment ago, and useless without its head
            raise

    def _resume(self) -> None:
        """Cut off the half-written chunk or the ending that the writer before left."""
        last_messages: Sequence[container.RawMessage] = ()
        for span in container.scan(self._file):
            if not isinstance(span.record, records.DataEnd | records.MessageIndex | None):
                self._index.add(span)
                self._size, last_messages = span.end, span.messages
        self._file.truncate(self._size)
        self._append(b"".join(container.message_indexes(last_messages).values()))  # they may have been cut
        self._now_s = self._index.last_ns * 1e-9
        self._lost_cause = "the recorder had stopped"

    def _note_gaps(self, message: Message) -> None:
        self._note_loss()
        stream = type(message), message.vehicle, message.run
        last = self._last.get(stream)
        self._last[stream] = max(last or (0, 0.0), (message.seq, self._now_s))
        if last is None and (self._resumed or isinstance(message, Health)):
            return  # the restart's own gap covers it; heartbeats begin before any recorder listens
        last_seq, since_s = last or (-1, self._now_s)
        if message.seq > last_seq + 1:
            topic, count = _TOPIC_NAMES[type(message)], message.seq - last_seq - 1
            gap = Gap(time_s=self._now_s, since_s=since_s, cause="dropped", topic=topic, count=count)
            gap.vehicle = message.vehicle
            self._add(gap)

    def _note_loss(self) -> None:
        if self._lost_cause:
            since_s = self._index.last_ns * 1e-9 or self._now_s
            self._add(Gap(time_s=self._now_s, since_s=since_s, cause=self._lost_cause))
            self._lost_cause = ""

    def _add(self, message: Message) -> None:
        channel, log_ns, payload = _CHANNELS[type(message)], nanoseconds(self._now_s), encode(message)
        self._packed += container.pack_message(
            channel, message.seq, log_ns, nanoseconds(message.time_s), payload
        )
        self._pending.append((channel, log_ns, payload))

    def _append_record(
        self, record: records.McapRecord, messages: Sequence[container.RawMessage] = ()
    ) -> None:
        start, data = self._size, container.serialize([record])
        self._append(data + b"".join(container.message_indexes(messages).values()))
        self._index.add(container.Span(start, start + len(data), record, messages))

    def _append(self, data: bytes) -> None:
        written = 0
        try:
            while written < len(data):
                written += os.pwrite(self._file.fileno(), data[written:], self._size + written)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._size)
            raise
        self._size += written


def seal(path: Path, scenario: ScenarioFiles, rig: Rig, flight_id: str) -> None:
    """Give this flight's log its ending, if its recorder did not live to do so."""
    if flight_id and _flight_id_of(path) == flight_id:
        with path.open("rb") as file:
            if container.has_ending(file):
                return
        LogWriter(path, scenario, rig, flight_id).close()


def _flight_id_of(path: Path) -> str:
    try:
        return LogReader(path).metadata.get("flight_id", "")
    except (InputError, OSError):
        return ""


def _open_locked(path: Path, create: bool) -> BinaryIO:
    try:
        file = path.open("xb", buffering=0) if create else path.open("r+b", buffering=0)
    except FileExistsError:
        raise InputError("it exists, and a log is never overwritten", "Choose another name.", path) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError("another recorder is writing it", "Stop that one first.", path) from None
    except OSError:
        pass  # some network file systems have no locks
    return file


def _head(scenario: ScenarioFiles, rig: Rig, flight_id: str) -> Iterator[records.McapRecord]:
    yield records.Header(profile="", library=f"feo-rt {__version__}")
    facts = {
        "format_version": str(names.FORMAT_VERSION),
        "flight_id": flight_id,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "scenario": scenario.name,
    }
    facts |= {"continues": "true"} if scenario.earlier else {}
    yield records.Metadata(names.METADATA_NAME, facts | provenance())
    yield records.Attachment(0, 0, names.SCENARIO_ATTACHMENT, "application/toml", scenario.toml.encode())
    for name, data in scenario.data.items():
        yield records.Attachment(0, 0, names.DATA_PREFIX + name, "application/octet-stream", data)
    if scenario.earlier:
        yield records.Attachment(0, 0, names.EARLIER_ATTACHMENT, "application/msgpack", scenario.earlier)
    yield records.Attachment(0, 0, names.RIG_ATTACHMENT, "application/toml", rig_toml(rig).encode())
    for schema, channel in _CHANNELS.items():
        description = msgspec.json.encode(msgspec.json.schema(schema))
        yield records.Schema(channel, description, "jsonschema", f"feo.{schema.__name__}")
        yield records.Channel(channel, _TOPIC_NAMES[schema], "msgpack", {}, schema_id=channel)
