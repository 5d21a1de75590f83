"""What the camera payload sends: a lab's own gimbal driver and detector, or the simulator."""

from feo_services.messages.base import Finite, Message


class GimbalAngles(Message, kw_only=True):
    tilt: Finite
    yaw: Finite


class Look(Message, kw_only=True):
    """One run of the detector on the footprint at `time_s`."""

    detections_m: tuple[tuple[Finite, Finite], ...] = ()  # none: it looked and saw nothing


class BeliefState(Message, kw_only=True):
    """What a restarted belief service needs to carry on."""

    # float16 (2, cells, cells): minus the log of each cell's chance, from all looks and from misses alone
    surprisals: bytes
    finds: tuple[tuple[Finite, Finite, Finite], ...] = ()  # x, y and probability
    looks: int = 0


class TargetFound(Message, kw_only=True):
    """The belief service's conclusion from the looks so far. It then goes on to search for another target."""

    place_m: tuple[Finite, Finite]
    probability: Finite  # that a target is near that place
