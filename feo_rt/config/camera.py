"""A vehicle's camera in a rig file, and the checks of it that need no picture."""

import math
import re
from typing import Annotated

from msgspec import Meta

from feo_rt.arrays import Quaternion, Vec2, Vec3
from feo_rt.config.scenario import Section
from feo_rt.errors import InputError

AIDECK_SCHEME, AIDECK_PORT = "aideck://", 5000
MAX_SIDE_PX = 4096
LOOKING_DOWN: Quaternion = (math.sqrt(0.5), -math.sqrt(0.5), 0.0, 0.0)  # the picture's top is the front
DEFAULT_DETECTOR = "apriltag-36h11"
TAG_FAMILIES = (
    *("apriltag-16h5", "apriltag-25h9", "apriltag-36h10", "apriltag-36h11"),
    *("aruco-4x4", "aruco-5x5", "aruco-6x6", "aruco-7x7", "aruco-original"),
)

Side = Annotated[int, Meta(ge=16, le=MAX_SIDE_PX)]

_AIDECK = re.compile(rf"{AIDECK_SCHEME}([\w.-]+)(?::(\d{{1,5}}))?/?")
_FUNCTION = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")
_LARGEST_OFFSET_M = 0.5


class VehicleCamera(Section, frozen=True):
    """The lens is OpenCV's pinhole model. The camera's own frame has x to the right, y down and z ahead."""

    source: str  # aideck://HOST[:PORT], or what OpenCV opens: a device's number, an address or a file
    size_px: tuple[Side, Side] = (324, 244)  # width and height; frames of another size are skipped
    focal_px: Annotated[float, Meta(ge=10, le=1e5)] | None = None  # None: detections cannot be placed yet
    centre_px: Vec2 | None = None  # None: the middle of the frame
    distortion: Vec2 = (0.0, 0.0)  # radial: k1 and k2
    rotation: Quaternion = LOOKING_DOWN  # the camera's frame, in the body frame
    offset_m: Vec3 = (0.0, 0.0, 0.0)  # the lens, in the body frame
    delay_s: Annotated[float, Meta(ge=0, le=1)] = 0.0  # from exposure to the arrival of a frame's first byte
    bayer: bool = False  # raw frames are those of the AI-deck's colour sensor


def aideck_address(source: str) -> tuple[str, int] | None:
    match = _AIDECK.fullmatch(source)
    return (match[1], int(match[2] or AIDECK_PORT)) if match else None


def check_camera(camera: VehicleCamera, place: str) -> None:
    address = aideck_address(camera.source)
    is_malformed = camera.source.lower().startswith("aideck") and "://" in camera.source and not address
    if not camera.source.strip() or is_malformed or (address and not 0 < address[1] < 2**16):
        fix = f'Write "{AIDECK_SCHEME}HOST", a device\'s number such as "0", an RTSP address or a video file.'
        raise InputError(f"{camera.source!r} is not a source of frames", fix, place=f"{place}.source")
    if abs(math.hypot(*camera.rotation) - 1) > 0.01:
        fix = "Write a quaternion [x, y, z, w] of length 1."
        raise InputError("this is not a rotation", fix, place=f"{place}.rotation")
    if math.hypot(*camera.offset_m) > _LARGEST_OFFSET_M:
        raise InputError("it looks like millimetres", "Write metres.", place=f"{place}.offset_m")
    if camera.centre_px and not all(0 < c < n for c, n in zip(camera.centre_px, camera.size_px, strict=True)):
        fix = "Write the column and the row, in pixels, or leave it out."
        raise InputError("it lies outside the frame", fix, place=f"{place}.centre_px")


def check_detector(name: str, place: str) -> None:
    if name not in TAG_FAMILIES and not _FUNCTION.fullmatch(name):
        fix = f"Write MODULE:FUNCTION, as in my_detector:detect, or one of {', '.join(TAG_FAMILIES)}."
        raise InputError(f"{name!r} is not a detector", fix, place=place)
