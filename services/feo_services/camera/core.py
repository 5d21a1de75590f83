"""Pairs each frame with the pose at its exposure, places its detections, and watches the cameras."""

import io
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from PIL import Image, ImageDraw

from feo_rt.config.camera import VehicleCamera
from feo_rt.config.rig import Rig
from feo_rt.model.scenario import Scenario
from feo_rt.safety.machine import AIRBORNE
from feo_rt.sensing.frames import placed
from feo_rt.sensing.lens import Lens, View, mounted
from feo_services.camera.inspection import Inspected, Skipped
from feo_services.camera.poses import PoseHistory, is_placed
from feo_services.messages.base import Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import CameraStatus, Look, PixelDetections
from feo_services.messages.streamer import Status

_STATUS_PERIOD_S = 0.5
_SILENT_S = 1.5  # without a look for so long, a camera has a fault
_SLOW_MS = 300.0  # at 1 m/s, a target then crosses the frame in three looks
_PICTURE_SIDE_PX = 324
_FAULTS = {"detector_error": "detector_failed", "no_pose": "camera_no_pose"}  # by the reason for skipping


class Feed(Protocol):
    """Frames that have been inspected, wherever that happens."""

    complaints: dict[int, str]  # by vehicle: why its source gives nothing

    @property
    def busy_s(self) -> float:
        """How long the detector has been at its present frame."""

    def take(self, now_s: float) -> Sequence[Inspected | Skipped]: ...


@dataclass
class _Channel:
    camera: VehicleCamera
    lens: Lens | None
    lag_s: float = 0.0  # of the poses
    poses: PoseHistory = field(default_factory=PoseHistory)
    is_lag_known: bool = True
    is_flying: bool = False
    looks: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    last_skip: tuple[float, Skipped] | None = None
    worked_s: float | None = None  # when a frame was last of use
    detector_ms: float = 0.0
    fault: str = ""


class CameraCore:
    subscriptions: tuple[type[Message], ...] = (State, Status)
    tick_period_s = 0.02

    def __init__(self, scenario: Scenario, rig: Rig, feed: Feed) -> None:
        self._scene, self._feed = scenario.camera, feed
        cameras = rig.cameras(scenario.vehicle_count)
        self._channels = {vehicle: _Channel(each, Lens.of(each)) for vehicle, each in cameras.items()}
        self._has_deck = rig.deck is not None
        self._status_due_s = -math.inf
        placed(self._scene, View.downward(scenario.spec.vehicle.start), np.zeros((1, 2)))

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if channel := self._channels.get(message.vehicle):
            if isinstance(message, State) and is_placed(message, self._has_deck):
                channel.poses.add(message)
            elif isinstance(message, Status):
                channel.lag_s, channel.is_lag_known = message.lag_s, message.is_on_time or self._has_deck
                channel.is_flying = message.phase in AIRBORNE
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        sent = [message for result in self._feed.take(now_s) for message in self._take(result, now_s)]
        if now_s >= self._status_due_s:
            self._status_due_s = now_s + _STATUS_PERIOD_S - self.tick_period_s / 2
            sent += [message for vehicle in self._channels for message in self._report(vehicle, now_s)]
        return sent

    def _take(self, result: Inspected | Skipped, now_s: float) -> list[Message]:
        channel = self._channels[result.vehicle]
        if isinstance(result, Skipped):
            channel.skipped[result.reason] += 1
            channel.last_skip = now_s, result
            return []
        channel.detector_ms += 0.3 * (result.detector_ms - channel.detector_ms)
        pixels, labels = result.detections
        raw = PixelDetections(
            vehicle=result.vehicle,
            time_s=result.arrival_s,
            pixels=tuple(map(tuple, pixels.tolist())),
            labels=labels,
        )
        if channel.lens is None or not channel.is_flying:
            channel.worked_s = now_s
            return [raw]
        exposure_s = result.arrival_s - channel.camera.delay_s
        pose = channel.poses.at(exposure_s + channel.lag_s) if channel.is_lag_known else None
        if pose is None:
            return [raw, *self._take(Skipped(result.vehicle, "no_pose", "the vehicle is not tracked"), now_s)]
        view = View(*mounted(channel.camera, *pose), channel.lens.bounds)
        channel.looks, channel.worked_s = channel.looks + 1, now_s
        look = Look(vehicle=result.vehicle, time_s=exposure_s, view=view)
        if len(pixels):
            places_m = placed(self._scene, view, channel.lens.slopes(pixels))[:, :2]
            lands = np.isfinite(places_m).all(axis=1)
            look.detections_m = tuple((x, y) for x, y in places_m[lands].tolist())
            look.labels = tuple(
                label for label, is_kept in zip(labels, np.ravel(lands), strict=False) if is_kept
            )
            look.picture = _marked(result)
        return [raw, look]

    def _report(self, vehicle: int, now_s: float) -> list[Message]:
        channel = self._channels[vehicle]
        channel.worked_s = now_s if channel.worked_s is None else channel.worked_s
        fault, detail = self._diagnosis(vehicle, now_s - channel.worked_s, now_s)
        status = CameraStatus(
            vehicle=vehicle,
            fault=fault,
            detail=detail,
            looks=channel.looks,
            skipped=dict(channel.skipped),
            detector_ms=channel.detector_ms,
        )
        if fault == channel.fault:
            return [status]
        channel.fault = fault
        text = f"{fault}: {detail}" if fault else "the camera works again"
        return [
            status,
            Event(vehicle=vehicle, service="camera", level="warning" if fault else "info", text=text),
        ]

    def _diagnosis(self, vehicle: int, silent_s: float, now_s: float) -> tuple[str, str]:
        channel, unsearched = (
            self._channels[vehicle],
            "; the flight goes on, but no ground counts as searched",
        )
        if self._feed.busy_s > _SILENT_S:
            return "detector_hung", f"it has spent {self._feed.busy_s:.0f} s on one frame{unsearched}"
        if silent_s > _SILENT_S and channel.last_skip and now_s - channel.last_skip[0] < _SILENT_S:
            _, reason, detail = channel.last_skip[1]
            return _FAULTS.get(reason, "camera_bad_frames"), (detail or f"frames are {reason}") + unsearched
        if channel.detector_ms > _SLOW_MS and (silent_s <= _SILENT_S or self._feed.busy_s):
            return "detector_slow", f"it takes {channel.detector_ms:.0f} ms a frame; lower limits.speed"
        if silent_s > _SILENT_S:
            return (
                "camera_lost",
                f"no frames ({self._feed.complaints.get(vehicle, 'none arrive')}){unsearched}",
            )
        if channel.lens is None:
            fix = "run `feo calibrate camera` on this flight's log"
            return "camera_uncalibrated", f"the rig has no focal_px, so detections are only recorded; {fix}"
        return "", ""


def _marked(result: Inspected) -> bytes:
    """A small JPEG of the frame, with a ring round each detection."""
    image = Image.fromarray(result.picture)
    image.thumbnail((_PICTURE_SIDE_PX, _PICTURE_SIDE_PX))
    image, scale, file = image.convert("RGB"), image.width / result.picture.shape[1], io.BytesIO()
    for column, row in (scale * result.detections.pixels).tolist():
        ImageDraw.Draw(image).circle((column, row), _PICTURE_SIDE_PX / 12, outline=(0, 220, 90), width=2)
    image.save(file, "JPEG", quality=65)
    return file.getvalue()
