"""From a frame to its detections, or to the reason why it is skipped."""

import time
from typing import NamedTuple

import numpy as np

from feo_rt.config.camera import VehicleCamera
from feo_services.camera.aideck import GARBLED, EncodedFrame, Picture, decoded
from feo_services.camera.detectors import Detections, Detector


class DecodedFrame(NamedTuple):
    arrival_s: float
    picture: Picture


class Inspected(NamedTuple):
    vehicle: int
    arrival_s: float
    picture: Picture
    detections: Detections
    detector_ms: float


class Skipped(NamedTuple):
    vehicle: int
    reason: str
    detail: str = ""


class Inspector:
    """For one vehicle's camera."""

    def __init__(self, vehicle: int, camera: VehicleCamera, detector: Detector) -> None:
        self._vehicle, self._camera, self._detector = vehicle, camera, detector
        self._last: Picture | None = None

    def inspect(self, frame: EncodedFrame | DecodedFrame) -> Inspected | Skipped:
        picture = decoded(frame, self._camera.bayer) if isinstance(frame, EncodedFrame) else frame.picture
        if picture is None:
            return Skipped(self._vehicle, GARBLED)
        if (size_px := picture.shape[1::-1]) != self._camera.size_px:
            detail = f"frames are {size_px[0]} x {size_px[1]}; set size_px in the rig, and calibrate"
            return Skipped(self._vehicle, "wrong_size", detail)
        before, self._last = self._last, picture
        if before is not None and np.array_equal(before, picture):  # real noise never repeats
            return Skipped(self._vehicle, "repeated", "the picture does not change")
        began_s = time.perf_counter()
        try:
            detections = self._detector(picture)
        except (Exception, SystemExit) as error:  # the user's code may raise anything
            return Skipped(self._vehicle, "detector_error", f"{type(error).__name__}: {error}"[:300])
        return Inspected(
            self._vehicle, frame.arrival_s, picture, detections, 1e3 * (time.perf_counter() - began_s)
        )
