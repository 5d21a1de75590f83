"""Reads a flight log as a stream, in flat memory, and gives whatever is left of a cut or damaged one."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path

import msgspec
from mcap import records

from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import InputError
from feo_rt.files.rig import parse_rig
from feo_rt.model.load import scenario_from_files
from feo_rt.model.scenario import Scenario
from feo_services.log import container
from feo_services.log import format as names
from feo_services.log.format import Gap
from feo_services.messages.base import Message
from feo_services.messages.topics import TOPIC_BY_NAME, decode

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
            lines.append(f"messages that could not be decoded: {self.bad_messages}")
        for gap in self.gaps:
            if not gap.topic:
                length_s = gap.time_s - gap.since_s
                lines.append(f"{f'{length_s:.1f} s are' if length_s else 'the end is'} missing: {gap.cause}")
        if dropped := sum(gap.count for gap in self.gaps):
            topics = ", ".join(sorted({gap.topic for gap in self.gaps if gap.topic}))
            lines.append(f"messages that never reached the recorder: {dropped} ({topics})")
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
        return ScenarioFiles(
            self.metadata.get("scenario", ""),
            toml,
            data,
            is_blind="sight" not in self.metadata,
            earlier=self._attachments.get(names.EARLIER_ATTACHMENT, b""),
        )

    @cached_property
    def scenario(self) -> Scenario:
        return scenario_from_files(self.scenario_files)

    @cached_property
    def rig(self) -> Rig:
        return parse_rig(self._attachments[names.RIG_ATTACHMENT].decode(errors="replace"))

    def messages(self, topics: Collection[str] | None = None) -> Iterator[Message]:
        """Messages in the order in which they reached the recorder. `end_s` is the latest one's arrival."""
        wanted = {names.GAP_TOPIC, *(topic for topic in TOPIC_BY_NAME if topics is None or topic in topics)}
        topic_of: dict[int, str] = {}
        self.losses, self.start_s = Losses(), 0.0
        for span in self._spans():
            topic_of.update((channel.id, channel.topic) for channel in span.channels)
            for channel_id, log_ns, payload in span.messages:
                self.end_s = log_ns * 1e-9
                self.start_s = self.start_s or self.end_s
                topic = topic_of.get(channel_id)
                if (topic is None or topic in wanted) and (message := self._decode(topic, payload)):
                    yield message

    def _decode(self, topic: str | None, payload: bytes) -> Message | None:
        try:
            if topic != names.GAP_TOPIC:
                return decode(topic or "", payload)
            self.losses.gaps.append(msgspec.msgpack.decode(payload, type=Gap))
        except (KeyError, ValueError, msgspec.DecodeError):
            self.losses.bad_messages += 1
        return None

    def _spans(self) -> Iterator[container.Span]:
        """Unreadable bytes count as damage, unless they are the half-written end of a cut file."""
        unreadable_bytes = 0
        with self.path.open("rb") as file:
            for span in container.scan(file):
                if span.record is None:
                    unreadable_bytes += span.end - span.start
                    continue
                self.losses.damaged_bytes += unreadable_bytes
                unreadable_bytes = 0
                yield span
            self.losses.cut_short = not container.has_ending(file)
            if not self.losses.cut_short:
                self.losses.damaged_bytes += unreadable_bytes

    def _read_head(self) -> None:
        if not is_mcap(self.path):
            cause = "not an MCAP file" if self.path.stat().st_size else "the file is empty"
            raise InputError(cause, _NOT_A_LOG_FIX, self.path)
        for span in self._spans():
            if isinstance(span.record, records.Metadata) and span.record.name == names.METADATA_NAME:
                self.metadata = span.record.metadata
                self._check_version()
            elif isinstance(span.record, records.Attachment):
                self._attachments[span.record.name] = span.record.data
            elif span.messages and self._has_head():
                return
        if not (self.metadata or self.losses.truncated):
            raise InputError("an MCAP file, but not a feo-rt flight log", _NOT_A_LOG_FIX, self.path)
        if not self._has_head():
            cause = "the log is truncated or damaged in its head, which holds the scenario and the rig"
            raise InputError(cause, "Copy it again from the machine that recorded it.", self.path)

    def _has_head(self) -> bool:
        needed = {names.SCENARIO_ATTACHMENT, names.RIG_ATTACHMENT}
        needed |= {names.EARLIER_ATTACHMENT} if "continues" in self.metadata else set()
        return bool(self.metadata) and needed <= set(self._attachments)

    def _check_version(self) -> None:
        version = self.metadata.get("format_version")
        if version != str(names.FORMAT_VERSION):
            cause = f"log format {version!r}, but this version reads up to format {names.FORMAT_VERSION}"
            raise InputError(cause, "Read it with the version of feo-rt that wrote it.", self.path)
