"""The MCAP container, a record at a time.

The `mcap` package defines the records. Its writer cannot carry on in a file that a killed process left, and
its readers stop at the first bad byte, so the walk over the file is done here. It also reads the layouts that
other MCAP tools leave when they copy a log.
"""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream

MAGIC = b"\x89MCAP0\r\n"
MAX_CHUNK_BYTES = 256 << 20

_PREFIX = struct.Struct("<BQ")  # opcode, length of what follows
_MESSAGE = struct.Struct("<BQHIQQ")  # the prefix, channel, sequence, log time, publish time
_MESSAGE_INDEX = struct.Struct("<BQHI")  # the prefix, channel, length of the entries
_INDEX_ENTRY = struct.Struct("<QQ")  # log time, offset in the chunk
_CHUNK_MARK, _CHUNK_MARK_OFFSET = b"\x04\x00\x00\x00zstd", 37  # the name of a chunk's compression
_SEARCH_BLOCK_BYTES = 1 << 16
_UNREADABLE = (McapError, ValueError, OverflowError, RuntimeError, struct.error, zstandard.ZstdError)

RawMessage = tuple[int, int, bytes]  # channel, log time in ns, payload


class Span(NamedTuple):
    """A stretch of the file: a record, or bytes that cannot be read (`record` is None)."""

    start: int
    end: int
    record: records.McapRecord | None
    messages: Sequence[RawMessage] = ()
    channels: Sequence[records.Channel] = ()


