"""What a flight found, and how its cameras fared, from its messages in time order."""

from collections import Counter
from typing import Any

from feo_rt.sensing.tally import Tally
from feo_services.log.track import TrackPoint
from feo_services.messages.base import Message
from feo_services.messages.payload import CameraStatus, Look, TargetFound
from feo_services.messages.streamer import Status

CAMERA_DOWN = "camera_down"  # the service is dead, so it cannot name this fault itself
CAMERA_SILENT_S = 1.5


class FrameTally:
    """Feeds a tally. A vehicle with a camera has seen only what its frames showed."""

    subscriptions = (Look, CameraStatus)

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._with_camera: set[int] = set()

    def take(self, message: Message) -> None:
        if isinstance(message, CameraStatus):
            self._with_camera.add(message.vehicle)
        elif isinstance(message, Look) and message.view is not None and message.view.is_sound:
            self._tally.add_view(message.view)

    def add(self, point: TrackPoint, time_s: float) -> None:
        if point.vehicle in self._with_camera:
            self._tally.wait(time_s)
        else:
            self._tally.add(point.vehicle, time_s, point.pose)


class FindRecord:
    subscriptions = (Status, TargetFound, CameraStatus)

    def __init__(self) -> None:
        self.finds: list[dict[str, Any]] = []
        self._search_s = 0.0
        self._cameras: dict[tuple[int, int], CameraStatus] = {}  # the last of each run and vehicle
        self._heard: CameraStatus | None = None

    def take(self, message: Message) -> str:
        """Returns the fault of a camera that the message shows, if any."""
        if isinstance(message, Status):
            self._search_s = message.search_elapsed_s
            if self._heard and message.time_s - self._heard.time_s > CAMERA_SILENT_S:
                return CAMERA_DOWN
        elif isinstance(message, TargetFound):
            self.finds.append(self._find(message))
        elif isinstance(message, CameraStatus):
            before, self._heard = self._heard, message
            self._cameras[message.run, message.vehicle] = message
            return CAMERA_DOWN if before and before.run != message.run else message.fault
        return ""

    def result(self) -> dict[str, Any]:
        result: dict[str, Any] = {
            "finds": list(self.finds),
            "find_time_s": self.finds[0]["time_s"] if self.finds else None,
        }
        if statuses := self._cameras.values():
            skipped = sum((Counter(status.skipped) for status in statuses), Counter[str]())
            result["camera"] = {"looks": sum(status.looks for status in statuses), "skipped": dict(skipped)}
        return result

    def _find(self, found: TargetFound) -> dict[str, Any]:
        """Times are seconds of search. What is found on the way to the start counts as found at 0."""
        doubted_s = 0.0 if found.first_seen_s is None else found.time_s - found.first_seen_s
        return {
            "time_s": self._search_s,
            "position_m": list(found.place_m),
            "error_m": found.error_m,
            "vehicle": max(found.vehicle, 0),
            "first_seen_s": max(self._search_s - doubted_s, 0.0),
            "tag": found.label if found.label >= 0 else None,
        }
