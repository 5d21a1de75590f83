"""The plain data that crosses between the streamer's core and one vehicle's link. SI units and radians."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntFlag, auto
from typing import Protocol

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.decks import REPORT_HZ
from feo_rt.config.firmware import UNKNOWN_BUILD, Build

TELEMETRY_PERIOD_S = 1 / REPORT_HZ


class SupervisorBits(IntFlag):
    """The bits of the firmware's `supervisor.info` that the streamer reads."""

    ARMED = 1 << 1
    CAN_FLY = 1 << 3
    FLYING = 1 << 4
    TUMBLED = 1 << 5
    LOCKED = 1 << 6
    CRASHED = 1 << 7
    DECK_FAULT = 1 << 11  # from 2026.08; it blocks arming, and in flight stops the motors


@dataclass(slots=True)
class FullState:
    """The only packet that can start a motor."""

    position_m: Vec3
    velocity_mps: Vec3
    acceleration_mps2: Vec3
    yaw: float


@dataclass(slots=True)
class ExternalPose:
    position_m: Vec3
    quaternion: Quaternion | None  # None: position only
    arrival_s: float  # of the mocap frame; not transmitted


@dataclass(slots=True)
class SetParameter:
    """Answered by `ParameterValue`."""

    name: str
    value: float


@dataclass(slots=True)
class Echo:
    """Answered by `EchoReply`. On the air it is as long as a `FullState`."""

    sent_s: float
    as_setpoint: bool = False  # stands in for a setpoint in a timing run; not transmitted


class Order(Enum):
    ARM = auto()
    DISARM = auto()  # in flight it cuts the motors; a brushed vehicle arms itself again
    MOTORS_OFF = auto()  # the stop setpoint, which does not latch
    EMERGENCY_STOP = auto()  # locks the vehicle until it is rebooted
    FEED_WATCHDOG = auto()
    START_TELEMETRY = auto()  # (re)create the log blocks behind `Report`


Uplink = FullState | ExternalPose | SetParameter | Echo | Order


@dataclass(slots=True)
class Connected:
    protocol: int
    parameters: Mapping[str, float]  # all that the firmware has, by "group.name"; only `deck.*` need be read
    build: Build = UNKNOWN_BUILD


@dataclass(slots=True)
class ParameterValue:
    name: str
    value: float


@dataclass(slots=True)
class DeckReport:
    """What a positioning deck adds to a report. Stations are bits, the lowest for channel 1 or anchor 0."""

    variances_m2: Vec3  # of the position estimate
    used: int | None  # None: the firmware does not say, and the other fields have one bit for all stations
    received: int = 0
    located: int = 0  # their geometry is stored
    calibrated: int = 0
    has_refused: bool = False  # the filter found some of the last sweeps over 5 cm from its estimate


@dataclass(slots=True)
class Report:
    """What the vehicle says of itself, every `TELEMETRY_PERIOD_S`."""

    position_m: Vec3
    tilt: float  # of its z axis from the vertical
    yaw: float
    variance_m2: float  # of its position estimate, along the worst axis
    battery_v: float
    supervisor_bits: int
    velocity_mps: Vec3 = (0.0, 0.0, 0.0)  # as estimated, in the world frame
    roll: float = 0.0  # with `yaw`, right-handed z-y-x angles: a positive pitch lowers the nose
    pitch: float = 0.0
    specific_force_mps2: Vec3 = (0.0, 0.0, 9.81)  # one sample of the accelerometer, in the body frame
    body_rate: Vec3 = (0.0, 0.0, 0.0)  # one sample of the gyro
    thrust_share: float = 0.0  # what the controller asks for, of the full command; not limited to 0..1
    clock_s: float = 0.0  # when it was sampled, by the vehicle's own clock, which starts anywhere
    received_s: float = 0.0  # by our clock
    sampled_s: float = 0.0  # by our clock, late by the link's least delay: a backlog shows as old
    deck: DeckReport | None = None
    imu_age_s: float = 0.0  # at `sampled_s`: under a period, unless the IMU's own packet was lost

    @property
    def quaternion(self) -> Quaternion:
        halves = 0.5 * self.roll, 0.5 * self.pitch, 0.5 * self.yaw
        (sr, sp, sy), (cr, cp, cy) = map(math.sin, halves), map(math.cos, halves)
        return (
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
            cr * cp * cy + sr * sp * sy,
        )


@dataclass(slots=True)
class EchoReply:
    sent_s: float
    received_s: float


@dataclass(slots=True)
class Sent:
    """When the driver took a pose or a setpoint. Only timing figures depend on it."""

    packet: FullState | ExternalPose | Echo
    time_s: float


@dataclass(slots=True)
class SendBlocked:
    """Repeated for as long as the driver is stuck in a send."""


RESTARTED = "the vehicle was restarted, and has lost its settings"  # a reason for the next


@dataclass(slots=True)
class LinkFailed:
    reason: str


@dataclass(slots=True)
class Notice:
    """For the operator. No decision depends on it."""

    text: str


Downlink = Connected | ParameterValue | Report | EchoReply | Sent | SendBlocked | LinkFailed | Notice


class Radio(Protocol):
    """One vehicle's link. Neither call blocks or raises."""

    def send(self, packet: Uplink) -> None: ...

    def receive(self) -> Sequence[Downlink]:
        """All that has happened since the last call."""
