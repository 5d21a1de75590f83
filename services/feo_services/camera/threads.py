"""Reads the cameras and runs the detector in threads, so that neither can hold up the service."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress

from feo_rt.config.camera import VehicleCamera
from feo_rt.sensing.detection import LOOK_S
from feo_services.camera.aideck import EncodedFrame
from feo_services.camera.detectors import Detector
from feo_services.camera.inspection import DecodedFrame, Inspected, Inspector, Skipped
from feo_services.camera.sources import SourceEndedError, arrivals

_RECONNECT_S = 0.5
_NICENESS = 10
_POLL_S = 0.005
_OLDEST_S = 1.0  # a frame that has waited for so long is from before a hang


class ThreadedFeed:
    """Each camera has a thread, which keeps only its newest frame. One thread runs the detector for them all,
    so a user's function is never called twice at once. It takes at most ten frames a second from each.
    """

    def __init__(
        self,
        cameras: Mapping[int, VehicleCamera],
        detector: Detector,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.complaints: dict[int, str] = {}
        self.has_frames = self.has_inspected = False
        self._clock, self._busy_since_s = clock, math.inf
        self._inspectors = {vehicle: Inspector(vehicle, each, detector) for vehicle, each in cameras.items()}
        self._newest: dict[int, EncodedFrame | DecodedFrame] = {}
        self._results: deque[Inspected | Skipped] = deque(maxlen=1000)
        self._closed = threading.Event()
        for vehicle, camera in cameras.items():
            threading.Thread(target=self._read, args=(vehicle, camera.source), daemon=True).start()
        threading.Thread(target=self._inspect, daemon=True).start()

    @property
    def busy_s(self) -> float:
        return max(time.monotonic() - self._busy_since_s, 0.0)

    def take(self, now_s: float) -> list[Inspected | Skipped]:
        offset_s = self._clock() - time.monotonic()  # on another host, the flight's clock is not this one's
        results = [self._results.popleft() for _ in range(len(self._results))]
        return [
            each._replace(arrival_s=each.arrival_s + offset_s) if isinstance(each, Inspected) else each
            for each in results
        ]

    def close(self) -> None:
        self._closed.set()

    def _read(self, vehicle: int, source: str) -> None:
        while not self._closed.is_set():
            try:
                for arrival in arrivals(source):
                    if self._closed.is_set():
                        return
                    if isinstance(arrival, str):
                        self._results.append(Skipped(vehicle, arrival))
                    else:
                        self._newest[vehicle], self.has_frames = arrival, True
                        self.complaints.pop(vehicle, None)
            except Exception as error:  # OpenCV raises its own kind
                self.complaints[vehicle] = str(error)[:200]
                if isinstance(error, SourceEndedError):
                    return
            self._closed.wait(_RECONNECT_S)

    def _inspect(self) -> None:
        # On Linux this lowers the one thread. The readers must stay prompt, since they time the frames.
        with suppress(OSError):
            os.nice(_NICENESS)
        due_s = dict.fromkeys(self._inspectors, 0.0)
        while not self._closed.wait(_POLL_S):
            for vehicle, inspector in self._inspectors.items():
                now_s = time.monotonic()
                frame = self._newest.pop(vehicle, None) if now_s >= due_s[vehicle] else None
                if frame is not None and now_s - frame.arrival_s < _OLDEST_S:
                    # Half a period of slack lets a camera at just this rate keep all its frames.
                    due_s[vehicle], self._busy_since_s = (
                        max(due_s[vehicle], now_s - LOOK_S / 2) + LOOK_S,
                        now_s,
                    )
                    self._results.append(inspector.inspect(frame))
                    self._busy_since_s, self.has_inspected = math.inf, True
