import errno
import io
import json
import os
import random
import struct

import msgpack
import msgspec
import pytest
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import make_reader
from mcap.records import Chunk, MessageIndex
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import CompressionType, Writer

from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario
from feo_services.log.reader import LogReader
from feo_services.log.writer import LogWriter, default_log_path, seal
from feo_services.messages.base import Event
from feo_services.messages.mocap import State
from feo_services.messages.topics import topic_name
from feo_services.recorder.process import RecorderCore
from synthetic_flight import START_S, flight, rig_for, write_log

LAB = load_scenario("lab")
MESSAGES = list(flight(LAB))


@pytest.fixture
def path(tmp_path):
    return write_log(tmp_path / "flight.mcap", LAB, MESSAGES)


def open_writer(path, flight_id="flight-1"):
    return LogWriter(path, LAB.files, rig_for(LAB), flight_id)


def indexed_messages(path):
    """Channel and time of each message that the indexes lead to, read with the `mcap` package's parts."""
    whole, found = path.read_bytes(), []
    for entry in make_reader(io.BytesIO(whole)).get_summary().chunk_indexes:
        stream, size = get_chunk_data_stream(record_at(whole, entry.chunk_start_offset, Chunk)[0])
        packed, length = stream.read(size), 0
        for channel, offset in entry.message_index_offsets.items():
            assert offset == entry.chunk_start_offset + entry.chunk_length + length
            assert whole[offset] == Opcode.MESSAGE_INDEX
            index, index_length = record_at(whole, offset, MessageIndex)
            length += index_length
            for log_ns, place in index.records:
                assert struct.unpack_from("<B8xH4xQ", packed, place) == (Opcode.MESSAGE, channel, log_ns)
                found.append((channel, log_ns))
        assert length == entry.message_index_length
    return sorted(found)


def record_at(data, offset, kind):
    length = 9 + int.from_bytes(data[offset + 1 : offset + 9], "little")
    return kind.read(ReadDataStream(io.BytesIO(data[offset + 9 : offset + length]))), length


def test_every_message_is_indexed_wherever_a_recorder_was_cut_off(tmp_path):
    path = tmp_path / "a.mcap"
    with open_writer(path) as writer:
        for message in MESSAGES:
            writer.write(message, message.time_s)
    assert len(indexed_messages(path)) == len(MESSAGES)
    whole = path.read_bytes()
    chunk = make_reader(io.BytesIO(whole)).get_summary().chunk_indexes[3]
    for beyond in (-1, 0, 1, chunk.message_index_length - 1, chunk.message_index_length):
        path.write_bytes(whole[: chunk.chunk_start_offset + chunk.chunk_length + beyond])
        with open_writer(path) as writer:
            writer.write(MESSAGES[-1], MESSAGES[-1].time_s)
        with path.open("rb") as file:
            messages = [(m.channel_id, m.log_time) for _, _, m in make_reader(file).iter_messages()]
        assert indexed_messages(path) == sorted(messages)


def test_a_log_gives_back_its_messages_scenario_and_rig(path):
    log = LogReader(path)
    assert list(log.messages()) == MESSAGES
    assert (log.scenario.spec, log.rig) == (LAB.spec, rig_for(LAB))
    assert log.losses.warnings() == []
    assert log.end_s - log.start_s == pytest.approx(3.02)


def test_a_log_holds_its_scenarios_data_files(tmp_path):
    (tmp_path / "map.csv").write_text("1,2\n3,4\n")
    scenario = load_scenario(tmp_path / "map.csv")
    path = write_log(tmp_path / "a.mcap", scenario, [])
    (tmp_path / "map.csv").unlink()
    assert (LogReader(path).scenario.map_grid == scenario.map_grid).all()


