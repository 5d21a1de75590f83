"""A log as JSON-encoded MCAP. Foxglove reads no msgpack, and draws only its own well-known schemas."""

import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from mcap.writer import Writer

from feo_rt.arrays import FloatArray, Quaternion
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.rotations import multiply
from feo_services.log.format import nanoseconds
from feo_services.log.reader import LogReader
from feo_services.log.track import TrackPoint, TrackSampler
from feo_services.messages.base import ALL_VEHICLES, Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.planner import MapState, Plan
from feo_services.messages.streamer import Status
from feo_services.messages.topics import topic_name
from feo_tools.drawing.solids import footprint_rings_m
from feo_tools.drawing.unpack import density_of, preview_of
from feo_tools.export import foxglove_scene as scene
from feo_tools.export.foxglove_schemas import filled, json_schema
from feo_tools.export.rows import columns, rows

_FRAME = "arena"
_LOG_LEVELS = {"info": 2, "warning": 3, "error": 4}
_PATH_POINTS = 600  # each path message repeats this many, so the file stays linear in the flight's length
_PATH_EVERY_STEPS = 10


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
        self._now_ns = self._map_version = 0

    def feed(self, message: Message) -> None:
        self._now_ns = nanoseconds(self._log.created_unix_s + self._log.end_s - self._log.start_s)
        if not self.count:
            self._draw_arena()
        prefix = "" if message.vehicle == ALL_VEHICLES else f"/vehicle{message.vehicle}"
        self._copy(f"{prefix}/{topic_name(message)}", message)
        match message:
            case State() if message.last_measured_s is not None:
                pose = scene.pose(message.position_m, message.quaternion)
                self._draw(f"{prefix}/pose", "PoseInFrame", frame_id=_FRAME, pose=pose)
                frames = {"parent_frame_id": _FRAME, "child_frame_id": prefix[1:]}
                motion = {"translation": pose["position"], "rotation": pose["orientation"]}
                self._draw("/tf", "FrameTransform", **frames, **motion)
            case Status():
                pose = scene.pose(message.position_m)
                self._draw(f"{prefix}/reference", "PoseInFrame", frame_id=_FRAME, pose=pose)
            case Plan():
                self._draw_line(f"{prefix}/planned_path", map(scene.pose, preview_of(message).tolist()))
            case MapState() if message.map_version > self._map_version:
                if (density := density_of(message)) is not None:
                    self._map_version = message.map_version
                    self._draw_map(density, with_terrain=not self._scenario.spec.belief.enabled)
            case Event():
                entry = {
                    "level": _LOG_LEVELS[message.level],
                    "message": message.text,
                    "name": message.service,
                }
                self._draw("/log", "Log", **entry)
        if point := self._sampler.feed(message):
            self._draw_search(prefix, point)

    def _draw_arena(self) -> None:
        self._draw_map(self._scenario.map.image(scene.MAP_CELLS), with_terrain=True)
        self._draw_shapes("/fence", scene.fence(self._scenario))
        if self._scenario.zones:
            self._draw_shapes("/zones", scene.zones(self._scenario))

    def _draw_map(self, density: FloatArray, with_terrain: bool) -> None:
        """Terrain is large, and a belief changes twice a second."""
        self._draw("/map", "Grid", frame_id=_FRAME, **scene.map_grid(self._scenario, density))
        if with_terrain and not self._scenario.surface.is_flat:
            self._draw_shapes("/terrain", scene.terrain(self._scenario, density))

    def _draw_search(self, prefix: str, point: TrackPoint) -> None:
        path = self._paths.setdefault(point.vehicle, deque(maxlen=_PATH_POINTS))
        path.append(scene.pose(point.pose[POSITION]))
        if point.step % _PATH_EVERY_STEPS == 0:
            self._draw_line(f"{prefix}/path", path)
        [ring_m] = footprint_rings_m(self._scenario, np.array([point.pose]))
        self._draw_line(f"{prefix}/footprint", map(scene.pose, ring_m.tolist() + ring_m[:1].tolist()))
        self._draw_shapes(f"{prefix}/view", scene.view(point.vehicle, point.pose[POSITION], ring_m))
        camera = scene.pose(point.pose[POSITION], _looking(*point.pose[3:]))
        self._draw(f"{prefix}/camera", "PoseInFrame", frame_id=_FRAME, pose=camera)

    def _draw_line(self, topic: str, poses: Iterable[dict[str, Any]]) -> None:
        self._draw(topic, "PosesInFrame", frame_id=_FRAME, poses=list(poses))

    def _draw_shapes(self, topic: str, shapes: dict[str, Any]) -> None:
        entity = filled("SceneEntity", timestamp=self._timestamp(), frame_id=_FRAME, id=topic, **shapes)
        self._publish(topic, "SceneUpdate", entities=[entity])

    def _draw(self, topic: str, kind: str, **fields: Any) -> None:
        self._publish(topic, kind, timestamp=self._timestamp(), **fields)

    def _publish(self, topic: str, kind: str, **fields: Any) -> None:
        if topic not in self._channels:
            self._open(topic, f"foxglove.{kind}", json_schema(kind))
        self._send(topic, filled(kind, **fields))

    def _timestamp(self) -> dict[str, int]:
        return dict(zip(("sec", "nsec"), divmod(self._now_ns, 10**9), strict=True))

    def _copy(self, topic: str, message: Message) -> None:
        """Foxglove's plots take neither references nor unions in a schema, nor dots in a name."""
        kinds = {column.name.replace(".", "_"): column.kind for column in columns(type(message))}
        if topic not in self._channels:
            properties = {name: {"type": kind} for name, kind in kinds.items()}
            self._open(topic, f"feo.{type(message).__name__}", {"type": "object", "properties": properties})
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


def _looking(tilt: float = 0.0, yaw: float = 0.0) -> Quaternion:
    """The rotation that turns the x axis, along which Foxglove draws an arrow, to the camera's axis."""
    pitch = math.pi / 2 - tilt
    about_z = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    return multiply(about_z, (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)))
