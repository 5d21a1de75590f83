"""What a flight log holds, and under which names. Released names never change their meaning."""

from feo_services.messages.base import Finite, Message

FORMAT_VERSION = 1
METADATA_NAME = "feo-rt"
FACTS = (
    "format_version",
    "flight_id",
    "created",
    "scenario",
    "sight",
    "continues",  # it has the attachment of earlier flights
)  # the rest of the metadata is provenance
SCENARIO_ATTACHMENT = "scenario.toml"
DATA_PREFIX = "data/"  # followed by the path as the scenario writes it
EARLIER_ATTACHMENT = "earlier.msgpack"  # see earlier.py
RIG_ATTACHMENT = "rig.toml"  # written last, so a log that has it has all its attachments
GAP_TOPIC = "gap"


class Gap(Message, kw_only=True):
    """Messages that the log lacks, between `since_s` and `time_s`. Only logs have this topic."""

    since_s: Finite
    cause: str
    topic: str = ""  # empty: every topic
    count: int = 0  # 0: unknown


def nanoseconds(time_s: float) -> int:
    """An MCAP timestamp, which is unsigned and 64 bits wide."""
    return int(min(max(0.0, time_s), 1e10) * 1e9)
