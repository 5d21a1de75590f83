"""What the mocap service sends."""

import msgspec

from feo_rt.arrays import Quaternion, Vec3
from feo_services.messages.base import Finite, Finite3, Finite4, Message


class Body(msgspec.Struct):
    position: Vec3
    quaternion: Quaternion


class Frame(Message, kw_only=True):
    """A frame as the mocap system streamed it. `time_s` is its arrival."""

    bodies: dict[str, Body]


class State(Message, kw_only=True):
    """One vehicle's estimate in the arena frame after one frame. `time_s` is that frame's arrival."""

    measured: bool  # this frame's pose passed the gates; only then may it be forwarded
    rejection: str = ""  # otherwise why not: missing, invalid, frozen, jump, or flip (position still good)
    last_measured_s: Finite | None = None  # of the position; None, and the rest zero, until first seen
    position_m: Finite3 = (0.0, 0.0, 0.0)  # filtered, or predicted across a gap
    velocity_mps: Finite3 = (0.0, 0.0, 0.0)
    measured_position_m: Finite3 = (0.0, 0.0, 0.0)  # the last accepted pose, unfiltered
    quaternion: Finite4 = (0.0, 0.0, 0.0, 1.0)
    resumed_s: Finite = (
        0.0  # when the position was first measured, or last came back from a gap of over 0.1 s
    )
