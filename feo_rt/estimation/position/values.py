"""The values that go into the estimator, and those that come out. All are in the arena's frame."""

import math
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import NamedTuple

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.geometry.rotations import IDENTITY
from feo_rt.geometry.vectors import STILL

GRAVITY_MPS2 = 9.81
_ABSURD = 1e4
_SAME_SAMPLE_S = 0.005  # the offset between the clocks is revised by less


class Verdict(StrEnum):
    """What became of a measurement."""

    ACCEPTED = auto()
    FLIPPED = auto()  # its position was accepted, and its attitude was not
    CONFIRMING = auto()  # it fits, but it follows a gap and too few have fitted yet
    MISSING = auto()
    INVALID = auto()  # not finite, not a rotation, or not in order of time
    FROZEN = auto()  # the last pose again, bit for bit, which real noise never gives
    JUMP = auto()  # outside the gate
    LATE = auto()  # too late to steer by


class Measurement(NamedTuple):
    """What a source read. One with a `defect` has only its times."""

    time_s: float  # of its arrival
    defect: Verdict | None = None
    position_m: Vec3 = STILL  # of the tracked point, which need not be the vehicle's centre
    quaternion: Quaternion | None = None  # None: the source has no attitude
    variance_m2: float = 0.0
    timing_variance_s2: float = 0.0
    backlog_s: float = 0.0  # of earlier delay, which this measurement may make up at once
    is_disputed: bool = False  # the stations behind it have disagreed for some time
    gap_began_s: float = math.inf  # if it is missing, and those since this time prove to have been so too


class Reception(NamedTuple):
    """What a vehicle that positions itself says of how well it can."""

    variances_m2: Vec3
    stations: int | None  # that it uses; None if its firmware does not say
    has_refused: bool  # a measurement, just now


@dataclass(slots=True)
class Onboard:
    """What the vehicle last said of itself."""

    time_s: float
    position_m: Vec3
    tilt: float
    yaw: float
    battery_v: float
    crashed: bool
    locked: bool
    flying: bool = False
    velocity_mps: Vec3 = STILL
    quaternion: Quaternion = IDENTITY
    specific_force_mps2: Vec3 = (0.0, 0.0, GRAVITY_MPS2)  # in the body frame
    thrust: float = 1.0  # as commanded, per that which should carry the vehicle
    deck_fault: bool = False
    reception: Reception | None = None
    imu_age_s: float = 0.0  # the specific force was sampled this long before the rest

    @property
    def imu_time_s(self) -> float:
        return self.time_s - self.imu_age_s

    def repeats_imu(self, last: "Onboard | None") -> bool:
        """The packet with the new sample was lost, so this one is no new evidence."""
        return last is not None and abs(self.imu_time_s - last.imu_time_s) < _SAME_SAMPLE_S

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.time_s <= THRESHOLDS.telemetry_silent_s

    def is_sound(self) -> bool:
        motion = *self.position_m, *self.velocity_mps, *self.quaternion
        return math.hypot(*motion, *self.specific_force_mps2, self.thrust) < _ABSURD


class Motion(NamedTuple):
    position_m: Vec3
    velocity_mps: Vec3 = STILL


class Fix(NamedTuple):
    """An accepted measurement, brought forward by its lag to `time_s`. It may be sent to the vehicle."""

    position_m: Vec3
    quaternion: Quaternion | None
    time_s: float = -math.inf
    smoothed: Motion = Motion(STILL)


class Estimate(NamedTuple):
    """All that the estimator knows at one instant."""

    fix: Fix  # the newest
    age_s: float  # of that fix; in a gap, of the newest that the vehicle was sent
    verdict: Verdict  # on the newest measurement
    measured: Motion | None  # by the fix, if it is no older than a routine gap
    reckoned: Motion | None  # by the vehicle's own sensors, if it has just reported
    deviation_m: float  # of `measured`, or else of `reckoned`
    unaided_s: float  # since the vehicle was last sent a fix
    lag_doubt_s: float  # how much later than is believed the measurements may be
    lag_doubt_m: float  # for a short while, how far sending one could move a vehicle that hovers
    is_late: bool  # their lag is not the rig's
    is_proven: bool  # the take-off test has shown that they are this vehicle's
    is_own: bool = False  # they are the vehicle's own estimate, so it has them already
    is_disputed: bool = False
