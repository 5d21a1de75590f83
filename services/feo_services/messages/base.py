"""The header of every message, and the messages that any service may send."""

from typing import Annotated, Literal

import msgspec

SCHEMA_VERSION = 1
ALL_VEHICLES = -1

Finite = Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]  # bounds make the decoder refuse NaN
Finite3 = tuple[Finite, Finite, Finite]
Finite4 = tuple[Finite, Finite, Finite, Finite]
MessageKey = tuple[str, int, int, int]  # topic, vehicle, run, seq: names one message of a flight


class Message(msgspec.Struct, kw_only=True):
    """Times are on the flight clock: the monotonic clock of the streamer's host."""

    version: int = SCHEMA_VERSION
    vehicle: int = ALL_VEHICLES  # index into the scenario's starts and the rig's vehicles
    run: int = 0  # drawn at each start of the sending process; 0 until the message is stamped
    seq: int = 0  # counts from 0 for each topic, vehicle and run
    time_s: Finite = 0.0


class Health(Message, kw_only=True):
    """A service's heartbeat."""

    service: str
    state: Literal["starting", "ready", "failed", "stopping"]
    detail: str = ""
    pid: int = 0
    cpu_s: float = 0.0
    memory_mb: float = 0.0
    missed_ticks: int = 0
    bad_messages: int = 0


class Event(Message, kw_only=True):
    """Something that the operator should read."""

    service: str
    level: Literal["info", "warning", "error"]
    text: str


class Request(Message, kw_only=True):
    """Repeated by its sender until an `Ack` answers it; carried out once."""

    request_id: Annotated[str, msgspec.Meta(max_length=128)]
    expires_s: Finite | None = None  # if it arrives later, it is refused


class Ack(Message, kw_only=True):
    request_id: str
    accepted: bool
    reason: str = ""