def test_the_stock_reader_opens_it_with_a_schema_on_every_channel(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        summary = reader.get_summary()
        assert summary.statistics.message_count == len(MESSAGES)
        assert all(json.loads(summary.schemas[c.schema_id].data) for c in summary.channels.values())
        assert [a.name for a in reader.iter_attachments()] == ["scenario.toml", "rig.toml"]
        assert next(reader.iter_metadata()).metadata["format_version"] == "1"
        states = [msgpack.unpackb(m.data) for _, _, m in reader.iter_messages(topics=["state"])]
    assert [tuple(s["position_m"]) for s in states] == [
        m.position_m for m in MESSAGES if isinstance(m, State)
    ]


@pytest.mark.parametrize(
    "options", [{}, {"use_chunking": False}, {"compression": CompressionType.LZ4, "enable_crcs": False}]
)
def test_a_copy_made_by_another_mcap_tool_reads_the_same(path, tmp_path, options):
    with path.open("rb") as source, (tmp_path / "copy.mcap").open("wb") as target:
        reader, writer, channels = make_reader(source), Writer(target, **options), {}
        writer.start()
        for schema, channel, message in reader.iter_messages():
            if channel.id not in channels:
                schema_id = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, "msgpack", schema_id)
            writer.add_message(channels[channel.id], message.log_time, message.data, message.publish_time)
        for item in reader.iter_attachments():
            writer.add_attachment(0, 0, item.name, item.media_type, item.data)
        for item in reader.iter_metadata():
            writer.add_metadata(item.name, item.metadata)
        writer.finish()
    log = LogReader(tmp_path / "copy.mcap")
    assert list(log.messages()) == MESSAGES
    assert log.losses.warnings() == []


def test_a_log_cut_at_200_offsets_gives_its_readable_part_or_a_clear_message(path, tmp_path):
    whole, cut = path.read_bytes(), tmp_path / "cut.mcap"
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    for size in [0, 3, 8, 20, 400, len(whole) - 1, *random.Random(1).sample(range(len(whole)), 200)]:
        cut.write_bytes(whole[:size])
        try:
            log = LogReader(cut)
        except InputError as error:
            assert size < chunks[0].chunk_start_offset and error.fix
            continue
        messages = list(log.messages())
        assert messages == MESSAGES[: len(messages)]
        assert log.losses.truncated and "truncated" in log.losses.warnings()[0]
        kept_ns = max(
            [0] + [c.message_end_time for c in chunks if c.chunk_start_offset + c.chunk_length <= size]
        )
        assert not kept_ns or log.end_s == pytest.approx(kept_ns * 1e-9, abs=1e-6)
    assert max(c.message_end_time - c.message_start_time for c in chunks) < 0.2e9


def test_damage_costs_only_the_chunks_that_it_hits(path):
    whole, chance = path.read_bytes(), random.Random(2)
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    for _ in range(40):
        chunk = chance.choice(chunks[:-1])
        place = chance.randrange(chunk.chunk_length + chunk.message_index_length - 60)
        start = chunk.chunk_start_offset + place
        path.write_bytes(whole[:start] + chance.randbytes(60) + whole[start + 60 :])
        log = LogReader(path)
        remaining = iter(MESSAGES)
        count = sum(message in remaining for message in log.messages())
        if place < chunk.chunk_length:
            assert 0.9 * len(MESSAGES) < count < len(MESSAGES) and "damaged" in log.losses.warnings()[0]
        else:
            assert count == len(MESSAGES)


def test_a_flipped_bit_anywhere_is_survived_or_refused(path):
    whole, chance = path.read_bytes(), random.Random(3)
    for offset in [*chance.sample(range(2500), 60), *chance.sample(range(len(whole)), 60)]:
        damaged = bytearray(whole)
        damaged[offset] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        try:
            log = LogReader(path)
        except InputError:
            continue
        remaining = iter(MESSAGES)
        assert all(message in remaining for message in log.messages())
        assert log.scenario.spec == LAB.spec


def test_dropped_messages_are_recorded_as_gaps(tmp_path):
    kept = [m for m in MESSAGES if not (isinstance(m, State) and 20 <= m.seq < 23)]
    log = LogReader(write_log(tmp_path / "a.mcap", LAB, kept))
    assert list(log.messages()) == kept
    [gap] = log.losses.gaps
    assert (gap.topic, gap.vehicle, gap.count) == ("state", 0, 3)
    assert gap.time_s - gap.since_s == pytest.approx(0.08)
    assert not log.losses.truncated


@pytest.mark.parametrize("flight_id", ["", "another flight"])
def test_no_log_is_overwritten(tmp_path, flight_id):
    open_writer(tmp_path / "a.mcap", "first" if flight_id else "").close()
    before = (tmp_path / "a.mcap").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        open_writer(tmp_path / "a.mcap", flight_id)
    assert (tmp_path / "a.mcap").read_bytes() == before
    assert default_log_path("a/b c").name.count("a-b-c") == 1


