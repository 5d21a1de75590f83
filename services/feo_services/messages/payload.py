"""What a payload sends: the camera service, a lab's own gimbal and detector, or the simulator."""

from feo_rt.estimation.suspects import NO_LABEL, Suspect
from feo_rt.sensing.lens import View
from feo_services.messages.base import Finite, Message


class GimbalAngles(Message, kw_only=True):
    tilt: Finite
    yaw: Finite


class Look(Message, kw_only=True):
    """One run of the detector on the footprint at `time_s`."""

    detections_m: tuple[tuple[Finite, Finite], ...] = ()  # none: it looked and saw nothing
    labels: tuple[int, ...] = ()  # the number of each detection's tag, if it is one
    view: View | None = None  # what the frame showed; None: the scenario's footprint under the vehicle
    picture: bytes = b""  # a JPEG of the frame, if it has detections


class PixelDetections(Message, kw_only=True):
    """What the detector reported of one frame, for calibration. `time_s` is the frame's arrival."""

    pixels: tuple[tuple[Finite, Finite], ...] = ()  # column and row
    labels: tuple[int, ...] = ()


class CameraStatus(Message, kw_only=True):
    """Of one vehicle's camera. The counts are since the service started."""

    fault: str = ""
    detail: str = ""
    looks: int = 0
    skipped: dict[str, int] = {}  # noqa: RUF012 (msgspec copies it); frames, by the reason
    detector_ms: Finite = 0.0


class BeliefState(Message, kw_only=True):
    """What a restarted belief service needs to carry on."""

    # float16 (2, cells, cells): minus the log of each cell's chance, from all looks and from misses alone
    surprisals: bytes
    finds: tuple[tuple[Finite, Finite, Finite], ...] = ()  # x, y and probability
    looks: int = 0
    suspects: tuple[Suspect, ...] = ()  # the confirmed ones too


class TargetSuspected(Message, kw_only=True):
    """A first detection. The vehicle turns to look again, and `TargetFound` follows if it is confirmed."""

    place_m: tuple[Finite, Finite]
    probability: Finite
    error_m: Finite


class TargetFound(Message, kw_only=True):
    """The belief service's conclusion from the looks so far. It then goes on to search for another target."""

    place_m: tuple[Finite, Finite]
    probability: Finite  # that a target is near that place
    error_m: Finite | None = None  # it is within this distance with a chance of 95%
    first_seen_s: Finite | None = None
    label: int = NO_LABEL
    picture: bytes = b""  # a JPEG of the frame that confirmed it
