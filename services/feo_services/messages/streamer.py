"""What the streamer sends and is told."""

from typing import Annotated, Literal

import msgspec

from feo_rt.arrays import Vec3
from feo_rt.safety.phases import Landing, Outcome, Phase, Trust
from feo_services.messages.base import Finite, Finite3, Message, Request

OperatorAction = Literal["go", "hold", "resume", "home", "land", "stop"]


class Command(Request, kw_only=True):
    action: Literal[OperatorAction, "finish"]  # finish: the search has done its job, as if its time were up


class Status(Message, kw_only=True):
    """One vehicle at one setpoint tick: its phase and the reference it is flying."""

    phase: Phase
    faults: tuple[str, ...] = ()
    outcome: Outcome | None = None  # set once it is known
    search_elapsed_s: Finite = 0.0  # the search clock, shared by a team; it runs while any vehicle searches
    search_duration_s: Finite | None = None  # None: open-ended
    epoch: int = 0  # goes up each time the vehicle enters AWAIT_PLAN; a plan for another epoch is ignored
    plan_id: int = -1  # the newest plan accepted in this epoch
    position_m: Finite3 = (0.0, 0.0, 0.0)  # the reference at `time_s`
    velocity_mps: Finite3 = (0.0, 0.0, 0.0)
    acceleration_mps2: Finite3 = (0.0, 0.0, 0.0)
    tilt: Finite = 0.0
    yaw: Finite = 0.0
    landing: Landing | None = None  # set once the motors are off
    margin_m: Finite | None = None  # how far outside the fence it may come down, as stated before take-off
    mistake: str = ""  # what the take-off test found
    is_proven: bool = True  # false until the take-off test has shown that the tracked body is this vehicle
    lag_s: Finite = 0.0  # by which the poses are late: the rig's delay, or one found in flight
    is_on_time: bool = True  # false in a gap in the poses, and until it has proved to be no further lag
    hover_thrust: Annotated[float, msgspec.Meta(gt=0, le=1e15)] = 1.0  # as found, per that expected
    heading: Finite = 0.0  # that the vehicle is told to hold; `yaw` is the gimbal's
    turn: Finite3 = (0.0, 0.0, 0.0)  # from the vehicle's own frame to the arena's: an angle, about x and y
    onboard_drag_per_s: Finite = 0.0  # that the firmware's filter was told
    drift: tuple[Finite3, Finite3, Finite3, Finite3] | None = None  # of that filter, for a standby
    # With it, x, y and the variance of each of the sideways errors, and of their causes.
    drift_states: Annotated[tuple[Finite3, ...], msgspec.Meta(min_length=9, max_length=9)] | None = None
    trust: Trust | None = None  # in the position; None in the logs of releases up to 0.2
    deviation_m: Finite = 0.0  # of the position
    unaided_s: Finite = 0.0  # since the vehicle was last sent a pose
    frame_period_s: Annotated[float, msgspec.Meta(ge=0, le=1e15)] = 0.0  # of mocap, as found; for a standby
    queued_s: Finite = 0.0  # the lag that has built up in a queue of its frames


class Check(msgspec.Struct):
    name: str
    passed: bool
    detail: str  # what was found
    fix: str = ""  # what to do about it; on a check that passed, a warning
    is_statement: bool = False  # passed, and its fix is information, not a warning


class Preflight(Message, kw_only=True):
    """One vehicle's preflight checks. Repeated while it waits for the go, and when it is refused."""

    checks: list[Check]


class Telemetry(Message, kw_only=True):
    """What the vehicle reports of itself."""

    position_m: Vec3
    yaw: float
    battery_v: float
    supervisor_bits: int


class GimbalSetpoint(Message, kw_only=True):
    tilt: Finite
    yaw: Finite
    tilt_rate: Finite
    yaw_rate: Finite


class LinkTiming(Message, kw_only=True):
    """Samples taken on one vehicle's link since the last such message."""

    pose_to_radio_ms: list[float]
    setpoint_period_ms: list[float]
    state_to_setpoint_ms: list[float]
    round_trip_ms: list[float]
    echoes_lost: int = 0