def test_two_recorders_cannot_share_a_log(tmp_path):
    with open_writer(tmp_path / "a.mcap"), pytest.raises(InputError, match="another recorder"):
        open_writer(tmp_path / "a.mcap")


@pytest.mark.parametrize("kept_share", [0.7, 1.0])
def test_a_restarted_recorder_carries_on_in_the_same_file(tmp_path, kept_share):
    path = tmp_path / "a.mcap"
    before, after = ([m for m in MESSAGES if low <= m.time_s - START_S < low + 1] for low in (0, 2))
    with open_writer(path) as writer:
        for message in before:
            writer.write(message, message.time_s)
    os.truncate(path, int(kept_share * path.stat().st_size))
    survivors = list(LogReader(path).messages())
    with open_writer(path) as writer:
        for message in after:
            writer.write(message, message.time_s)
    log = LogReader(path)
    assert survivors and list(log.messages()) == survivors + after
    [gap] = log.losses.gaps
    assert (gap.since_s, gap.time_s) == pytest.approx((survivors[-1].time_s, after[0].time_s))
    assert log.losses.truncated and not log.losses.cut_short
    with path.open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file, validate_crcs=True).iter_messages()]
    assert topics == [*map(topic_name, survivors), "gap", *map(topic_name, after)]


def test_sealing_ends_a_cut_log_and_leaves_a_whole_one_alone(tmp_path):
    path = tmp_path / "a.mcap"
    with open_writer(path) as writer:
        writer.write(MESSAGES[0], START_S)
    whole = path.read_bytes()
    seal(path, LAB.files, rig_for(LAB), "flight-1")
    assert path.read_bytes() == whole
    path.write_bytes(whole[:-20])
    seal(path, LAB.files, rig_for(LAB), "flight-1")
    log = LogReader(path)
    assert list(log.messages()) == MESSAGES[:1]
    assert log.losses.warnings() == ["the end is missing: the recorder had stopped"]


def test_a_full_disk_is_reported_once_and_leaves_a_whole_log_with_a_gap(tmp_path, monkeypatch):
    real_pwrite, reports, events = os.pwrite, [], []

    def fill_up(descriptor, data, offset):
        real_pwrite(descriptor, data[:10], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    with open_writer(tmp_path / "a.mcap") as writer:
        core = RecorderCore(writer, reports.append)
        for index, message in enumerate(MESSAGES):
            monkeypatch.setattr(os, "pwrite", fill_up if 1 < message.time_s - START_S < 2 else real_pwrite)
            core.on_message(message, message.time_s)
            events += core.tick(message.time_s) if index % 20 == 0 else []
    assert [(type(event), event.level) for event in events] == [(Event, "warning"), (Event, "info")]
    assert "No space left" in reports[0] and reports[1:] == [""]
    log = LogReader(tmp_path / "a.mcap")
    assert list(log.messages())[-100:] == MESSAGES[-100:]
    [gap] = log.losses.gaps
    assert gap.time_s - gap.since_s == pytest.approx(1.0, abs=0.2) and "No space left" in gap.cause
    assert log.losses.damaged_bytes == 0


def test_other_files_and_newer_formats_are_refused_by_name(tmp_path, path):
    (tmp_path / "text.mcap").write_text("t,x,y,z\n0,0,0,0\n")
    writer = Writer(str(tmp_path / "ros.mcap"))
    writer.start("ros2")
    writer.finish()
    newer = path.read_bytes().replace(b"format_version\x01\x00\x00\x001", b"format_version\x01\x00\x00\x009")
    (tmp_path / "newer.mcap").write_bytes(newer)
    for name, cause in (("text", "not an MCAP"), ("ros", "not a feo-rt flight log"), ("newer", "format '9'")):
        with pytest.raises(InputError, match=cause):
            LogReader(tmp_path / f"{name}.mcap")


def test_a_message_that_breaks_its_schema_is_counted_and_skipped(tmp_path):
    broken = msgspec.structs.replace(MESSAGES[1], position_m=(float("nan"), 0.0, 0.0))
    log = LogReader(write_log(tmp_path / "a.mcap", LAB, [MESSAGES[0], broken, *MESSAGES[2:]]))
    assert len(list(log.messages())) == len(MESSAGES) - 1
    assert log.losses.warnings() == ["messages that could not be decoded: 1"]
