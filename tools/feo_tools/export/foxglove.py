"""A log as JSON-encoded MCAP. Foxglove reads no msgpack, and draws only its own well-known schemas."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from mcap.writer import Writer

from feo_rt.arrays import Quaternion
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.geometry.rotations import multiply
from feo_services.log.format import nanoseconds
from feo_services.log.reader import LogReader
from feo_services.log.track import TrackPoint, TrackSampler
from feo_services.messages.base import ALL_VEHICLES, Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status
from feo_services.messages.topics import topic_name
from feo_tools.drawing.unpack import preview_of
from feo_tools.export.rows import columns, rows

_FRAME = "arena"
_LEVEL: Quaternion = (0.0, 0.0, 0.0, 1.0)
_LOG_LEVELS = {"info": 2, "warning": 3, "error": 4}
_PATH_POINTS = 600  # each path message repeats this many, so the file stays linear in the flight's length
_PATH_EVERY_STEPS = 10


def _object(**properties: str | dict[str, Any]) -> dict[str, Any]:
    typed = {name: {"type": kind} if isinstance(kind, str) else kind for name, kind in properties.items()}
    return {"type": "object", "properties": typed}


_TIME = _object(sec="integer", nsec="integer") | {"title": "time"}
_VECTOR = _object(x="number", y="number", z="number")
_ROTATION = _object(x="number", y="number", z="number", w="number")
_POSE = _object(position=_VECTOR, orientation=_ROTATION)
_SCHEMAS = {
    "foxglove.PoseInFrame": _object(timestamp=_TIME, frame_id="string", pose=_POSE),
    "foxglove.PosesInFrame": _object(
        timestamp=_TIME, frame_id="string", poses={"type": "array", "items": _POSE}
    ),
    "foxglove.FrameTransform": _object(
        timestamp=_TIME,
        parent_frame_id="string",
        child_frame_id="string",
        translation=_VECTOR,
        rotation=_ROTATION,
    ),
    "foxglove.Log": _object(
        timestamp=_TIME, level="integer", message="string", name="string", file="string", line="integer"
    ),
}


def write_foxglove(log: LogReader, path: Path) -> int:
    """Returns the number of messages written."""
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        converter = _Converter(log, writer)
        for message in log.messages():
            converter.feed(message)
        writer.finish()
    return converter.count


class _Converter:
    def __init__(self, log: LogReader, writer: Writer) -> None:
        self.count = 0
        self._log, self._writer, self._scenario = log, writer, log.scenario
        spec = log.scenario.spec
        self._sampler = TrackSampler(log.scenario.vehicle_count, spec.planner.dt, spec.vehicle.gimbal)
        self._paths: dict[int, deque[dict[str, Any]]] = {}
        self._channels: dict[str, int] = {}
        self._now_ns = 0

    def feed(self, message: Message) -> None:
        self._now_ns = nanoseconds(self._log.created_unix_s + self._log.end_s - self._log.start_s)
        prefix = "" if message.vehicle == ALL_VEHICLES else f"/vehicle{message.vehicle}"
        self._copy(f"{prefix}/{topic_name(message)}", message)
        match message:
            case State() if message.last_measured_s is not None:
                pose = _pose(message.position_m, message.quaternion)
                self._draw(f"{prefix}/pose", "foxglove.PoseInFrame", frame_id=_FRAME, pose=pose)
                frames = {"parent_frame_id": _FRAME, "child_frame_id": prefix[1:]}
                motion = {"translation": pose["position"], "rotation": pose["orientation"]}
                self._draw("/tf", "foxglove.FrameTransform", **frames, **motion)
            case Status():
                pose = _pose(message.position_m)
                self._draw(f"{prefix}/reference", "foxglove.PoseInFrame", frame_id=_FRAME, pose=pose)
            case Plan():
                self._draw_line(f"{prefix}/planned_path", map(_pose, preview_of(message).tolist()))
            case Event():
                entry = {
                    "level": _LOG_LEVELS[message.level],
                    "message": message.text,
                    "name": message.service,
                }
                self._draw("/log", "foxglove.Log", **entry, file="", line=0)
        if point := self._sampler.feed(message):
            self._draw_search(prefix, point)

    def _draw_search(self, prefix: str, point: TrackPoint) -> None:
        path = self._paths.setdefault(point.vehicle, deque(maxlen=_PATH_POINTS))
        path.append(_pose(point.pose[POSITION]))
        if point.step % _PATH_EVERY_STEPS == 0:
            self._draw_line(f"{prefix}/path", path)
        outline_m = self._scenario.camera.outlines(np.array([point.pose]))[0]
        outline_m = outline_m[np.isfinite(outline_m).all(axis=1)]
        ring_m = np.column_stack([outline_m, self._scenario.surface.height(*outline_m.T)]).tolist()
        self._draw_line(f"{prefix}/footprint", map(_pose, ring_m + ring_m[:1]))
        camera = _pose(point.pose[POSITION], _looking(*point.pose[3:]))
        self._draw(f"{prefix}/camera", "foxglove.PoseInFrame", frame_id=_FRAME, pose=camera)

    def _draw_line(self, topic: str, poses: Iterable[dict[str, Any]]) -> None:
        self._draw(topic, "foxglove.PosesInFrame", frame_id=_FRAME, poses=list(poses))

    def _draw(self, topic: str, schema_name: str, **fields: Any) -> None:
        if topic not in self._channels:
            self._open(topic, schema_name, _SCHEMAS[schema_name])
        seconds, rest_ns = divmod(self._now_ns, 10**9)
        self._send(topic, {"timestamp": {"sec": seconds, "nsec": rest_ns}, **fields})

    def _copy(self, topic: str, message: Message) -> None:
        """Foxglove's plots take neither references nor unions in a schema, nor dots in a name."""
        kinds = {column.name.replace(".", "_"): column.kind for column in columns(type(message))}
        if topic not in self._channels:
            self._open(topic, f"feo.{type(message).__name__}", _object(**kinds))
        for row in rows(message):
            self._send(topic, {name: cell for name, cell in zip(kinds, row, strict=True) if cell is not None})

    def _open(self, topic: str, schema_name: str, schema: dict[str, Any]) -> None:
        schema_id = self._writer.register_schema(schema_name, "jsonschema", msgspec.json.encode(schema))
        self._channels[topic] = self._writer.register_channel(topic, "json", schema_id)

    def _send(self, topic: str, fields: dict[str, Any]) -> None:
        self._writer.add_message(
            self._channels[topic], self._now_ns, msgspec.json.encode(fields), self._now_ns
        )
        self.count += 1


def _pose(position_m: Sequence[float], rotation: Quaternion = _LEVEL) -> dict[str, Any]:
    return {
        "position": dict(zip("xyz", position_m, strict=True)),
        "orientation": dict(zip("xyzw", rotation, strict=True)),
    }


def _looking(tilt: float = 0.0, yaw: float = 0.0) -> Quaternion:
    """The rotation that turns the x axis, along which Foxglove draws an arrow, to the camera's axis."""
    pitch = math.pi / 2 - tilt
    about_z = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    return multiply(about_z, (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)))
