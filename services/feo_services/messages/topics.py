"""The one table of topics, and their wire form."""

from dataclasses import dataclass

import msgpack
import msgspec

from feo_services.messages.base import Ack, Event, Health, Message, MessageKey
from feo_services.messages.mocap import Frame, State
from feo_services.messages.payload import (
    BeliefState,
    CameraStatus,
    GimbalAngles,
    Look,
    PixelDetections,
    TargetFound,
    TargetSuspected,
)
from feo_services.messages.planner import MapState, MapUpdate, Memory, Plan, Replan
from feo_services.messages.streamer import Command, GimbalSetpoint, LinkTiming, Preflight, Status, Telemetry


@dataclass(frozen=True)
class Topic:
    name: str
    schema: type[Message]
    service: str | None  # who publishes it (for a request: who takes it, then publishes it); None: any
    rate_hz: float | None  # with a default rig; None: on occasion


TOPICS = (
    Topic("frame", Frame, "mocap", 100),
    Topic("state", State, None, 100),  # the mocap service's, or with a deck the streamer's
    Topic("plan", Plan, "planner", 10),
    Topic("replan", Replan, "planner", 10),
    Topic("memory", Memory, "planner", 2),
    Topic("map", MapState, "planner", None),
    Topic("map_update", MapUpdate, "planner", None),
    Topic("status", Status, "streamer", 50),
    Topic("telemetry", Telemetry, "streamer", 20),
    Topic("gimbal", GimbalSetpoint, "streamer", 50),
    Topic("link_timing", LinkTiming, "streamer", 2),
    Topic("preflight", Preflight, "streamer", None),
    Topic("command", Command, "streamer", None),
    Topic("gimbal_angles", GimbalAngles, "payload", 50),
    Topic("look", Look, None, 10),
    Topic("pixels", PixelDetections, "camera", 10),
    Topic("camera", CameraStatus, "camera", 2),
    Topic("target_suspected", TargetSuspected, "belief", None),
    Topic("target_found", TargetFound, "belief", None),
    Topic("belief", BeliefState, "belief", 2),
    Topic("health", Health, None, 2),
    Topic("event", Event, None, None),
    Topic("ack", Ack, None, None),
)
TOPIC_BY_NAME = {topic.name: topic for topic in TOPICS}
TOPIC_BY_SCHEMA = {topic.schema: topic for topic in TOPICS}
_DECODERS = {topic.name: msgspec.msgpack.Decoder(topic.schema) for topic in TOPICS}


def topic_name(message: Message) -> str:
    return TOPIC_BY_SCHEMA[type(message)].name


def message_key(message: Message) -> MessageKey:
    return topic_name(message), message.vehicle, message.run, message.seq


def encode(message: Message) -> bytes:
    return msgpack.packb(message, default=msgspec.structs.asdict)


def decode(topic: str, payload: bytes) -> Message:
    """Raises KeyError for an unknown topic and msgspec.DecodeError for a malformed payload."""
    return _DECODERS[topic].decode(payload)
