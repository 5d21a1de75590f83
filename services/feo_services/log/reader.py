"""Reads a flight log as a stream, in flat memory, and gives whatever is left of a cut or damaged one."""

import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import msgspec
from mcap import records

from feo_rt.config.load import scenario_from_files
from feo_rt.config.rig import Rig
from feo_rt.config.rig_file import parse_rig
from feo_rt.config.scenario import Scenario, ScenarioFiles
from feo_rt.errors import InputError
from feo_services.log import container
from feo_services.log import format as names
from feo_services.log.format import Gap
from feo_services.messages.base import Message
from feo_services.topics import TOPIC_BY_NAME, decode

_NOT_A_LOG_FIX = "Give a log that `feo fly` wrote."


@dataclass
class Losses:
    """What a log lacks. Complete once the log has been read to its end."""

    cut_short: bool = False  # the file has no ending
    damaged_bytes: int = 0
    bad_messages: int = 0
    gaps: list[Gap] = field(default_factory=list)

    @property
    def truncated(self) -> bool:
        """Whether a whole stretch of the flight is missing, at the end or in the middle."""
        return self.cut_short or self.damaged_bytes > 0 or any(not gap.topic for gap in self.gaps)

    def warnings(self) -> list[str]:
        lines = []
        if self.cut_short:
            lines.append("the log is truncated, or still being written; this is its readable part")
        if self.damaged_bytes:
            lines.append(f"{self.damaged_bytes} damaged bytes were skipped")
        if self.bad_messages:
            lines.append(f"{self.bad_messages} messages could not be decoded")
        for gap in self.gaps:
            if not gap.topic:
                lines.append(f"{gap.time_s - gap.since_s:.1f} s are missing: {gap.cause}")
        if dropped := sum(gap.count for gap in self.gaps):
            topics = ", ".join(sorted({gap.topic for gap in self.gaps if gap.topic}))
            lines.append(f"{dropped} messages never reached the recorder ({topics})")
        return lines


def is_mcap(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(container.MAGIC)) == container.MAGIC


class LogReader:
    """Raises InputError unless the file begins as a flight log that this version can read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata: dict[str, str] = {}
        self.losses = Losses()
        self.start_s = self.end_s = 0.0  # first and last arrival on the flight clock, as far as read
        self._attachments: dict[str, bytes] = {}
        self._topics: dict[int, str] = {}
        self._read_head()

    @property
    def provenance(self) -> dict[str, str]:
        """The versions and the machine that recorded it."""
        return {name: value for name, value in self.metadata.items() if name not in names.FACTS}

    @cached_property
    def created_unix_s(self) -> float:
        try:
            return datetime.fromisoformat(self.metadata.get("created", "")).timestamp()
        except ValueError:
            return 0.0

    @cached_property
    def scenario_files(self) -> ScenarioFiles:
        data = {
            name.removeprefix(names.DATA_PREFIX): content
            for name, content in self._attachments.items()
            if name.startswith(names.DATA_PREFIX)
        }
        toml = self._attachments[names.SCENARIO_ATTACHMENT].decode(errors="replace")
        return ScenarioFiles(self.metadata.get("scenario", ""), toml, data)

    @cached_property
    def scenario(self) -> Scenario:
        return scenario_from_files(self.scenario_files)

    @cached_property
    def rig(self) -> Rig:
        return parse_rig(self._attachments[names.RIG_ATTACHMENT].decode(errors="replace"))

    def messages(self, topics: Collection[str] | None = None) -> Iterator[Message]:
        """Messages in the order in which they reached the recorder. `end_s` is the latest one's arrival."""
        wanted = {
            channel: topic
            for channel, topic in self._topics.items()
            if topic == names.GAP_TOPIC or (topic in TOPIC_BY_NAME and (topics is None or topic in topics))
        }
        for channel, log_ns, payload in self._raw_messages():
            self.end_s = log_ns * 1e-9
            if (topic := wanted.get(channel)) is None:
                continue
            try:
                if topic == names.GAP_TOPIC:
                    self.losses.gaps.append(msgspec.msgpack.decode(payload, type=Gap))
                    continue
                message = decode(topic, payload)
            except (msgspec.DecodeError, ValueError):
                self.losses.bad_messages += 1
            else:
                yield message

    def _raw_messages(self) -> Iterator[container.RawMessage]:
        self.losses, started, unreadable_bytes = Losses(), False, 0
        with self.path.open("rb") as file:
            for span in container.scan(file):
                if span.record is None:
                    unreadable_bytes += span.end - span.start
                    continue
                self.losses.damaged_bytes += unreadable_bytes
                unreadable_bytes = 0
                if span.messages and not started:
                    self.start_s, started = span.messages[0][1] * 1e-9, True
                yield from span.messages
            self.losses.cut_short = not _has_ending(file)
            if not self.losses.cut_short:
                self.losses.damaged_bytes += unreadable_bytes

    def _read_head(self) -> None:
        if not is_mcap(self.path):
            cause = "not an MCAP file" if self.path.stat().st_size else "the file is empty"
            raise InputError(cause, _NOT_A_LOG_FIX, self.path)
        whole = False
        with self.path.open("rb") as file:
            for _, _, record, _ in container.scan(file):
                if record is None or isinstance(record, records.Chunk | records.DataEnd):
                    whole = record is not None
                    break
                self._take(record)
            foreign = not self.metadata and (whole or _has_ending(file))
        if foreign:
            raise InputError("an MCAP file, but not a feo-rt flight log", _NOT_A_LOG_FIX, self.path)
        self._check_version()
        if not (
            self.metadata and {names.SCENARIO_ATTACHMENT, names.RIG_ATTACHMENT} <= set(self._attachments)
        ):
            cause = "the log is truncated or damaged before its first message, so nothing can be read"
            raise InputError(cause, "Copy it again from the machine that recorded it.", self.path)

    def _take(self, record: records.McapRecord) -> None:
        if isinstance(record, records.Metadata) and record.name == names.METADATA_NAME:
            self.metadata = record.metadata
        elif isinstance(record, records.Attachment):
            self._attachments[record.name] = record.data
        elif isinstance(record, records.Channel):
            self._topics[record.id] = record.topic

    def _check_version(self) -> None:
        version = self.metadata.get("format_version")
        if self.metadata and version != str(names.FORMAT_VERSION):
            cause = f"log format {version!r}, but this version reads up to format {names.FORMAT_VERSION}"
            raise InputError(cause, "Read it with the version of feo-rt that wrote it.", self.path)


def _has_ending(file: BinaryIO) -> bool:
    size = file.seek(0, io.SEEK_END)
    file.seek(max(size - len(container.MAGIC), 1))
    return file.read() == container.MAGIC