def serialize(parts: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return bytes(builder.end())


def pack_message(channel: int, sequence: int, log_ns: int, publish_ns: int, payload: bytes) -> bytes:
    length = _MESSAGE.size - _PREFIX.size + len(payload)
    return _MESSAGE.pack(Opcode.MESSAGE, length, channel, sequence % 2**32, log_ns, publish_ns) + payload


def make_chunk(packed_messages: bytes, first_ns: int, last_ns: int) -> records.Chunk:
    return records.Chunk(
        compression="zstd",
        data=zstandard.compress(packed_messages, 1),
        message_start_time=first_ns,
        message_end_time=last_ns,
        uncompressed_crc=zlib.crc32(packed_messages),
        uncompressed_size=len(packed_messages),
    )


def message_indexes(messages: Sequence[RawMessage]) -> dict[int, bytes]:
    """By channel, the records that follow a chunk which holds these messages and nothing else."""
    entries: dict[int, bytearray] = {}
    offset = 0
    for channel, log_ns, payload in messages:
        entries.setdefault(channel, bytearray()).extend(_INDEX_ENTRY.pack(log_ns, offset))
        offset += _MESSAGE.size + len(payload)
    fixed = _MESSAGE_INDEX.size - _PREFIX.size
    return {
        channel: _MESSAGE_INDEX.pack(Opcode.MESSAGE_INDEX, fixed + len(rows), channel, len(rows)) + rows
        for channel, rows in entries.items()
    }


def scan(file: BinaryIO) -> Iterator[Span]:
    """Walk the data section up to its `DataEnd`. After damage, carry on from the next chunk."""
    size, start = file.seek(0, io.SEEK_END), len(MAGIC)
    while start < size:
        try:
            span = _read_span(file, start, size)
        except _UNREADABLE:
            span = Span(start, _next_chunk(file, start + 1, size), None)
        yield span
        if isinstance(span.record, records.DataEnd):
            return
        start = span.end


def has_ending(file: BinaryIO) -> bool:
    size = file.seek(0, io.SEEK_END)
    file.seek(max(size - len(MAGIC), 1))
    return file.read() == MAGIC


def _read_span(file: BinaryIO, start: int, size: int) -> Span:
    file.seek(start)
    opcode, length = _PREFIX.unpack(file.read(_PREFIX.size))
    end = start + _PREFIX.size + length
    kind = _RECORD_KINDS.get(opcode)
    if kind is None or end > size:
        raise ValueError("not a record")
    body = file.read(length)
    stream = ReadDataStream(io.BytesIO(body))
    record = kind.read(stream, length) if kind is records.Message else kind.read(stream)
    if stream.count != length:
        raise ValueError("the record does not fill its length")
    match record:
        case records.Chunk():
            return Span(start, end, record, *_unpack(record))
        case records.Message():
            return Span(start, end, record, messages=[(record.channel_id, record.log_time, record.data)])
        case records.Channel():
            return Span(start, end, record, channels=[record])
        case records.Attachment() if int.from_bytes(body[-4:], "little") not in (0, zlib.crc32(body[:-4])):
            raise ValueError("bad checksum")
    return Span(start, end, record)


def _unpack(chunk: records.Chunk) -> tuple[list[RawMessage], list[records.Channel]]:
    framed_size = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(framed_size, chunk.uncompressed_size) > MAX_CHUNK_BYTES:
        raise ValueError("too large")
    stream, size = get_chunk_data_stream(chunk, validate_crc=True)
    data, offset, messages, channels = stream.read(size), 0, [], []
    while offset < size:
        opcode, length = _PREFIX.unpack_from(data, offset)
        end = offset + _PREFIX.size + length
        if opcode == Opcode.MESSAGE:
            _, _, channel, _, log_ns, _ = _MESSAGE.unpack_from(data, offset)
            messages.append((channel, log_ns, data[offset + _MESSAGE.size : end]))
        elif opcode == Opcode.CHANNEL:
            channels.append(
                records.Channel.read(ReadDataStream(io.BytesIO(data[offset + _PREFIX.size : end])))
            )
        offset = end
    return messages, channels


def _next_chunk(file: BinaryIO, start: int, size: int) -> int:
    """Where the first chunk at or after `start` seems to begin, or the file's end."""
    for block_start in range(start, size, _SEARCH_BLOCK_BYTES):
        file.seek(block_start + _CHUNK_MARK_OFFSET)
        found = file.read(_SEARCH_BLOCK_BYTES + len(_CHUNK_MARK)).find(_CHUNK_MARK)
        if found >= 0:
            return block_start + found
    return size


_RECORD_KINDS: dict[int, Any] = {
    Opcode.HEADER: records.Header,
    Opcode.METADATA: records.Metadata,
    Opcode.ATTACHMENT: records.Attachment,
    Opcode.SCHEMA: records.Schema,
    Opcode.CHANNEL: records.Channel,
    Opcode.CHUNK: records.Chunk,
    Opcode.MESSAGE_INDEX: records.MessageIndex,
    Opcode.MESSAGE: records.Message,
    Opcode.DATA_END: records.DataEnd,
}


class Index:
    """Collects the summary section, which lets MCAP tools list a finished file and seek in it."""

    def __init__(self) -> None:
        self._groups: dict[Opcode, bytearray] = {}
        self._records: Counter[Opcode] = Counter()
        self._messages: Counter[int] = Counter()
        self.first_ns = self.last_ns = 0

    def add(self, span: Span) -> None:
        """A chunk is taken to be followed by its `message_indexes`."""
        record, length = span.record, span.end - span.start
        if isinstance(record, records.Schema):
            self._keep(Opcode.SCHEMA, record)
        elif isinstance(record, records.Channel):
            self._keep(Opcode.CHANNEL, record)
        elif isinstance(record, records.Metadata):
            self._keep(Opcode.METADATA_INDEX, records.MetadataIndex(span.start, length, record.name))
        elif isinstance(record, records.Attachment):
            sizes = span.start, length, record.log_time, record.create_time, len(record.data)
            entry = records.AttachmentIndex(*sizes, record.name, record.media_type)
            self._keep(Opcode.ATTACHMENT_INDEX, entry)
        elif isinstance(record, records.Chunk):
            self._add_chunk(span, record)

    def _add_chunk(self, span: Span, chunk: records.Chunk) -> None:
        self.first_ns = self.first_ns if self._messages else chunk.message_start_time
        self.last_ns = max(self.last_ns, chunk.message_end_time)
        self._messages.update(channel for channel, _, _ in span.messages)
        offsets, end = {}, span.end
        for channel, index in message_indexes(span.messages).items():
            offsets[channel], end = end, end + len(index)
        entry = records.ChunkIndex(
            chunk_length=span.end - span.start,
            chunk_start_offset=span.start,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            message_index_length=end - span.end,
            message_index_offsets=offsets,
            uncompressed_size=chunk.uncompressed_size,
        )
        self._keep(Opcode.CHUNK_INDEX, entry)

    def _keep(self, group: Opcode, record: records.McapRecord) -> None:
        self._groups.setdefault(group, bytearray()).extend(serialize([record]))
        self._records[group] += 1

    def ending(self, start: int) -> bytes:
        """All that follows the last chunk of a finished file, if written at `start`."""
        data_end = serialize([records.DataEnd(0)])
        summary_start, summary, offsets = start + len(data_end), bytearray(), []
        statistics = bytearray(serialize([self._statistics()]))
        for opcode, group in (*self._groups.items(), (Opcode.STATISTICS, statistics)):
            offsets.append(records.SummaryOffset(opcode, summary_start + len(summary), len(group)))
            summary += group
        footer = records.Footer(summary_start, summary_start + len(summary), summary_crc=0)
        return data_end + summary + serialize([*offsets, footer]) + MAGIC

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            attachment_count=self._records[Opcode.ATTACHMENT_INDEX],
            channel_count=self._records[Opcode.CHANNEL],
            channel_message_counts=self._messages,
            chunk_count=self._records[Opcode.CHUNK_INDEX],
            message_count=self._messages.total(),
            message_start_time=self.first_ns,
            message_end_time=self.last_ns,
            metadata_count=self._records[Opcode.METADATA_INDEX],
            schema_count=self._records[Opcode.SCHEMA],
        )
